"""Turns whatever array a user or a file gives into float64, with NaN for what is missing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from almanac._base.types import Array, BoolArray

UNSEEN = -1.6375e30
_ROUNDING = 1e-5  # a marker may have passed through float32, or through text
_LEAST_UNSEEN = 1e17  # in size, after a change of units


def equals_marker(values: Array, marker: float) -> BoolArray:
    """Exactly for a small whole number, which every type holds; otherwise to within float32's rounding."""
    if abs(marker) < 2**24 and marker == round(marker):
        return np.asarray(values == marker)
    return np.asarray(np.abs(values - marker) <= 1e-7 * abs(marker))


def _is_unseen(values: Array) -> BoolArray:
    """UNSEEN times any power of ten."""
    flags = np.array((values < -_LEAST_UNSEEN) & (values > -np.inf))
    if flags.any():
        decades = np.log10(values[flags] / UNSEEN)
        flags[flags] = np.abs(decades - np.round(decades)) < _ROUNDING / np.log(10)
    return flags


def _may_be_masked(row: Any) -> bool:
    return (hasattr(row, "mask") or hasattr(row, "compute")) and np.ndim(row) > 0


def _data_and_mask(values: Any) -> tuple[NDArray[Any], Any]:
    """Of NumPy's masked arrays, astropy's and dask's, alone or as the rows of a list."""
    if hasattr(values, "compute"):  # numpy.asarray would compute it too, but drop its mask
        values = values.compute()
    if isinstance(values, list | tuple) and any(map(_may_be_masked, values[:64])):
        rows = [_data_and_mask(row) for row in values]
        return np.array([data for data, _ in rows]), np.array([np.broadcast_to(m, data.shape) for data, m in rows])
    if hasattr(values, "unmasked"):
        return np.asarray(values.unmasked), values.mask
    if isinstance(values, list | tuple) and any(value is np.ma.masked for value in values[:64]):
        values = np.ma.asarray(values)
    return np.asarray(np.ma.getdata(values, subok=False)), np.ma.getmask(values)


def with_nan(values: object, what: str, blank: float = np.nan) -> Array:
    """A float64 copy, with `blank` for healpy's UNSEEN, however rounded or rescaled, and for masked entries."""
    try:
        array, masked = _data_and_mask(values)
    except ValueError as error:
        raise ValueError(f"{what} has rows of different lengths; give maps of one nside") from error
    if array.dtype.kind not in "biuf":
        advice = "give (Q, U) as two real maps" if array.dtype.kind == "c" else "give numbers"
        raise TypeError(f"{what} has the type {array.dtype}; {advice}")
    clean = np.array(array, dtype=np.float64, order="C")
    missing = _is_unseen(clean) | masked
    if array.dtype.kind == "i" and array.itemsize >= 4:  # what UNSEEN becomes as an integer
        missing |= array == np.iinfo(array.dtype).min
    clean[missing] = blank
    return clean
