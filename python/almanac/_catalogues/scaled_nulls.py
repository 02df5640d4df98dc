"""Finds the null of a FITS column of scaled integers. Readers scale it with the rest, and then nothing marks it.

It is the least or the greatest value, on the column's own grid, and far from all the others.
"""

import numpy as np

from almanac._base.types import Array

_USUAL_NULLS = (-(2**15), 1 - 2**15, 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1)
_SAMPLE, _LEAST_VALUES = 4000, 30
_GAP_OF_USUAL, _GAP_OF_REPEATED = 0.05, 0.25  # of the range of the others
_REPEATED = 3  # times as often as the nearest other value
_FINEST_GRID = 2**17  # steps within the sample


def _are_whole(numbers: Array) -> bool:
    """And not all even, or a coarser grid would hold them."""
    nearest = np.round(numbers)
    return bool(np.abs(numbers - nearest).max() < 0.05 and np.any(nearest % 2))


def _is_scaled(sample: Array) -> bool:
    """Of distinct values in order: they lie on a grid, and are not mere counts."""
    steps = np.diff(sample)
    return bool(np.ptp(sample) < _FINEST_GRID * steps.min() and _are_whole(np.sort(steps)[:100] / steps.min()))


def scaled_null(column: Array) -> float | None:
    sample = np.unique(column[:: len(column) // _SAMPLE + 1])[1:-1]
    if len(sample) < _LEAST_VALUES or np.all(sample == np.round(sample)):
        return None
    scaled = _is_scaled(sample)
    for extreme in filter(None, (column.min(), column.max())):
        usual = any(_are_whole(sample * (null / extreme)) for null in _USUAL_NULLS)
        if not usual and not scaled:
            continue
        others = column[column != extreme]
        nearest = others.min() if extreme < sample[0] else others.max()
        gap = abs(nearest - extreme) / np.ptp(others)
        repeated = len(column) - len(others) >= _REPEATED * np.count_nonzero(others == nearest)
        if (usual and gap > _GAP_OF_USUAL) or (repeated and gap > _GAP_OF_REPEATED):
            return float(extreme)
    return None
