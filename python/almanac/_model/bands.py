"""Band edges, the shape of the spectra within bands, and the rule that keeps the posterior proper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import one_of, whole_number
from almanac._base.errors import warn
from almanac._base.summary import listed
from almanac._base.types import Array, BoolArray, IntArray
from almanac._maps.zoom import Zoom
from almanac._model.theory import Theory, names_in


@dataclass(frozen=True)
class Propriety:
    """A band of ν modes is proper if ν − 2q > 2n, and safe under a mask if f_sky·ν − 2q > 2n."""

    groups: Sequence[tuple[int, float]]  # n and f_sky
    q: float
    matching: bool = False  # that prior is proper for ν > n, and does not lift

    def holds(self, modes: IntArray, *, masked: bool) -> BoolArray:
        spare = 0 if self.matching else 2
        tests = [(modes * (f_sky if masked else 1) - 2 * self.q > spare * n) & (modes > n) for n, f_sky in self.groups]
        return np.asarray(np.all(tests, axis=0))

    def merge(self, edges: IntArray) -> IntArray:
        """Drop edges until every band is safe, or one band is left."""
        kept = [edges[0]]
        for edge in edges[1:]:
            if self.holds(edge**2 - kept[-1] ** 2, masked=True):
                kept.append(edge)
        return np.array([*(kept[:-1] or kept), edges[-1]])


def mode_counts(edges: IntArray) -> IntArray:
    return np.diff(edges**2)


def _given_edges(bands: int | ArrayLike, lmin: int, lmax: int) -> IntArray:
    if np.ndim(bands) == 0:
        return np.append(np.arange(lmin, lmax + 1, whole_number("bands", bands, 1)), lmax + 1)
    edges = np.array([whole_number("an edge in bands", edge, 0) for edge in np.asarray(bands).tolist()])
    if len(edges) < 2 or edges[0] != lmin or edges[-1] != lmax + 1 or np.any(np.diff(edges) < 1):
        limits = [f"lmin={edges[0]}"] if len(edges) and 2 <= edges[0] != lmin else []
        limits += [f"lmax={edges[-1] - 1}"] if len(edges) > 1 and 2 < edges[-1] <= lmax else []
        hint = f", or give the Model {' and '.join(limits)}" if limits else ""
        raise ValueError(
            f"bands is [{listed(edges.tolist())}]; edges must rise from {lmin} to lmax + 1 = {lmax + 1}{hint}"
        )
    return edges


def choose_edges(bands: int | ArrayLike | None, lmin: int, lmax: int, rule: Propriety, zoom: Zoom) -> IntArray:
    strict = replace(rule, matching=False)  # so that the default bands are the same for both priors
    edges = strict.merge(np.arange(lmin, lmax + 2)) if bands is None else _given_edges(bands, lmin, lmax)
    modes, n = mode_counts(edges), max(n for n, _ in rule.groups)
    if rule.holds(modes, masked=True).all():
        return edges
    better = rule.merge(edges)
    remedy = f"use bands=[{listed(zoom.first(better).tolist(), 12)}], or bands=None"
    if not rule.holds(mode_counts(better), masked=True).all():
        remedy = "raise lmax, or correlate fewer components with cross='parity' or cross='none'"
    improper, starts = ~rule.holds(modes, masked=False), zoom.first(edges[:-1])
    if improper.any():
        least = max(2 * n * (not rule.matching) + 2 * rule.q, n)
        raise ValueError(
            f"the bands from l = {listed(starts[improper].tolist())} are improper: a band needs more than "
            f"{least:g} modes for n = {n} correlated components, and the first has "
            f"{modes[improper][0]}; {remedy}"
        )
    weak = starts[~rule.holds(modes, masked=True)]
    warn(
        f"under this mask the bands from l = {listed(weak.tolist())} see too few modes (f_sky·ν − 2q ≤ 2n), so the "
        f"prior may lift them several times too high; {remedy}"
    )
    return edges


def centres(edges: IntArray) -> IntArray:
    return (edges[:-1] + edges[1:] - 1) // 2


def _shape_of(choice: str | ArrayLike, edges: IntArray, label: str, zoom: Zoom) -> Array:
    first, end = zoom.first(edges[[0, -1]])
    if isinstance(choice, str):
        flat, ell = one_of(label, choice, ("dl", "flat")) == "flat", np.maximum(np.arange(end), 1)
        given = np.ones(end) if flat else 1 / (ell * (ell + 1.0))
    else:
        given = np.asarray(choice, dtype=np.float64)
        if given.ndim != 1 or given.size < end:
            raise ValueError(f"{label} has shape {given.shape}; give one C_l for each l from 0 to {end - 1}")
        bad = first + np.flatnonzero(~((given > 0) & np.isfinite(given))[first:end])
        if bad.size:
            raise ValueError(f"{label} is {given[bad[0]]:g} at l = {bad[0]}; it must be positive from l = {first}")
    at_centres = np.repeat(given[zoom.middle(centres(edges))], np.diff(edges))
    return np.concatenate([np.ones(edges[0]), zoom.averaged(given[:end])[edges[0] :] / at_centres])


def band_shapes_of(
    choice: str | ArrayLike | Theory, edges: IntArray, leaders: Sequence[str], zoom: Zoom
) -> list[Array]:
    """For each field, C_l over the C_l at its band's centre, from l = 0. `leaders` are the fields' first components."""
    if not isinstance(choice, Mapping):
        return [_shape_of(choice, edges, "band_shape", zoom)] * len(leaders)
    names_in(choice)
    if lacking := [(name, name) for name in leaders if (name, name) not in choice]:
        raise ValueError(
            f"band_shape has no spectrum {lacking[0]}; it has {listed(list(choice)) or 'none'}. Give the auto-spectrum "
            f"of each of {listed(leaders, 20)}"
        )
    return [_shape_of(choice[name, name], edges, f"band_shape[{name!r}, {name!r}]", zoom) for name in leaders]
