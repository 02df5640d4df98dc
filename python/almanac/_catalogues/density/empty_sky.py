"""Finds sky that counts as surveyed but has no galaxies, beyond what chance and clustering explain.

Each size of NESTED cell is tried. If the chances of being empty add up to E over some cells, then n or more of those
are empty with a probability below E/n, however they are correlated (Markov's inequality).
"""

from typing import NamedTuple

import numpy as np

from almanac._base.summary import rounded
from almanac._base.types import Array, IntArray
from almanac._maps.zoom import WHOLE_SKY, Zoom

_CHANCE = 1e-3
_CLIPPED = 0.03  # the weight given to a mock's Gaussian field, which is empty wherever it falls below −1
_LEAST_EXPECTED = 5  # galaxies in a typical cell
_LEAST_CELLS = 8  # with galaxies, to show the clustering
_SQUARE_DEGREES = 41253


def _chances_of_none(expected: Array, found: Array) -> Array:
    """A negative binomial's. Quartiles keep half-empty cells out of the clustering's variance."""
    from scipy.special import ndtr

    typical = (found > 0) & (expected >= np.median(expected[found > 0]) / 2)
    low, middle, high = np.quantile(found[typical] / expected[typical], [0.25, 0.5, 0.75])
    expected = expected * middle
    variance = ((high - low) / middle / 1.349) ** 2 * (1 + 3 / np.sqrt(typical.sum()))  # with a margin for few cells
    clustering = max(variance - np.median(1 / expected[typical]), 1e-6)
    binomial = np.exp(-np.log1p(expected * clustering) / clustering)
    return np.asarray(binomial + _CLIPPED * ndtr(-1 / np.sqrt(clustering)))


def _unexplained(expected: Array, found: Array) -> IntArray:
    """The cells that are empty but should not be, the least likely first."""
    if found.all() or np.count_nonzero(found) < _LEAST_CELLS:
        return np.zeros(0, np.int64)
    chances = _chances_of_none(expected, found)
    order = np.argsort(chances, kind="stable")
    ranks = np.flatnonzero(found[order] == 0)
    summed = np.cumsum(chances[order])[np.searchsorted(chances[order], chances[order[ranks]], "right") - 1]
    unlikely = np.flatnonzero(summed < _CHANCE * np.arange(1, len(ranks) + 1))
    return np.asarray(order[ranks[: unlikely[-1] + 1 if unlikely.size else 0]])


class EmptySky(NamedTuple):
    area: float  # a share of the sphere
    expected: float  # galaxies
    ra: float
    dec: float

    def described(self, whose: str, zoom: Zoom = WHOLE_SKY) -> str:
        return (
            f"at least {rounded(self.area * _SQUARE_DEGREES / zoom.factor**2, 3)} square degrees {whose} have no "
            f"galaxies, such as those around {zoom.described_place(self.ra, self.dec)}, where about "
            f"{self.expected:,.0f} are expected in all. Such empty sky is taken as a void, which lifts the spectrum."
        )


def empty_sky(sums: Array) -> EmptySky | None:
    """`sums` holds each NESTED cell's share of the sphere, and its expected and found effective numbers of galaxies."""
    import healpy as hp

    while True:
        covered = np.flatnonzero(sums[1])
        areas, wanted, found = sums[:, covered]
        coarsest = sums.shape[1] == 12
        if (coarsest or wanted.mean() >= _LEAST_EXPECTED) and (empty := _unexplained(wanted, found)).size:
            ra, dec = hp.pix2ang(hp.npix2nside(sums.shape[1]), covered[empty[0]], nest=True, lonlat=True)
            return EmptySky(float(areas[empty].sum()), float(wanted[empty].sum()), float(ra), float(dec))
        if coarsest:
            return None
        sums = sums.reshape(3, -1, 4).sum(axis=2)
