"""What the stores of runs, estimates and fits share: a manifest, a model's inputs and a lock."""

import contextlib
import fcntl
import hashlib
import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import IO, Any, ClassVar

import numpy as np

from almanac._base.errors import StoreError
from almanac._base.types import Array, PathLike
from almanac._base.version import __version__
from almanac._files.replacing import is_partial, replacing
from almanac._model.record import ModelRecord
from almanac._store.stored_model import model_arrays, model_entries

_MANIFEST, _INPUTS, _LOCK = "manifest.json", "inputs.npz", "lock"
_HOW_TO_GO_ON = {
    "run": "Continue that with almanac.resume({!r})",
    "estimate": "Repeat the call of almanac.estimate that began it, or open it with almanac.BandPowers.load({!r})",
    "fit": "Repeat the call of almanac.sample_parameters that began it, with store={!r}",
}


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


def replace_file(path: Path, write: Callable[[IO[bytes]], object], *, sync: bool = True) -> None:
    with writing(path), replacing(path, sync=sync) as partial, partial.open("wb") as file:
        write(file)


def free_space(path: Path) -> float:
    """On the disk where that will be. A file system that gives no size is taken to have room."""
    usage = shutil.disk_usage(next(folder for folder in (path, *path.parents) if folder.exists()))
    return usage.free if usage.total else float("inf")


def try_lock(file: IO[str]) -> bool:
    """False if another writer has it."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # a file system without locks must still be usable
    return True


def kind_of(path: PathLike) -> str | None:
    """ "run", "estimate", "fit", or None if the folder has no manifest. A damaged one counts as a run's."""
    try:
        text = (Path(path).expanduser() / _MANIFEST).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return next((kind for kind in _HOW_TO_GO_ON if f'"kind": "{kind}"'.encode() in text), "run")


class Folder:
    """The manifest is read once, and again when the lock is taken, as another writer may have changed it."""

    KIND: ClassVar[str]
    FORMAT: ClassVar[int]
    SALVAGE: ClassVar[str]  # what to do if it is damaged

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser().absolute()

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out. The lock ends with the process, however that dies."""
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            file = (self.path / _LOCK).open("a")
        with file:
            if not try_lock(file):
                raise StoreError(f"another process is writing to {self.path}; wait for it to end, or stop it")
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
        if kind := kind_of(self.path):
            raise StoreError(
                f"{self.path} already holds another {kind}, and nothing was overwritten. "
                f"{_HOW_TO_GO_ON[kind].format(str(self.path))}, or give store= a new folder"
            )
        if _LOCK in names:  # what a start that was killed may have left
            names -= {_LOCK, _INPUTS, *filter(is_partial, names)}
        if names:
            raise StoreError(f"{self.path} holds other files, such as {min(names)}; give store= a new or empty folder")

    def _drop_partial_files(self) -> None:
        """Those that a killed writer left. Call it only under the lock."""
        for leftover in (entry for entry in self.path.iterdir() if is_partial(entry.name)):
            leftover.unlink(missing_ok=True)

    def _begin(self, model: ModelRecord, arrays: Mapping[str, Array], entries: Mapping[str, Any]) -> None:
        """The manifest is written last: without one, a folder holds nothing."""
        self._drop_partial_files()
        inputs: dict[str, Any] = {**model_arrays(model), **arrays}
        replace_file(self.path / _INPUTS, lambda file: np.savez(file, **inputs))
        first = {"kind": self.KIND, "format": self.FORMAT, "version": __version__}
        self._write_manifest(
            {**first, **entries, **model_entries(model), "inputs_sha256": _file_digest(self.path / _INPUTS)}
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
            if (kind := manifest.get("kind", "run")) != self.KIND:
                raise StoreError(
                    f"{self.path} is the store of one {kind}, and holds no {self.KIND}. "
                    f"{_HOW_TO_GO_ON[kind].format(str(self.path))}"
                )
            if manifest["format"] > self.FORMAT:
                raise StoreError(
                    f"{self.path} has format {manifest['format']}, from a newer Almanac; this release reads formats up "
                    f"to {self.FORMAT}, so upgrade it"
                )
            if manifest.pop("sha256") != _digest(manifest):
                raise ValueError("its checksum does not match")
        except (FileNotFoundError, NotADirectoryError):
            raise StoreError(f"{self.path} holds no {self.KIND}: it has no {_MANIFEST}; check the path") from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise StoreError(f"{path} is damaged ({error}); {self.SALVAGE}") from error
        return manifest

    @property
    def input_bytes(self) -> int:
        return path.stat().st_size if (path := self.path / _INPUTS).exists() else 0

    def _arrays(self) -> dict[str, Array]:
        digest, path = self.manifest["inputs_sha256"], self.path / _INPUTS
        if not path.exists() or _file_digest(path) != digest:
            raise StoreError(f"{path} is missing or damaged; {self.SALVAGE}")
        with np.load(path) as arrays:
            return dict(arrays)
