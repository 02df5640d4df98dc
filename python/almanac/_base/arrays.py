"""Turns whatever array a user or a file gives into float64, with NaN for what is missing."""

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.types import Array

UNSEEN = -1.6375e30


def with_nan(values: ArrayLike, what: str) -> Array:
    """A float64 copy with NaN for healpy's UNSEEN, however rounded, and for masked entries."""
    try:
        array = np.ma.asarray(values) if _has_mask(values) else np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{what} has rows of different lengths; give maps of one nside") from error
    if array.dtype.kind not in "biuf":
        advice = "give (Q, U) as two real maps" if array.dtype.kind == "c" else "give numbers"
        raise TypeError(f"{what} has the type {array.dtype}; {advice}")
    clean = np.array(np.ma.getdata(array), dtype=np.float64, order="C")
    unseen = (clean > UNSEEN * (1 + 1e-5)) & (clean < UNSEEN * (1 - 1e-5))
    clean[unseen | np.ma.getmask(array)] = np.nan
    return clean


def _has_mask(values: object) -> bool:
    rows = values[:4] if isinstance(values, list | tuple) else [values]
    return any(isinstance(row, np.ma.MaskedArray) for row in rows)
