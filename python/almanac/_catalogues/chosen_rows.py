"""The rows that `rows=` chooses from a catalogue, and the reading of those alone."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from almanac._catalogues.columns import read_rows, sliceable

RowNumbers = range | NDArray[np.integer]  # rising
_WINDOW = 1 << 21  # rows of a file that are read at once, to pick some from them
_KINDS = "give a Boolean column, row numbers or a slice"


def _values(part: Any) -> NDArray[Any]:
    part = part.compute() if hasattr(part, "compute") else part
    if np.ma.is_masked(part):
        raise ValueError(f"rows has {np.sum(part.mask)} masked entries; fill them, as with rows.filled(False)")
    return np.asarray(part)


def _from_flags(flags: Any, length: int) -> RowNumbers:
    if flags.shape[0] != length:
        raise ValueError(f"rows is a Boolean column of {flags.shape[0]:,} rows, and the catalogue has {length:,}")
    parts = []
    for first in range(0, length, _WINDOW):
        window = _values(read_rows(flags, slice(first, min(first + _WINDOW, length))))
        parts.append((first + np.flatnonzero(window)).astype(np.min_scalar_type(length)))
    return np.concatenate(parts)


def _from_numbers(given: NDArray[np.integer], length: int) -> RowNumbers:
    numbers = np.sort(given)
    if repeats := np.count_nonzero(numbers[1:] == numbers[:-1]):
        raise ValueError(
            f"rows repeats {repeats:,} of its {len(numbers):,} row numbers, and each galaxy may count only once. If it "
            "is a column of bins or flags, compare it with the one that you want, as in rows=(column == 1)"
        )
    if numbers[0] < 0 or numbers[-1] >= length:
        raise ValueError(
            f"rows runs from {numbers[0]} to {numbers[-1]}, but the catalogue's rows are numbered from 0 to "
            f"{length - 1}; give numbers that belong to these columns"
        )
    return numbers.astype(np.min_scalar_type(length), copy=False)


def _numbers(given: Any, length: int) -> RowNumbers:
    if isinstance(given, slice):
        numbers = range(length)[given]
        return numbers if numbers.step > 0 else numbers[::-1]
    if isinstance(given, tuple) and len(given) == 1:  # as numpy.where gives them
        given = given[0]
    column = sliceable(given)
    if len(column.shape) != 1:
        raise ValueError(f"rows has shape {tuple(column.shape)}; {_KINDS}")
    if not column.shape[0]:
        return range(0)
    kind = _values(read_rows(column, slice(1))).dtype
    if kind.kind == "b":
        return _from_flags(column, length)
    if kind.kind not in "iu":
        raise TypeError(f"rows has the type {kind}; {_KINDS}")
    return _from_numbers(_values(read_rows(column, slice(None))), length)


def chosen_rows(given: Any, length: int) -> RowNumbers:
    """`length` is that of the catalogue's columns. None chooses all their rows."""
    numbers = range(length) if given is None else _numbers(given, length)
    if not len(numbers):
        raise ValueError(f"rows chooses none of the catalogue's {length:,} rows; check the cut that made it")
    return numbers


def read_chosen(column: Any, numbers: RowNumbers) -> Iterator[Any]:
    """In parts, each of the column's own kind. Files are read in whole runs of rows, which is by far the fastest."""
    if isinstance(numbers, range):
        if numbers.step == 1:
            yield read_rows(column, slice(numbers.start, numbers.stop))
            return
        numbers = np.arange(numbers.start, numbers.stop, numbers.step)
    starts = np.searchsorted(numbers, np.arange(int(numbers[0]), int(numbers[-1]) + 1, _WINDOW).astype(numbers.dtype))
    for part in np.split(numbers, np.unique(starts)[1:]):
        window = read_rows(column, slice(int(part[0]), int(part[-1]) + 1))
        window = window.compute() if hasattr(window, "compute") else window
        yield read_rows(window, (part - part[0]).astype(np.int64))
