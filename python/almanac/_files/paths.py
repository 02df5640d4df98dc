"""How users point at a file, or at a part of one."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from almanac._base.types import PathLike

Column = int | str
_FILE_ENDINGS = (".fits", ".fit", ".fts", ".gz", ".fz", ".hsp", ".hs")


@dataclass(frozen=True)
class Reference:
    """A file. What is None is left to the reader, which chooses only where there is no doubt."""

    path: Path
    columns: tuple[Column, ...] | None = None
    hdu: int | str | None = None


def local_path(path: PathLike) -> Path:
    return Path(path).expanduser()


def existing_file(path: PathLike) -> Path:
    if not (found := local_path(path)).is_file():
        what = "is a folder, not a file" if found.is_dir() else "does not exist"
        raise FileNotFoundError(f"{found} {what}; check the path (the working folder is {Path.cwd()})")
    return found


def _is_column(item: object) -> bool:
    if isinstance(item, str):
        return not (item.lower().endswith(_FILE_ENDINGS) or (os.sep in item and local_path(item).is_file()))
    return isinstance(item, int | np.integer) and not isinstance(item, bool)


def columns_in(choice: object) -> tuple[Column, ...] | None:
    """One column or several, as a tuple. None if `choice` is something else."""
    items: tuple[Any, ...] = tuple(choice) if isinstance(choice, list | tuple | range | np.ndarray) else (choice,)
    return items if items and all(map(_is_column, items)) else None


def references_in(source: object) -> list[Reference]:
    """From a path, (path, columns), (path, columns, hdu), or a list of those. An array has none."""
    if isinstance(source, str | os.PathLike):
        return [Reference(local_path(source))]
    if not isinstance(source, list | tuple) or not source:
        return []
    first, *rest = source[:4]
    if isinstance(first, str | os.PathLike) and len(rest) in (1, 2) and (rest[0] is None or columns_in(rest[0])):
        return [Reference(local_path(first), columns_in(rest[0]), *rest[1:])]
    if not references_in(first):
        return []
    parts = [references_in(item) for item in source]
    if any(len(part) != 1 for part in parts):
        raise TypeError(f"a list that starts with the file {first!r} must hold only paths, or (path, column) pairs")
    return [part[0] for part in parts]
