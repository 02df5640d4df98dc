"""The core's real harmonic coefficients, and their conversion to and from healpy's complex ones.

A component has (lmax + 1)² − 4 coefficients of variance C_l. For each m they are √2 Re a_lm for
l = max(m, 2) … lmax, then √2 Im a_lm; for m = 0 just a_l0.
"""

from functools import lru_cache

import numpy as np

from almanac._base.types import Array, ComplexArray, IntArray


def mode_count(lmax: int) -> int:
    return (lmax + 1) ** 2 - 4


@lru_cache(maxsize=2)
def mode_indices(lmax: int) -> tuple[IntArray, IntArray, IntArray]:
    """l, m and part (0 real, 1 imaginary) of each coefficient."""
    row = np.arange(2 * lmax + 1)
    m, first = (row + 1) // 2, np.maximum((row + 1) // 2, 2)
    length = lmax + 1 - first
    ell = np.arange(mode_count(lmax)) + np.repeat(first - (np.cumsum(length) - length), length)
    return ell, np.repeat(m, length), np.repeat((row > 0) & (row % 2 == 0), length).astype(np.int64)


def _slots(lmax: int) -> tuple[IntArray, Array]:
    ell, m, part = mode_indices(lmax)
    return m * (2 * lmax + 1 - m) + 2 * ell + part, np.where(m == 0, 1.0, np.sqrt(2))


def to_alm(coefficients: Array, lmax: int) -> ComplexArray:
    """healpy's alm from real coefficients, along the last axis."""
    slot, norm = _slots(lmax)
    packed = np.zeros((*coefficients.shape[:-1], (lmax + 1) * (lmax + 2)))
    packed[..., slot] = coefficients / norm
    return packed.view(np.complex128)


def from_alm(alm: ComplexArray, lmax: int) -> Array:
    """Real coefficients from healpy's alm, along the last axis; l < 2 is dropped."""
    slot, norm = _slots(lmax)
    return np.ascontiguousarray(np.ascontiguousarray(alm).view(np.float64)[..., slot] * norm)
