"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), for many parameters at once.

R-hat is ArviZ's, which loops over parameters and takes minutes for tens of thousands. The sample sizes sum the same
autocorrelations, but by a rule that does not assume a reversible chain.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from almanac._base.threads import side_by_side
from almanac._base.types import Array
from almanac._results.correlation_time import correlation_time

LEAST_DRAWS = 8
_BLOCK_VALUES = 1 << 18  # stays in cache


class Convergence(NamedTuple):
    r_hat: Array
    ess_bulk: Array
    ess_tail: Array
    ess_folded: Array  # of |x − median|: an antithetic chain flatters the bulk alone


def _normal_scores(values: Array, scores: NDArray[np.float32]) -> tuple[NDArray[np.float32], Array]:
    """Each row's normal scores, and its sorted values. `scores` is indexed by twice the rank, as ties share theirs."""
    count = values.shape[1]
    order = np.argsort(values, axis=1) + count * np.arange(len(values))[:, None]
    ordered, out = values.ravel()[order], np.empty(values.size, np.float32)
    tied = ordered[:, 1:] == ordered[:, :-1]
    out[order] = scores[::2]
    if tied.any():
        rank, gap = np.arange(count, dtype=np.int32), np.zeros((len(values), 1), bool)
        first = np.maximum.accumulate(np.where(np.hstack([gap, tied]), 0, rank), axis=1)
        last = np.minimum.accumulate(np.where(np.hstack([tied, gap]), count, rank)[:, ::-1], axis=1)[:, ::-1]
        out[order] = scores[first + last]
    return out.reshape(values.shape), ordered


def _ess_and_r_hat(values: NDArray[Any], chains: int) -> tuple[Array, Array]:
    from scipy import fft

    series = values.reshape(len(values), chains, -1).astype(np.float32, copy=False)
    n, means = series.shape[2], series.mean(axis=2)
    length = fft.next_fast_len(2 * n, real=True)
    modes = fft.rfft(series - means[:, :, None], length).view(np.float32)
    squares = np.einsum("pck,pck->pk", modes, modes)
    covariance = fft.irfft(squares[:, ::2] + squares[:, 1::2], length)[:, :n].astype(np.float64) / (n * chains)
    between = means.var(axis=1, ddof=1)
    tau = np.maximum(correlation_time(covariance, between, chains), 1 / np.log10(n * chains))
    return n * chains / tau, np.sqrt((1 + between / covariance[:, 0]) * (n - 1) / n)


def _block(values: Array, chains: int, scores: NDArray[np.float32]) -> Array:
    count = values.shape[1]
    with np.errstate(invalid="ignore", divide="ignore"):  # a parameter that never moves gets NaN
        bulk, ordered = _normal_scores(values, scores)
        median = (ordered[:, count // 2 - 1] + ordered[:, count // 2])[:, None] / 2
        ess_bulk, r_bulk = _ess_and_r_hat(bulk, chains)
        ess_folded, r_folded = _ess_and_r_hat(_normal_scores(np.abs(values - median), scores)[0], chains)
        tails = [_ess_and_r_hat(values <= ordered[:, [int(p * (count - 1))]], chains)[0] for p in (0.05, 0.95)]
    return np.array([np.maximum(r_bulk, r_folded), ess_bulk, np.fmin(*tails), ess_folded])


def convergence(chains: Sequence[Array] | Array) -> Convergence:
    """For chains of equal length, each shaped (draw, ...). They may be maps of files larger than memory."""
    from scipy.special import ndtri

    draws, shape = len(chains[0]), chains[0].shape[1:]
    if draws < LEAST_DRAWS:
        return Convergence(*np.full((4, *shape), np.nan))
    halves = [
        chain.reshape(draws, -1)[part] for chain in chains for part in (np.s_[: draws // 2], np.s_[-(draws // 2) :])
    ]
    count = len(halves) * (draws // 2)
    scores = ndtri((np.arange(2 * count - 1) / 2 + 0.625) / (count + 0.25)).astype(np.float32)
    width = max(_BLOCK_VALUES // count, 1)

    def work(first: int) -> Array:
        columns = np.vstack([half[:, first : first + width] for half in halves])
        return _block(np.ascontiguousarray(columns.T), len(halves), scores)

    blocks = side_by_side(work, range(0, halves[0].shape[1], width))
    return Convergence(*np.hstack(blocks).reshape(4, *shape))
