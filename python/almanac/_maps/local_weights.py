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


def _shrunk(all_sums: Array, parents: Array) -> Array:
    """`all_sums` holds Σw⁰ to Σw⁴ of each cell. Those with no galaxies keep their parents' ratios."""
    seen = np.flatnonzero(all_sums[0])
    n, first, second, third, fourth = all_sums[:, seen]
    own, ratios = second / first, parents.copy()
    scatter = np.maximum(fourth - 2 * own * third + own**2 * second, 0) / second**2  # of Σw(w − r)/Σw²
    sampling, relative = np.sum(n**2 * scatter) / max(np.sum(n - 1), 1), own / parents[seen]
    excess = n * (relative - 1) ** 2 - sampling * relative**2
    between = excess.sum() / n.sum()
    if between > _SIGNIFICANT * excess.std() * np.sqrt(len(n)) / n.sum() * (sampling > 1e-12):
        ratios[seen] += (own - parents[seen]) * between / (between + sampling / n)
    return ratios


def _sums(cells: IntArray, weights: Array, count: int) -> Array:
    sums, power = [np.bincount(cells, minlength=count), np.bincount(cells, weights, count)], weights.copy()
    for _ in range(3):
        sums.append(np.bincount(cells, np.multiply(power, weights, out=power), count))
    return np.array(sums, np.float64)


def _cascade(sums: Array) -> Array:
    """The ratios of NESTED cells."""
    if sums.shape[1] == 12:
        return _shrunk(sums, np.full(12, sums[2].sum() / sums[1].sum()))
    return _shrunk(sums, np.repeat(_cascade(sum(sums[:, child::4] for child in range(1, 4)) + sums[:, ::4]), 4))


def expected_weight(pixel: IntArray, weights: Array, cover: Array) -> Array:
    """r for each pixel that is covered, from each galaxy's pixel and its weight, which is positive and near 1."""
    import healpy as hp

    nside, covered = nside_of(cover.size, "footprint"), np.flatnonzero(cover)
    finest = nside * np.sqrt(len(weights) / _LEAST_GALAXIES / covered.size)
    if finest < 1 or weights.min() == weights.max():
        return np.full(covered.size, weights @ weights / weights.sum())
    side, cells = 2 ** int(np.log2(min(finest, nside))), np.zeros(cover.size, np.int32)
    if nside & (nside - 1):
        cells[covered] = hp.ang2pix(side, *hp.pix2ang(nside, covered), nest=True)
    else:
        cells[covered] = hp.ring2nest(nside, covered) // (nside // side) ** 2
    ratios = _cascade(_sums(cells[pixel].astype(np.int64), weights, 12 * side**2))[cells[covered]]
    return _shrunk(_sums(pixel, weights, cover.size)[:, covered], ratios) if side < nside <= finest else ratios
