"""χ² against the number of observed values, for all maps and for each."""

from collections import Counter

import numpy as np

from almanac._base.types import Array
from almanac._model.record import ModelRecord
from almanac._store.records import RunRecord

_SIGMAS, _FRACTION = 4, 0.01  # χ² must be off by both
_FAR_ERROR = 0.3  # of the part of χ² that was put down to power beyond the core's multipoles
_FAR_MISSED = 0.04  # for each value: a remainder of the tail this small may go unmeasured


def chi2_by_map(run: RunRecord) -> dict[int, tuple[float, int]]:
    """The mean χ² and its expected value, by the map's number. Stores of format 1 have only the sum."""
    settings, total = run.settings, float(run.statistic("chi2").mean())
    if len(run.model.maps) == 1:
        return {0: (total, settings.freedom)}
    if not settings.chi2_stride:
        return {}
    count = sum(-(-len(chain.cl) // settings.chi2_stride) for chain in run.chains)
    means = np.sum([chain.state["map_chi2"] for chain in run.chains], axis=0) / count
    return dict(sorted(zip(run.model.core_order, zip(means.tolist(), settings.freedoms, strict=True), strict=True)))


def map_labels(model: ModelRecord) -> list[str]:
    """Maps of one name are told apart by their places in the model's list."""
    uses = Counter(observed.label for observed in model.maps)
    return [m.label if uses[m.label] == 1 else f"{m.label}[{i}]" for i, m in enumerate(model.maps)]


def chi2_problems(
    model: ModelRecord, chi2: float, observed: int, lifted: Array, number: int | None = None
) -> list[str]:
    """Of one map, or of all. `lifted` is, for each map, how far lifted spectra may have lowered its χ²."""
    numbers = range(len(model.maps)) if number is None else [number]
    far = sum(abs(model.far_power(i).excess) for i in numbers)
    excess, ratio = chi2 - observed, chi2 / max(observed, 1)
    allowed = (
        _SIGMAS
        * np.sqrt(2 * observed + sum(model.maps[i].poisson_variance for i in numbers))
        * (1 + far / max(observed, 1))
    )
    missed = _FAR_MISSED * observed * (model.tail and excess > 0)
    missed += sum(lifted[i] for i in numbers) * (excess < 0)
    if abs(excess) <= max(allowed, _FRACTION * observed) + _FAR_ERROR * far + missed:
        return []
    whose = "" if number is None or len(model.maps) == 1 else f" of {map_labels(model)[number]}"
    found = f"χ²{whose} is too {'high' if excess > 0 else 'low'}: {ratio:.3g} times the {observed:,} observed values."
    rescale = f"try multiplying noise_std by {np.sqrt(abs(ratio)):.3g} or {'more' if excess > 0 else 'less'}"
    if excess < 0:
        return [f"{found} The noise is overstated ({rescale}), or the maps were smoothed after it was added."]
    lacking = (
        "foregrounds (mask them)" if model.tail else "power above lmax (use tail=True, or raise lmax) or foregrounds"
    )
    return [f"{found} Either the noise is understated ({rescale}), or the maps hold {lacking}."]
