"""A run's folder: its settings, its chains' progress and the request to stop. docs/store.md describes the format."""

import contextlib
import json
import secrets
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from almanac._base.progress import Progress
from almanac._base.types import Array
from almanac._model.record import ModelRecord
from almanac._store.folder import Folder, replace_file, writing
from almanac._store.kept_maps import map_shape, with_length
from almanac._store.records import ChainRecord, Settings, row_shapes
from almanac._store.stored_chain import read_chain
from almanac._store.stored_model import stored_model

_STOP = "stop"  # while this file exists, the chains take a checkpoint and return


def _stored_settings(settings: Settings) -> dict[str, Any]:
    """The format has two flags that are now always set."""
    tuning = settings.tuning and {**settings.tuning, "carries_noise": True}
    draws = {"kept_draws": list(settings.kept_draws), "std_draws": list(settings.std_draws)}
    return asdict(settings) | draws | {"lean": True, "tuning": tuning}


class Store(Folder):
    KIND, FORMAT = "run", 4
    SALVAGE = "restore it from a backup. Each chain's cl.npy still opens with numpy.load"

    def chain_folder(self, number: int) -> Path:
        return self.path / f"chain-{number}"

    def create(
        self, model: ModelRecord, settings: Settings, probes: Array, fill: Callable[[int], None] | None = None
    ) -> None:
        """`fill` adds chains for a run number."""
        self.require_vacant()
        run = secrets.randbits(53)
        if fill:
            fill(run)
        self._begin(model, {"probes": probes}, {"run": run, "settings": _stored_settings(settings)})

    @property
    def settings(self) -> Settings:
        stored = self.manifest["settings"]
        values: dict[str, Any] = {key: tuple(v) if isinstance(v, list) else v for key, v in stored.items()}
        values.pop("lean", None)
        if tuning := values.get("tuning"):
            values["tuning"] = {name: value for name, value in tuning.items() if name != "carries_noise"}
        if "kept_draws" not in values:  # an early release took its maps at fixed strides
            draws, stride = values["draws"], values.pop("sample_stride")
            values["kept_draws"] = range(0, draws, stride) if values["map_samples"] else ()
            values |= {"std_maps": 0, "std_draws": range(0, draws, values["map_stride"])}
        return Settings(**values)

    def read_chain(self, model: ModelRecord, number: int) -> ChainRecord | None:
        """As of its last checkpoint, or None if it has none yet."""
        shapes = row_shapes(model, self.settings)
        return read_chain(self.chain_folder(number), self.manifest["run"], number, shapes, map_shape(model))

    def update(self, draws: int) -> None:
        """Set the run's length. Its chains will now be migrated, so the format becomes today's."""
        if draws != self.settings.draws or "kept_draws" not in self.manifest["settings"]:
            settings = _stored_settings(with_length(self.settings, draws))
            self._write_manifest(self.manifest | {"format": self.FORMAT, "settings": settings})

    def inputs(self) -> tuple[ModelRecord, Array]:
        """The model and the probes' weights."""
        arrays = self._arrays()
        return stored_model(self.manifest, arrays), arrays["probes"]

    def publish(self, number: int, progress: Progress) -> None:
        """Leave a chain's progress for other processes to see. It is only a courtesy, so failures pass."""
        text = json.dumps(asdict(progress)).encode()
        with contextlib.suppress(OSError):
            replace_file(self.chain_folder(number) / "progress.json", lambda file: file.write(text), sync=False)

    def published_at(self, number: int) -> int:
        try:
            return (self.chain_folder(number) / "progress.json").stat().st_mtime_ns
        except OSError:
            return 0

    def published(self) -> list[Progress]:
        chains, settings = [], self.settings
        for number in range(settings.chains):
            try:
                progress = Progress(**json.loads((self.chain_folder(number) / "progress.json").read_bytes()))
            except (OSError, ValueError, TypeError):
                progress = Progress("set-up", 0, 0)
            chains.append(replace(progress, steps=settings.steps))
        return chains

    def _stop_file(self, ticket: str) -> Path:
        """With a ticket it is meant for the tasks of one call, and without for every chain."""
        return self.path / (f"{_STOP}-{ticket}" if ticket else _STOP)

    def stop_asked(self, ticket: str = "") -> bool:
        return self._stop_file("").exists() or self._stop_file(ticket).exists()

    def ask_stop(self, ticket: str) -> None:
        with writing(self._stop_file(ticket)):
            self._stop_file(ticket).touch()

    def clear_stop(self, ticket: str = "") -> None:
        self._stop_file(ticket).unlink(missing_ok=True)
