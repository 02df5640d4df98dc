"""A run's folder: its manifest, its inputs and its lock. docs/store.md describes the format."""

import contextlib
import errno
import fcntl
import hashlib
import json
import os
import secrets
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np

from almanac._base.errors import StoreError
from almanac._base.progress import Progress
from almanac._base.types import Array, PathLike
from almanac._base.version import __version__
from almanac._model.record import ModelRecord
from almanac._run.records import Settings
from almanac._run.stored_model import model_arrays, model_entries, stored_model

FORMAT = 3
_MANIFEST, _INPUTS, _LOCK = "manifest.json", "inputs.npz", "lock"
_STOP = "stop"  # while this file exists, the chains take a checkpoint and return
_SALVAGE = "restore it from a backup. Each chain's cl.npy still opens with numpy.load"


def _digest(manifest: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"cannot write {path}: {error.strerror or error}; free some space or mend the cause"
        ) from error


def _sync_folder(path: Path) -> None:
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
            raise
    finally:
        os.close(folder)


def replace_file(path: Path, write: Callable[[IO[bytes]], object], *, sync: bool = True) -> None:
    partial = path.with_name(path.name + ".partial")
    with writing(path):
        try:
            with partial.open("wb") as file:
                write(file)
                file.flush()
                if sync:
                    os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        if sync:
            _sync_folder(path.parent)


class Store:
    """The manifest is read once, and again when the lock is taken, as another writer may have changed it."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser().absolute()

    def chain_folder(self, number: int) -> Path:
        return self.path / f"chain-{number}"

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out. The lock ends with the process, however that dies."""
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            file = (self.path / _LOCK).open("a")
        with file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StoreError(f"another process is writing to {self.path}; wait for it to end, or stop it") from None
            except OSError:
                pass  # a file system without locks must still be usable
            self.__dict__.pop("manifest", None)
            try:
                yield
            finally:
                with contextlib.suppress(OSError):
                    fcntl.flock(file, fcntl.LOCK_UN)  # forked children share the open file

    def require_vacant(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise StoreError(f"{self.path} is a file; give store= a new or empty folder")
        names = {entry.name for entry in self.path.iterdir()} if self.path.exists() else set()
        if _MANIFEST in names:
            raise StoreError(
                f"{self.path} already holds another run, and nothing was overwritten. Continue that one with "
                f"almanac.resume({str(self.path)!r}), or give store= a new folder"
            )
        if _LOCK in names:  # what a start that was killed may have left
            names -= {_LOCK, _INPUTS, f"{_INPUTS}.partial", f"{_MANIFEST}.partial"}
        if names:
            raise StoreError(f"{self.path} holds other files, such as {min(names)}; give store= a new or empty folder")

    def create(
        self, model: ModelRecord, settings: Settings, probes: Array, fill: Callable[[int], None] | None = None
    ) -> None:
        """The manifest is written last: without one, a folder holds no run. `fill` adds chains for a run number."""
        self.require_vacant()
        run = secrets.randbits(53)
        if fill:
            fill(run)
        arrays: dict[str, Any] = {**model_arrays(model), "probes": probes}
        replace_file(self.path / _INPUTS, lambda file: np.savez(file, **arrays))
        self._write_manifest(
            {
                "format": FORMAT,
                "version": __version__,
                "run": run,
                "settings": asdict(settings),
                **model_entries(model),
                "inputs_sha256": _file_digest(self.path / _INPUTS),
            }
        )

    def _write_manifest(self, manifest: dict[str, Any]) -> None:
        text = json.dumps({**manifest, "sha256": _digest(manifest)}, indent=1)
        replace_file(self.path / _MANIFEST, lambda file: file.write(text.encode()))
        self.manifest = manifest

    @cached_property
    def manifest(self) -> dict[str, Any]:
        path = self.path / _MANIFEST
        try:
            manifest: dict[str, Any] = json.loads(path.read_bytes())
            if manifest["format"] > FORMAT:
                raise StoreError(
                    f"{self.path} has format {manifest['format']}, from a newer Almanac; this release reads formats up "
                    f"to {FORMAT}, so upgrade it"
                )
            if manifest.pop("sha256") != _digest(manifest):
                raise ValueError("its checksum does not match")
        except (FileNotFoundError, NotADirectoryError):
            raise StoreError(f"{self.path} holds no run: it has no {_MANIFEST}; check the path") from None
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise StoreError(f"{path} is damaged ({error}); {_SALVAGE}") from error
        return manifest

    @property
    def settings(self) -> Settings:
        stored = self.manifest["settings"]
        values: dict[str, Any] = {key: tuple(v) if isinstance(v, list) else v for key, v in stored.items()}
        return Settings(**values)

    def set_draws(self, draws: int) -> None:
        self._write_manifest(self.manifest | {"settings": self.manifest["settings"] | {"draws": draws}})

    def inputs(self) -> tuple[ModelRecord, Array]:
        """The model and the probes' weights."""
        manifest, path = self.manifest, self.path / _INPUTS
        if not path.exists() or _file_digest(path) != manifest["inputs_sha256"]:
            raise StoreError(f"{path} is missing or damaged; {_SALVAGE}")
        with np.load(path) as arrays:
            return stored_model(manifest, arrays), arrays["probes"]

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
