"""A catalogue's columns, read once in blocks of rows and checked as they come."""

import mmap
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from almanac._base.errors import warn
from almanac._base.types import Array, BoolArray
from almanac._base.units import values_and_unit, values_in

Block = dict[str, Array]
_PURE_NUMBERS = ("e1", "e2", "shape_noise")


def _allowed(name: str, column: Array) -> tuple[BoolArray, str]:
    size = np.abs(column)
    if name in ("e1", "e2"):  # estimates can pass 1, but codes such as -9, -99 and -9999 are none
        allowed = size < 9
        if not allowed.all():
            allowed |= (size < 50) & (size != np.round(size))
        return allowed, "finite, and no code for a missing shape"
    if name in ("ra", "lon"):
        return size <= 720, "finite, and in degrees"
    if name in ("dec", "lat"):
        return size <= 90, "degrees from -90 to 90"
    if name in ("weights", "inv_var"):
        return (column >= 0) & (size < np.inf), "finite and not negative"
    if name == "shape_noise":
        return (column > 0) & (size < np.inf), "finite and positive"
    return (column > 0, "positive") if name == "noise_std" else (size < np.inf, "finite")


def sliceable(column: Any) -> Any:
    """Arrays, memory maps, table columns and h5py datasets stay as they are, unread."""
    return column if hasattr(column, "shape") else np.ma.asanyarray(column)


def _release_pages(column: Any) -> None:
    """Or a long file that is mapped for reading would count as this process's memory."""
    if isinstance(column, np.memmap) and column.mode == "r" and (mapped := getattr(column, "_mmap", None)):
        mapped.madvise(mmap.MADV_DONTNEED)


class Rows:
    """The first two columns are longitude and latitude. A number stands for every row, where that makes sense."""

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self._columns = {name: sliceable(column) for name, column in columns.items() if column is not None}
        self._angles = list(self._columns)[:2]
        shape = tuple(self._columns[self._angles[0]].shape)
        for name, column in self._columns.items():
            lone = not column.shape and name in ("shape_noise", "noise_std", "inv_var")
            if not lone and (tuple(column.shape) != shape or len(shape) != 1 or not shape[0]):
                raise ValueError(
                    f"{name} has shape {tuple(column.shape)} and {self._angles[0]} {shape}; give one value for each "
                    "galaxy"
                )
        self.count: int = shape[0]
        self.done = 0

    def _read(self, name: str, rows: slice) -> Array:
        column = self._columns[name]
        part = getattr(column, "iloc", column)[rows] if column.shape else column
        if name in self._angles or name in _PURE_NUMBERS:
            values = values_in(part, name, "deg" if name in self._angles else "")
        else:
            values = values_and_unit(part, name, np.inf if name == "noise_std" else np.nan)[0]
        _release_pages(column)
        return values if values.ndim else np.full(rows.stop - rows.start, values)

    def _block(self, rows: slice) -> Block:
        """Of the rows that have weight. What the rest hold does not matter."""
        block = {name: self._read(name, rows) for name in self._columns}
        block.setdefault("weights", np.ones(rows.stop - rows.start))
        used = (block["weights"] != 0) & (block.get("inv_var", 1) != 0) & (block.get("noise_std", 1) != np.inf)
        for name, column in block.items():
            allowed, rule = _allowed(name, column)
            if not (allowed := allowed | ~used).all():
                row, among = int(np.argmin(allowed)), f" of the first {rows.stop:,}" * (rows.stop < self.count)
                raise ValueError(
                    f"{name} must be {rule}, and {np.sum(~allowed)} rows{among} are not (row {rows.start + row} has "
                    f"{column[row]:g}); cut them, or give them zero weight"
                )
        return block if used.all() else {name: column[used] for name, column in block.items()}

    def blocks(self, most_rows: int) -> Iterator[Block]:
        """Of nearly equal lengths. Each has "weights"."""
        reaches = []
        for ends in pairwise(np.linspace(0, self.count, 1 - (-self.count // most_rows)).astype(int).tolist()):
            block, self.done = self._block(slice(*ends)), ends[1]
            if block["weights"].size:
                reaches.append([np.abs(block[name]).max() for name in self._angles])
                yield block
        if not reaches:
            raise ValueError(f"all {self.count} weights are zero; give positive weights, or none")
        (along, across), name = np.max(reaches, axis=0), self._angles[0]
        if getattr(self._columns[name], "unit", None) is None and 1 < along <= 2 * np.pi and across <= np.pi / 2:
            warn(f"{name} reaches only {along:.3g}, and is taken as degrees. For radians, use numpy.degrees")

    def whole(self) -> Block:
        (block,) = self.blocks(self.count)
        return block
