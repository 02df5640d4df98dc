"""The kinds of column that users give, as things with a shape that are read only as they are sliced."""

import mmap
from collections.abc import Sequence
from typing import Any

import numpy as np

from almanac._base.types import IntArray
from almanac._base.units import parse_unit


class _RowOf:
    """One row of an array on disk."""

    def __init__(self, array: Any, index: tuple[int, ...]) -> None:
        self._array, self._index = array, index
        self.shape, self.unit = array.shape[-1:], getattr(array, "unit", None)

    def __getitem__(self, rows: slice) -> Any:
        return self._array[(*self._index, rows)]


class _FitsioColumn:
    """fitsio's own has no shape, and leaves the header's unit and null value to its user."""

    def __init__(self, column: Any) -> None:
        if not column.is_scalar:
            raise ValueError(f"the columns {column.columns} were given as one; give each alone, as hdu['name']")
        header, number = column.fitshdu.read_header(), column.colnums[0] + 1
        self._column, self._null = column, header.get(f"TNULL{number}")
        self._step, self._zero = header.get(f"TSCAL{number}", 1), header.get(f"TZERO{number}", 0)
        self.shape = (column.fitshdu.get_nrows(), *self._read(slice(1)).shape[1:])
        self.unit = parse_unit(header.get(f"TUNIT{number}"))

    def _read(self, rows: slice) -> Any:
        if self._step == 1 and self._zero == 0:
            return self._column[rows]
        from astropy.io import fits  # fitsio 1.4 returns the bytes of scaled integers as if they were floats

        with fits.open(self._column.fitshdu.get_filename()) as file:
            return np.array(file[self._column.fitshdu.get_extnum()].data[rows].field(self._column.colnums[0]))

    def __getitem__(self, rows: slice) -> Any:
        from astropy.table import MaskedColumn

        values = self._read(rows)
        missing = self._null is not None and np.round((values - self._zero) / self._step) == self._null
        return MaskedColumn(values, mask=missing, unit=self.unit, copy=False)


def sliceable(column: Any) -> Any:
    """Arrays, memory maps, table columns, and the lazy ones of h5py, dask and fitsio stay unread."""
    if hasattr(column, "fitshdu"):
        return _FitsioColumn(column)
    return column if hasattr(column, "shape") else np.ma.asanyarray(column)


def _is_column(item: Any) -> bool:
    return hasattr(item, "fitshdu") or (hasattr(item, "__len__") and not isinstance(item, str))


def split_columns(given: Any) -> list[Any]:
    """All that lie along the last axis of an array, or of nested lists of arrays."""
    if isinstance(given, Sequence) and len(given) and _is_column(given[0]):
        return [column for part in given for column in split_columns(part)]
    array = sliceable(given)
    if len(array.shape) < 2:
        return [array]
    return [_RowOf(array, index) for index in np.ndindex(*array.shape[:-1])]


def row_count(column: Any) -> int:
    return int(np.prod(sliceable(column).shape))


def common_unit(columns: Sequence[Any], what: str) -> Any:
    """Of a field's components. None if they have none."""
    units = [parse_unit(getattr(column, "unit", None)) for column in columns]
    if any(unit != units[0] for unit in units[1:]):
        found = " and ".join(str(unit or "no unit") for unit in units)
        raise ValueError(f"{what} has rows in {found}; give them all in one unit")
    return units[0]


def read_rows(column: Any, rows: slice | IntArray) -> Any:
    return getattr(column, "iloc", column)[rows]


def release_pages(column: Any) -> None:
    """Or a long file that is mapped for reading would count as this process's memory."""
    if isinstance(column, np.memmap) and column.mode == "r" and (mapped := getattr(column, "_mmap", None)):
        mapped.madvise(mmap.MADV_DONTNEED)
