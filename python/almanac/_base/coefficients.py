"""The core's real harmonic coefficients, and their conversion to and from healpy's complex ones.

A component has (lmax + 1)² − 4 coefficients of variance C_l. For each m they are √2 Re a_lm for
l = max(m, 2) … lmax, then √2 Im a_lm; for m = 0 just a_l0.
"""

import math
from collections.abc import Iterator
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


class AlmMaker:
    """Turns real coefficients into so many rows of healpy's alm, times a gain for each l. Further rows are zero."""

    def __init__(self, gain: Array, rows: int) -> None:
        self._lmax, self._rows = len(gain) - 1, rows
        self._gains = gain[mode_indices(self._lmax)[0]]

    def __call__(self, coefficients: Array) -> ComplexArray:
        scaled = np.zeros((self._rows, len(self._gains)))
        np.multiply(coefficients, self._gains, out=scaled[: len(coefficients)])
        return to_alm(scaled, self._lmax)


def _runs(lmax: int, alm_lmax: int) -> Iterator[tuple[slice, slice, float]]:
    """Each row of real coefficients, its place in the real view of healpy's alm, and the factor from those to it."""
    at = 0
    for m in range(lmax + 1):
        first, length = m * (2 * alm_lmax + 1 - m) + 2 * max(m, 2), lmax + 1 - max(m, 2)
        for part in range(1 + (m > 0)):
            yield slice(at, at + length), slice(first + part, first + 2 * length, 2), math.sqrt(2) if m else 1.0
            at += length


def to_alm(coefficients: Array, lmax: int) -> ComplexArray:
    """healpy's alm from real coefficients, along the last axis."""
    packed = np.zeros((*coefficients.shape[:-1], (lmax + 1) * (lmax + 2)))
    for own, theirs, factor in _runs(lmax, lmax):
        np.divide(coefficients[..., own], factor, out=packed[..., theirs])
    return packed.view(np.complex128)


def from_alm(alm: ComplexArray, lmax: int) -> Array:
    """Real coefficients from healpy's alm, along the last axis. Those below l = 2 and above lmax are dropped."""
    packed, coefficients = np.ascontiguousarray(alm).view(np.float64), np.empty((*alm.shape[:-1], mode_count(lmax)))
    for own, theirs, factor in _runs(lmax, (math.isqrt(8 * alm.shape[-1] + 1) - 3) // 2):
        np.multiply(packed[..., theirs], factor, out=coefficients[..., own])
    return coefficients


def power_of(alm: ComplexArray) -> Array:
    """The spectrum of each row of healpy's alm."""
    import healpy as hp

    return np.array([hp.alm2cl(row) for row in alm])


def gaussian_alm(spectra: Array, rng: np.random.Generator) -> ComplexArray:
    """An independent draw for each row of spectra, which run from l = 0."""
    lmax = spectra.shape[1] - 1
    deviations = np.sqrt(spectra[:, mode_indices(lmax)[0]])
    return to_alm(deviations * rng.standard_normal(deviations.shape), lmax)


def up_to(alm: ComplexArray, lmax: int) -> ComplexArray:
    """healpy's alm, along the last axis, cut to a lower band limit."""
    import healpy as hp

    return np.asarray(alm[..., hp.Alm.getlm(hp.Alm.getlmax(alm.shape[-1]))[0] <= lmax])
