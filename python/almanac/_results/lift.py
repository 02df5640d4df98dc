"""How far the prior and the cut at zero can lower χ²: they lift the spectra, and the maps then fit some of the noise.

If a signal-to-noise s is all lift, ν modes lose ν s/(1 + s)². But the posterior has E[C ∂lnL/∂C] = −(n + 1 + 2q)/2,
which allows no more than the share (n + 1 + 2q)/Σ ν s²/(1 + s)² of it to be lift.
"""

import numpy as np

from almanac._base.types import Array
from almanac._model.record import ModelRecord
from almanac._model.symmetric import Pairs

_MARGIN = 1.5  # the posterior's centre stands in for its whole spread


def _deficits(model: ModelRecord, group: tuple[str, ...], ratios: Array) -> Array:
    """`ratios` is s for each of the group's directions, shaped (core band, n), and so is the result."""
    edges, ell = model.core_edges, np.arange(2, model.core_edges[-1])
    across = (
        model.shape_of(group[0])[ell]
        / model.noise_power(group[0])[ell]
        * np.repeat(model.noise_floor(group[0]), np.diff(edges))
    )
    s = np.repeat(ratios, np.diff(edges), axis=0) * across[:, None]
    modes = (2 * ell[:, None] + 1) * max(model.field_of(name).f_sky for name in group)
    whole, information = (np.add.reduceat(modes * s**power / (1 + s) ** 2, edges[:-1] - 2) for power in (1, 2))
    pull = len(group) + 1 + 2 * max(model.q, 0)
    return np.asarray(_MARGIN * whole * pull / np.maximum(information, pull))


def _by_map(model: ModelRecord, by_component: dict[str, float]) -> Array:
    """Any one channel may bear its field's whole share."""
    fields = [model.fields[model.field_number(number)] for number in range(len(model.maps))]
    return np.array([sum(by_component[name] for name in field.components) for field in fields])


def deficit_at(model: ModelRecord, cl: Array) -> Array:
    """For each map, at the posterior's central spectra, which are shaped (spectrum, core band)."""
    power, found = Pairs.of(model.components, model.spectra).matrices(cl), dict[str, float]()
    for group in model.groups:
        members = [model.components.index(name) for name in group]
        root = np.sqrt([model.noise_floor(name) for name in group]).T
        ratios, vectors = np.linalg.eigh(power[:, members][..., members] / root[:, None] / root[..., None])
        shares = np.einsum("bik,bk->i", vectors**2, _deficits(model, group, np.maximum(ratios, 0)))
        found |= zip(group, shares.tolist(), strict=True)
    return _by_map(model, found)


def most_deficit_of_tail(model: ModelRecord) -> Array:
    """For each map, whatever the hidden bands hold."""
    found, bands = dict[str, float](), len(model.core_edges) - 1
    for group in model.groups:
        worst = _deficits(model, group, np.tile(np.geomspace(1e-3, 10, 30), (bands, 1))).max(axis=1)
        found |= dict.fromkeys(group, float(np.delete(worst, model.shown).sum()))
    return _by_map(model, found)
