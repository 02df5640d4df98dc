"""Reads one chain's tables and checkpoint with NumPy alone, even while the core is writing more."""

import errno
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from almanac._base.errors import StoreError
from almanac._base.types import Array
from almanac._native.mapping import mapped_values
from almanac._store.records import ChainRecord

HEADER_BYTES = 128
_BLOCK_BYTES = 1 << 22
_LEAST_MAPPED_BYTES = 1 << 16  # a process may hold only so many maps
_NEEDED = {"counters", "total", "moment_mean", "moment_sq", "hanson", "ledger"}


def _checked_values(
    path: Path, descriptor: int, offset: int, length: int, crc: int, skip: int, dtype: str
) -> NDArray[Any]:
    """Map `length` bytes of an open file, less the first `skip`, once their CRC-32 is confirmed."""
    if os.fstat(descriptor).st_size < offset + length:
        raise ValueError(f"{path.name} is truncated")
    running = 0
    for start in range(0, length, _BLOCK_BYTES):
        running = zlib.crc32(os.pread(descriptor, min(_BLOCK_BYTES, length - start), offset + start), running)
    if running != crc:
        raise ValueError(f"the checksum of {path.name} does not match")
    if length < _LEAST_MAPPED_BYTES:
        return np.frombuffer(os.pread(descriptor, length - skip, offset + skip), dtype)
    return mapped_values(descriptor, offset + skip, (length - skip) // np.dtype(dtype).itemsize, dtype)


def checkpoint_names(folder: Path) -> set[str] | None:
    """Of its arrays. None if it is absent or unreadable, which whoever reads it whole will report."""
    try:
        with zipfile.ZipFile(folder / "checkpoint.npz") as archive:
            return {name.removesuffix(".npy") for name in archive.namelist()}
    except (OSError, zipfile.BadZipFile):
        return None


def read_checkpoint(path: Path) -> dict[str, Array]:
    """The arrays are maps of the file as it is now, so a later checkpoint does not change them."""
    arrays = {}
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            name_length, extra_length = np.frombuffer(os.pread(file.fileno(), 4, entry.header_offset + 26), "<u2")
            start = entry.header_offset + 30 + int(name_length) + int(extra_length)
            values = _checked_values(path, file.fileno(), start, entry.file_size, entry.CRC, HEADER_BYTES, "<f8")
            arrays[entry.filename.removesuffix(".npy")] = values
    if lacking := _NEEDED - set(arrays):
        raise ValueError(f"it has no array {min(lacking)!r}")
    return arrays


def _read_table(path: Path, shape: tuple[int, ...], crc: int, dtype: str) -> NDArray[Any]:
    with path.open("rb") as file:
        length = np.dtype(dtype).itemsize * math.prod(shape)
        return _checked_values(path, file.fileno(), HEADER_BYTES, length, crc, 0, dtype).reshape(shape)


def read_chain(
    folder: Path, run: int, number: int, shapes: Mapping[str, tuple[int, ...]], map_shape: tuple[int, int]
) -> ChainRecord | None:
    """The chain as of its last checkpoint, or None if it has none yet."""
    if not (folder / "checkpoint.npz").exists():
        return None
    path = folder / "checkpoint.npz"
    try:
        state = read_checkpoint(path)
        its_run, its_number, rows, *checksums = map(int, state.pop("ledger"))
        if (its_run, its_number) != (run, number):
            raise ValueError("it belongs to another run or chain")
        tables, maps = {}, np.empty((0, *map_shape), np.float32)
        if "map_units" in state:
            *checksums, kept, crc = checksums
            maps = _read_table(path := folder / "maps.npy", (kept, *map_shape), crc, "<f4")
        for name, crc in zip(sorted(shapes), checksums, strict=True):
            tables[name] = _read_table(path := folder / f"{name}.npy", (rows, *shapes[name]), crc, "<f8")
    except (OSError, ValueError, KeyError, NotImplementedError, zipfile.BadZipFile) as error:
        if getattr(error, "errno", None) not in (None, errno.ENOENT, errno.EINVAL):  # the system's fault
            raise StoreError(
                f"cannot read {path}: {error}. The store may well be sound; mend the cause and try again"
            ) from error
        raise StoreError(
            f"{path} is damaged: {error}. Nothing was changed. Restore it from a backup, open the other chains with "
            f"almanac.load(store, chains=[...]), or move {folder} away and resume to run that chain again"
        ) from error
    return ChainRecord.of(tables, maps, state, number)
