"""The ratio r = Σwx/Σw that a catalogue is expected to have at each place. With x = wσ², noise is proportional to it.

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
    """`all_sums` holds the count, Σw, Σwx, Σw², Σw²x and Σw²x² of each cell.

    Those with no galaxies keep their parents' ratios.
    """
    seen = np.flatnonzero(all_sums[2])
    n, w, wx, ww, wwx, wwxx = all_sums[:, seen]
    own, ratios = wx / w, parents.copy()
    scatter = np.maximum(wwxx - 2 * own * wwx + own**2 * ww, 0) / wx**2  # of Σw(x − r)/Σwx
    sampling, relative = np.sum(n**2 * scatter) / max(np.sum(n - 1), 1), own / parents[seen]
    excess = n * (relative - 1) ** 2 - sampling * relative**2
    between = excess.sum() / n.sum()
    if between > _SIGNIFICANT * excess.std() * np.sqrt(len(n)) / n.sum() * (sampling > 1e-12):
        ratios[seen] += (own - parents[seen]) * between / (between + sampling / n)
    return ratios


def _sums(cells: IntArray, weights: Array, count: int) -> Array:
    """The six that `_shrunk` takes, with x = w."""
    sums, squares = np.zeros((6, count)), weights * weights
    each: list[Array | float] = [1.0, weights, squares, squares, squares * weights, squares * squares]
    for total, terms in zip(sums, each, strict=True):
        np.add.at(total, cells, terms)
    return sums


def _parents(sums: Array) -> Array:
    return sums[:, ::4] + sums[:, 1::4] + sums[:, 2::4] + sums[:, 3::4]


def _cascade(sums: Array) -> Array:
    """The ratios of NESTED cells."""
    if sums.shape[1] == 12:
        return _shrunk(sums, np.full(12, sums[2].sum() / sums[1].sum()))
    return _shrunk(sums, np.repeat(_cascade(_parents(sums)), 4))


def nested_cells(nside: int, pixels: IntArray, side: int) -> IntArray:
    """The NESTED cells that hold some RING pixels of any nside. `side` is a power of two, and no finer."""
    import healpy as hp

    if nside & (nside - 1):
        return np.asarray(hp.ang2pix(side, *hp.pix2ang(nside, pixels), nest=True))
    return np.asarray(hp.ring2nest(nside, pixels) // (nside // side) ** 2)


def expected_weight(pixel: IntArray, weights: Array, cover: Array) -> Array:
    """Σw²/Σw for each pixel that is covered, from each galaxy's pixel and its weight, which is positive and near 1."""
    nside, covered = nside_of(cover.size, "footprint"), np.flatnonzero(cover)
    finest = nside * np.sqrt(len(weights) / _LEAST_GALAXIES / covered.size)
    if finest < 1 or weights.min() == weights.max():
        return np.full(covered.size, weights @ weights / weights.sum())
    side, cells = 2 ** int(np.log2(min(finest, nside))), np.zeros(cover.size, np.int32)
    cells[covered] = nested_cells(nside, covered, side)
    ratios = _cascade(_sums(cells[pixel].astype(np.int64), weights, 12 * side**2))[cells[covered]]
    return _shrunk(_sums(pixel, weights, cover.size)[:, covered], ratios) if side < nside <= finest else ratios


def local_ratio(sums: Array, least_rows: int) -> Array:
    """r for each NESTED pixel, from its six sums, over cells that typically hold at least so many rows."""
    pixels, rows = sums.shape[1], sums[0].sum()
    while sums.shape[1] > 12 and rows < least_rows * np.count_nonzero(sums[0]):
        sums = _parents(sums)
    return np.repeat(_cascade(sums), pixels // sums.shape[1])


def non_negative_fit(gram: Array, projection: Array) -> Array:
    """Least squares in two coefficients, from the normal equations. Equal weights make those singular."""
    if np.linalg.det(gram) > 1e-10 * gram[0, 0] * gram[1, 1] and (both := np.linalg.solve(gram, projection)).min() >= 0:
        return np.asarray(both)
    alone = projection / np.diag(gram)
    return np.asarray(alone * (np.arange(2) == np.argmax(alone * projection)))
