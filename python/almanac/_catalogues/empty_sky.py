"""Says when a footprint counts sky as surveyed that has no galaxies, beyond what chance and clustering explain.

Each size of NESTED cell is tried. If the chances of being empty add up to E over some cells, then n or more of those
are empty with a probability below E/n, however they are correlated (Markov's inequality).
"""

import numpy as np

from almanac._base.summary import rounded
from almanac._base.types import Array, IntArray
from almanac._catalogues.local_weights import nested_cells
from almanac._maps.faults import Faults, reported
from almanac._maps.pixel_map import PixelMap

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


def check_empty_sky(density: PixelMap, cover: Array) -> Faults:
    """A pixel's inverse variance is its effective number of galaxies, and its data are −1 where it has none."""
    import healpy as hp

    pixels = np.flatnonzero(density.mask)
    expected, contrast = density.inv_var[pixels], density.data[pixels]
    if contrast.min() > -1:
        return ()
    finest = density.nside * min(np.sqrt(expected.mean() / _LEAST_EXPECTED), 1)
    side = 2 ** int(np.log2(max(finest, 1)))
    cells = nested_cells(density.nside, pixels, side)
    terms = cover[pixels] * _SQUARE_DEGREES / cover.size, expected, expected * (1 + contrast)
    sums = np.array([np.bincount(cells, own, 12 * side**2) for own in terms])
    while side:
        covered = np.flatnonzero(sums[1])
        areas, wanted, found = sums[:, covered]
        if (empty := _unexplained(wanted, found)).size:
            ra, dec = hp.pix2ang(side, covered[empty[0]], nest=True, lonlat=True)
            return reported(
                f"at least {rounded(areas[empty].sum(), 3)} square degrees of the footprint have no galaxies, such as "
                f"those around ra = {ra:.1f}°, dec = {dec:.1f}°, where about {wanted[empty].sum():,.0f} are expected "
                "in all. Such empty sky is taken as a void, which lifts the spectrum. Set the footprint to 0 wherever "
                "the catalogue has no data, or add the rows that are missing",
                "lifts",
            )
        sums, side = sums.reshape(3, -1, 4).sum(axis=2), side // 2
    return ()
