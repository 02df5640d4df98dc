"""An estimate's folder: the sums of its finished tasks, and then its band powers. docs/store.md has the format."""

import contextlib
import json
import shutil
import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from almanac._base.errors import StoreError
from almanac._base.progress import Progress
from almanac._base.types import Array
from almanac._files.archives import read_arrays, write_arrays
from almanac._model.record import ModelRecord
from almanac._quadratic.core import Sums
from almanac._quadratic.fiducial import Fiducial
from almanac._run.folder import Folder, kind_of, replace_file, writing
from almanac._run.settings import choose_seed
from almanac._run.stored_model import model_arrays, model_entries, stored_model

_ROUNDING = 1e-9  # a model that is made again may differ by so much, as with another number of BLAS threads
_PUBLISH_SECONDS = 1.0
_PLAYS_NO_PART = ("q", "prior")


def _alike(stored: Any, given: Any) -> bool:
    """Of arrays, or of what JSON holds."""
    if isinstance(stored, dict) and isinstance(given, dict):
        return stored.keys() == given.keys() and all(_alike(stored[key], given[key]) for key in stored)
    if isinstance(stored, np.ndarray | float) and isinstance(given, np.ndarray | float):
        tolerance = _ROUNDING * np.max(np.abs(stored), initial=0)
        return np.shape(stored) == np.shape(given) and np.allclose(stored, given, rtol=0, atol=tolerance)
    return bool(type(stored) is type(given) and stored == given)


def _parts(entries: Mapping[str, Any], arrays: Mapping[str, Array]) -> dict[str, Any]:
    """All that an estimate takes from its model, by name."""
    options = {name: value for name, value in entries["model"].items() if name not in _PLAYS_NO_PART}
    maps = {f"{name}_{i}": value for i, own in enumerate(entries["maps"]) for name, value in own.items()}
    return {"number of maps": len(entries["maps"]), **options, **arrays, **maps}


class EstimateStore(Folder):
    KIND, FORMAT = "estimate", 1
    SALVAGE = (
        "restore it from a backup, or give store= a new folder. A bands.npz in it still opens with BandPowers.load"
    )
    _published = -np.inf

    @property
    def result(self) -> Path:
        return self.path / "bands.npz"

    def finished_result(self) -> Path:
        if not self.result.exists():
            raise StoreError(
                f"the estimate in {self.path} has not finished ({self.state()}); wait for it, or repeat the call "
                "of almanac.estimate that began it"
            )
        return self.result

    def model(self) -> ModelRecord:
        return stored_model(self.manifest, self._arrays())

    def _check_same(self, fiducial: Fiducial, seed: int | None) -> None:
        arrays, model = self._arrays(), fiducial.model
        spectra, stored = arrays.pop("fiducial"), _parts(self.manifest, arrays)
        given = _parts(json.loads(json.dumps(model_entries(model))), model_arrays(model))
        scale = np.sqrt(fiducial.variances)[[fiducial.pairs.rows, fiducial.pairs.columns]].prod(axis=0)
        if differing := [name for name in given | stored if not _alike(stored.get(name), given.get(name))]:
            what = f"another model, which differs in {differing[0]}"
        elif spectra.shape != scale.shape or not np.all(np.abs(spectra - fiducial.cl) <= _ROUNDING * scale):
            what = "another fiducial"
        elif seed not in (None, self.manifest["seed"]):
            what = f"seed={self.manifest['seed']}, not {seed}"
        else:
            return
        raise StoreError(
            f"{self.path} holds an estimate with {what}, and nothing was changed. Repeat the call that began it, or "
            "give store= a new folder"
        )

    @contextlib.contextmanager
    def opened(self, fiducial: Fiducial, seed: int | None) -> Iterator[int]:
        """Begins an estimate, or checks that this is the one it holds. It gives the seed, and holds the lock."""
        if kind_of(self.path) != self.KIND:
            self.require_vacant()
        with self.locked():
            if kind_of(self.path):
                self._check_same(fiducial, seed)
            else:
                self._begin(fiducial.model, {"fiducial": fiducial.cl}, {"seed": choose_seed(seed)})
            yield self.manifest["seed"]

    def _file(self, name: str) -> Path:
        return self.path / "sums" / f"{name}.npz"

    def holds(self, name: str) -> bool:
        return self._file(name).exists()

    def keep(self, name: str, sums: Sums) -> None:
        with writing(path := self._file(name)):
            path.parent.mkdir(exist_ok=True)
        replace_file(path, lambda file: write_arrays(file, sums))

    def sums(self, name: str) -> Sums:
        try:
            return read_arrays(self._file(name))
        except ValueError as error:
            raise StoreError(
                f"{self._file(name)} is damaged ({error}); delete it, and it will be made again"
            ) from error

    def drop_sums(self) -> None:
        shutil.rmtree(self.path / "sums", ignore_errors=True)

    def publish(self, progress: Progress) -> None:
        """For other processes to see. It is only a courtesy, so failures pass."""
        if time.monotonic() - self._published > _PUBLISH_SECONDS:
            self._published, text = time.monotonic(), json.dumps(asdict(progress)).encode()
            with contextlib.suppress(OSError):
                replace_file(self.path / "progress.json", lambda file: file.write(text), sync=False)

    def state(self) -> str:
        """In words, as it was last published."""
        seed = f"seed {self.manifest['seed']}"
        try:
            progress = Progress(**json.loads((self.path / "progress.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return f"set-up, {seed}"
        return f"{progress.stage}, {progress.step:,} of the {progress.steps:,} solves planned so far, {seed}"
