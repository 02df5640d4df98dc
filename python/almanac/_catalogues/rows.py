"""A catalogue's columns, read in blocks of rows and checked as they come."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from almanac._base.threads import side_by_side
from almanac._base.types import Array, BoolArray
from almanac._base.units import values_and_unit, values_in
from almanac._catalogues.angles import check_degrees
from almanac._catalogues.chosen_rows import RowNumbers, chosen_rows, read_chosen
from almanac._catalogues.columns import release_pages, sliceable
from almanac._catalogues.scaled_nulls import scaled_null
from almanac._maps.faults import Faults

Block = dict[str, Array]
_LEAST_SHARED_ROWS = 1 << 15  # among threads
_NO_WEIGHT = {"weights": 0, "inv_var": 0, "noise_std": np.inf}
_PURE_NUMBERS = ("e1", "e2", "shape_noise", "response")
_MAY_BE_ONE_NUMBER = ("shape_noise", "noise_std", "inv_var", "response")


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
        return size <= 90, "a latitude, in degrees from -90 to 90"
    if name in ("weights", "inv_var"):
        return (column >= 0) & (size < np.inf), "finite and not negative"
    if name == "shape_noise":
        return (column > 0) & (size < np.inf), "finite and positive"
    return (column > 0, "positive") if name == "noise_std" else (size < np.inf, "finite")


def _extremes(column: Array) -> tuple[float, float]:
    return column.min(), column.max()


class Rows:
    """The first two columns are longitude and latitude. A number stands for every row, where that makes sense.

    `chosen` is what the user gave as `rows`, and `labels` has the user's names for columns, where those differ.
    """

    def __init__(self, columns: Mapping[str, Any], chosen: Any = None, labels: Mapping[str, str] | None = None) -> None:
        self._columns = {name: sliceable(column) for name, column in columns.items() if column is not None}
        self._labels = {name: name for name in ("weights", *self._columns)} | dict(labels or {})
        self._angles = list(self._columns)[:2]
        shape = tuple(self._columns[self._angles[0]].shape)
        for name, column in self._columns.items():
            lone = not column.shape and name in _MAY_BE_ONE_NUMBER
            if not lone and (tuple(column.shape) != shape or len(shape) != 1 or not shape[0]):
                raise ValueError(
                    f"{self._labels[name]} has shape {tuple(column.shape)} and {self._labels[self._angles[0]]} "
                    f"{shape}; give one value for each galaxy"
                )
        self._numbers = chosen_rows(chosen, shape[0])
        self.count = len(self._numbers)
        self.done, self.passes = 0, 0  # rows of this pass, and whole passes
        self.faults: Faults = ()
        self.in_degrees = getattr(self._columns[self._angles[0]], "unit", None) is not None  # for certain

    def _values(self, name: str, part: Any) -> Array:
        if name in self._angles or name in _PURE_NUMBERS:
            return values_in(part, self._labels[name], "deg" if name in self._angles else "")
        return values_and_unit(part, self._labels[name], np.inf if name == "noise_std" else np.nan)[0]

    def _read(self, name: str, numbers: RowNumbers) -> list[Any]:
        """In parts of the column's own kind. Files are read on one thread, since not every reader allows more."""
        column, parts = self._columns[name], []
        for part in read_chosen(column, numbers) if column.shape else ():
            parts.append(part)
            release_pages(column)
        return parts

    def _converted(self, name: str, parts: list[Any], count: int) -> Array:
        if not parts:
            return np.full(count, self._values(name, self._columns[name]))
        values = [self._values(name, part) for part in parts]
        parts.clear()
        release_pages(self._columns[name])
        return values[0] if len(values) == 1 else np.concatenate(values)

    def _block(self, numbers: RowNumbers) -> Block:
        """Of the rows that have weight. What the rest hold does not matter."""
        threads = None if len(numbers) > _LEAST_SHARED_ROWS else 1
        read = {name: self._read(name, numbers) for name in self._columns}
        columns = side_by_side(lambda name: self._converted(name, read[name], len(numbers)), read, threads)
        block = dict(zip(read, columns, strict=True))
        if "weights" not in block:
            block["weights"] = np.ones(len(numbers))
        used = np.logical_and.reduce([block[name] != none for name, none in _NO_WEIGHT.items() if name in block])
        if not self.passes:
            side_by_side(lambda name: self._check(name, block[name], used, numbers), block, threads)
        if used.all():
            return block
        return dict(zip(block, side_by_side(lambda column: column[used], block.values(), threads), strict=True))

    def _check(self, name: str, column: Array, used: BoolArray, numbers: RowNumbers) -> None:
        allowed, rule = _allowed(name, column)
        allowed |= ~used
        if allowed.all() and (null := scaled_null(column if used.all() else column[used])) is not None:
            allowed, rule = (column != null) | ~used, "a real value, and not the null of a column of scaled integers"
        if not allowed.all():
            place = int(np.argmin(allowed))
            among = f" of the first {int(numbers[-1]) + 1:,}" if numbers[-1] < self._numbers[-1] else ""
            raise ValueError(
                f"{self._labels[name]} must be {rule}, and {np.sum(~allowed)} rows{among} are not (row "
                f"{numbers[place]} has {column[place]:g}); cut them, or give them zero weight"
            )

    def blocks(self, most_rows: int) -> Iterator[Block]:
        """Of nearly equal lengths. Each has "weights". Only the first pass checks them."""
        extremes, checks_angles = [], not self.passes and not self.in_degrees
        any_weight = False
        for first, end in pairwise(np.linspace(0, self.count, 1 - (-self.count // most_rows)).astype(int).tolist()):
            block, self.done = self._block(self._numbers[first:end]), end
            if not block["weights"].size:
                continue
            if checks_angles:
                extremes.append(side_by_side(_extremes, [block[name] for name in self._angles]))
            any_weight = True
            yield block
        if not any_weight:
            raise ValueError(f"all {self.count} {self._labels['weights']} are zero; give positive weights, or none")
        if checks_angles:
            lon, lat = (self._labels[name] for name in self._angles)
            self.faults = check_degrees(lon, lat, np.min(extremes, axis=(0, 2)), np.max(extremes, axis=(0, 2)))
        self.passes += 1

    def whole(self) -> Block:
        (block,) = self.blocks(self.count)
        return block
