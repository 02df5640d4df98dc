"""The ratio r = Σw²/Σw that galaxies' weights are expected to have in each pixel. Shot noise is proportional to it.

A pixel's own ratio is noisy, and would tie its weight to its data. So from the whole sky down to the pixels, each
cell's ratio is shrunk towards its parent's by τ²/(τ² + c/n): c/n is the relative variance of a ratio of n galaxies,
and τ² is the variance between cells that is left over.
"""

import numpy as np

from almanac._base.checks import nside_of
from almanac._base.types import Array, IntArray

_LEAST_GALAXIES = 8  # in a typical cell. With fewer, being empty would set a cell apart.
_SIGNIFICANT = 3  # standard errors of τ²


def _shrunk(sums: Array, parents: Array) -> Array:
    """`sums` holds Σw⁰ to Σw⁴ of cells that have galaxies."""
    n, first, second, third, fourth = sums
    own = second / first
    scatter = np.maximum(fourth - 2 * own * third + own**2 * second, 0) / second**2  # of Σw(w − r)/Σw²
    sampling = np.sum(n**2 * scatter) / max(np.sum(n - 1), 1)
    excess = n * (own / parents - 1) ** 2 - sampling * (own / parents) ** 2
    between = excess.sum() / n.sum()
    if between <= _SIGNIFICANT * excess.std() * np.sqrt(len(n)) / n.sum() * (sampling > 1e-12):
        return parents
    return np.asarray(parents + (own - parents) * between / (between + sampling / n))


def expected_weight(pixel: IntArray, weights: Array, cover: Array) -> Array:
    """r for each pixel that is covered, from each galaxy's pixel and its weight, which is positive and near 1."""
    import healpy as hp

    nside, covered, squares = nside_of(cover.size, "footprint"), np.flatnonzero(cover), weights**2
    ratios = np.full(covered.size, squares.sum() / weights.sum())
    if weights.min() == weights.max():
        return ratios
    powers = None, weights, squares, squares * weights, squares**2
    sums, directions = [np.bincount(pixel, w, cover.size)[covered] for w in powers], None
    for side in [*(2**level for level in range((nside - 1).bit_length())), nside]:
        if side < nside:
            directions = directions or hp.pix2ang(nside, covered)
            cells = hp.ang2pix(side, *directions)
        else:
            cells = np.arange(covered.size)
        area = np.bincount(cells)
        if len(weights) < _LEAST_GALAXIES * np.count_nonzero(area):
            break
        by_cell = np.array([np.bincount(cells, values) for values in sums], np.float64)
        by_parent, seen = np.bincount(cells, ratios) / np.maximum(area, 1), by_cell[0] > 0
        by_parent[seen] = _shrunk(by_cell[:, seen], by_parent[seen])
        ratios = by_parent[cells]
    return ratios
