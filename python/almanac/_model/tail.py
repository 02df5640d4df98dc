"""How far above lmax the core goes, and its hidden bands there and below lmin. docs/method.md gives the reasons."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, pairwise

import numpy as np

from almanac._base.errors import warn
from almanac._base.types import Array, IntArray
from almanac._maps.record import FarPower, MapRecord, Residual
from almanac._maps.zoom import Zoom
from almanac._model.bands import Propriety

_GROWTH, _LEAST_GAIN = 1.25, 6  # of the reach at each try: a factor, and a number of multipoles
# The χ² for each value that power beyond the reach may add: while going on is cheap, and after that.
_TOLERATED_NEAR, _TOLERATED_FAR, _CHEAP_REACH = 0.1, 1.0, 2.0
_TOLERATED_LEAK = 0.03  # of the noise of points. More of it falls into E than into B, which the model leaves out.
_BAND_GROWTH, _LOW_BAND_GROWTH = 1.08, 1.4
_SLOPE = -1.0  # of C_l within a hidden band


def _further(reach: int, limit: int) -> int:
    return min(max(math.ceil(_GROWTH * reach), reach + _LEAST_GAIN), limit)


def least_nside(maps: Sequence[MapRecord]) -> int:
    """Of the maps that alias; 0 if none does."""
    return min(filter(None, (observed.aliasing_nside for observed in maps)), default=0)


def _limit(maps: Sequence[MapRecord], lmax: int, if_aliased: int) -> int:
    """The highest reach that all the maps allow."""
    limit = min(observed.reaches(lmax).stop - 1 for observed in maps)
    return min(limit, if_aliased) if least_nside(maps) else limit


def _tolerable(residual: Residual, cheap: bool) -> bool:
    if cheap:
        return residual.excess <= _TOLERATED_NEAR and residual.leaked <= _TOLERATED_LEAK
    return residual.excess <= _TOLERATED_FAR


def plan_tail(maps: Sequence[MapRecord], lmax: int, rule: Propriety) -> tuple[int, tuple[FarPower, ...]]:
    """Go on until a band above lmax has enough modes, and little is left of any map."""
    short = [observed.short_reach(lmax) for observed in maps]
    if all(short):
        reach = max(filter(None, short))
        return reach, tuple(observed.far_power(lmax, reach, Residual()) for observed in maps)

    limit = _limit(maps, lmax, 4 * max(observed.shown_nside for observed in maps))
    reach, least = lmax, min(max(observed.reaches(lmax).start for observed in maps), limit)
    while True:
        reach = max(_further(reach, limit), least)
        if reach < limit and not rule.holds(np.array((reach + 1) ** 2 - (lmax + 1) ** 2), masked=True):
            continue
        residuals = {observed: observed.residual(lmax, reach) for observed in maps}
        cheap = _further(reach, limit) <= _CHEAP_REACH * lmax
        if reach == limit or all(_tolerable(residual, cheap) for residual in residuals.values()):
            return reach, tuple(observed.far_power(lmax, reach, residuals[observed]) for observed in maps)


def plan_noise(maps: Sequence[MapRecord], lmax: int) -> tuple[int, tuple[FarPower, ...]]:
    """With no tail, only isotropic noise goes on above lmax."""
    ends = [int(np.flatnonzero(m.noise_cl.any(axis=0))[-1]) for m in maps if m.noise_cl is not None]
    limit = min(max(ends, default=0), _limit(maps, lmax, 3 * least_nside(maps) - 1))
    reach = max(lmax, _further(lmax, limit))
    return reach, tuple(observed.far_noise(reach) for observed in maps)


def tail_edges(lmax: int, reach: int, rule: Propriety) -> IntArray:
    """The upper edges of the hidden bands. They are narrow, since their shape is a guess."""
    edges = [lmax + 1]
    while edges[-1] <= reach:
        edges.append(min(math.ceil(_BAND_GROWTH * edges[-1]) + 1, reach + 1))
    if len(edges) > 2 and edges[-1] - edges[-2] < (edges[-2] - edges[-3]) / 2:
        del edges[-2]
    merged = rule.merge(np.array(edges)) if len(edges) > 1 else np.array(edges)
    return merged[1:] if rule.holds(np.diff(merged**2), masked=False).all() else merged[:0]


def low_edges(lmin: int, rule: Propriety, zoom: Zoom) -> tuple[int, ...]:
    """The lower edges of the hidden bands below lmin. They too need enough modes, unless there are none."""
    if lmin == 2:
        return ()
    if not rule.holds(np.array(lmin**2 - 4), masked=True):
        proper = bool(rule.holds(np.array(lmin**2 - 4), masked=False))
        works = next(edge for edge in count(lmin) if rule.holds(np.array(edge**2 - 4), masked=proper))
        problem = f"lmin is {zoom.first(lmin)}, and the {lmin**2 - 4} modes below it are too few"
        remedy = f"use lmin={works} or more, or leave lmin out and start with a wide band"
        if zoom.is_patch:
            remedy = (
                f"start the bands at {zoom.first(works)} or above, or correlate fewer components with cross='parity'"
            )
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
