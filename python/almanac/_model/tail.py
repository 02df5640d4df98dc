"""How far above lmax the core goes, and its hidden bands there and below lmin. docs/method.md gives the reasons."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, pairwise

import numpy as np

from almanac._base.errors import warn
from almanac._base.types import Array, IntArray
from almanac._maps.point_record import Points, reach_of
from almanac._maps.record import MapRecord
from almanac._model.bands import Propriety
from almanac._model.far_power import FarPower, Residual, far_power, known_residual, residual_beyond
from almanac._model.point_noise import far_power_at_points

_GROWTH, _LEAST_GAIN = 1.25, 6  # of the reach at each try: a factor, and a number of multipoles
# The χ² for each value that power beyond the reach may add: while going on is cheap, and after that.
_TOLERATED_NEAR, _TOLERATED_FAR, _CHEAP_REACH = 0.1, 1.0, 2.0
_TOLERATED_LEAK = 0.03  # of the noise of points. More of it falls into E than into B, which the model leaves out.
_SHORT_TAIL, _SLIGHT_LEAK = 128, 3e-4  # so many multipoles are enough for points, if so little leaks from beyond
_BAND_GROWTH, _LOW_BAND_GROWTH = 1.08, 1.4
_SLOPE = -1.0  # of C_l within a hidden band


def _further(reach: int, limit: int) -> int:
    return min(max(math.ceil(_GROWTH * reach), reach + _LEAST_GAIN), limit)


def least_nside(maps: Sequence[MapRecord]) -> int:
    """Of the maps of pixels; 0 if there are none."""
    return min((observed.nside for observed in maps if not observed.points), default=0)


def _limit(maps: Sequence[MapRecord], of_pixels: int) -> int:
    return min([observed.points.reach for observed in maps if observed.points] + [of_pixels] * bool(least_nside(maps)))


def _short_tail_serves(points: Points | None, lmax: int) -> bool:
    if not points or lmax + _SHORT_TAIL >= min(reach_of(lmax), points.reach):
        return False
    return points.power.leak(lmax, lmax + _SHORT_TAIL, outline=True) <= _SLIGHT_LEAK * points.variance


def plan_tail(maps: Sequence[MapRecord], lmax: int, rule: Propriety) -> tuple[int, tuple[FarPower, ...]]:
    """Go on until a band above lmax has enough modes, and little is left of any map."""
    if all(_short_tail_serves(observed.points, lmax) for observed in maps):
        reach = lmax + _SHORT_TAIL
        return reach, tuple(far_power_at_points(m, m.points, lmax, reach) for m in maps if m.points)
    finest = max(observed.shown_nside for observed in maps)
    limit = _limit(maps, min(4 * finest, 16 * least_nside(maps)))  # the transforms go no further
    reach, least = lmax, min(reach_of(lmax), limit) if any(observed.points for observed in maps) else lmax
    while True:
        reach = max(_further(reach, limit), least)
        if reach < limit and not rule.holds(np.array((reach + 1) ** 2 - (lmax + 1) ** 2), masked=True):
            continue
        residuals = [Residual() if m.points else residual_beyond(m, min(reach, 4 * m.nside)) for m in maps]
        cheap = _further(reach, limit) <= _CHEAP_REACH * lmax
        leaks = [m.points.power.leak(lmax, reach) / m.points.variance for m in maps if m.points and cheap]
        tolerated = _TOLERATED_NEAR if cheap else _TOLERATED_FAR
        if reach == limit or (
            max(r.excess for r in residuals) <= tolerated and max(leaks, default=0) <= _TOLERATED_LEAK
        ):
            return reach, tuple(
                far_power_at_points(m, m.points, lmax, reach) if m.points else far_power(m, reach, residual)
                for m, residual in zip(maps, residuals, strict=True)
            )


def plan_noise(maps: Sequence[MapRecord], lmax: int) -> tuple[int, tuple[FarPower, ...]]:
    """With no tail, only isotropic noise goes on above lmax."""
    ends = [int(np.flatnonzero(m.noise_cl.any(axis=0))[-1]) for m in maps if m.noise_cl is not None]
    reach = max(lmax, _further(lmax, min(max(ends, default=0), _limit(maps, 3 * least_nside(maps) - 1))))
    return reach, tuple(far_power(observed, reach, known_residual(observed, reach)) for observed in maps)


def tail_edges(lmax: int, reach: int, rule: Propriety) -> IntArray:
    """The upper edges of the hidden bands. They are narrow, since their shape is a guess."""
    edges = [lmax + 1]
    while edges[-1] <= reach:
        edges.append(min(math.ceil(_BAND_GROWTH * edges[-1]) + 1, reach + 1))
    if len(edges) > 2 and edges[-1] - edges[-2] < (edges[-2] - edges[-3]) / 2:
        del edges[-2]
    merged = rule.merge(np.array(edges)) if len(edges) > 1 else np.array(edges)
    return merged[1:] if rule.holds(np.diff(merged**2), masked=False).all() else merged[:0]


def low_edges(lmin: int, rule: Propriety) -> tuple[int, ...]:
    """The lower edges of the hidden bands below lmin. They too need enough modes, unless there are none."""
    if lmin == 2:
        return ()
    if not rule.holds(np.array(lmin**2 - 4), masked=True):
        proper = bool(rule.holds(np.array(lmin**2 - 4), masked=False))
        works = next(edge for edge in count(lmin) if rule.holds(np.array(edge**2 - 4), masked=proper))
        problem = f"lmin is {lmin}, and the {lmin**2 - 4} modes below it are too few"
        remedy = f"use lmin={works} or more, or leave lmin out and start with a wide band"
        if not proper:
            raise ValueError(f"{problem} to have a proper posterior for their spectra; {remedy}")
        warn(f"{problem} under this mask, so their prior may lift the first band; {remedy}")
    edges = np.geomspace(2, lmin, math.ceil(math.log(lmin / 2, _LOW_BAND_GROWTH)) + 1).round().astype(np.int64)
    return tuple(replace(rule, matching=False).merge(np.unique(edges))[:-1].tolist())


def extended_shape(shape: Array, below: Sequence[int], above: Sequence[int], reach: int) -> Array:
    """With the hidden bands, whose edges lie `below` and `above` the model's own."""
    extended = np.concatenate([shape, np.ones(reach + 1 - len(shape))])
    for low, high in *pairwise(below), *pairwise(above):
        extended[low:high] = (np.arange(low, high) / ((low + high - 1) // 2)) ** _SLOPE
    return extended


def slack(lmax: int, reach: int, nside: int) -> Array:
    """Multipoles l and l′ alias each other once l + l′ reaches 4·nside. A looser bound on the hidden ones of those
    leaves a tight one for the rest."""
    aliasing = np.arange(reach + 1) > (max(lmax, 4 * nside - reach - 1) if nside else reach)
    return np.where(aliasing, 2.0 if reach < 3 * nside else 4.0, 1.0)
