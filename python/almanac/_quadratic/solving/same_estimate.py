"""Whether a model and a fiducial that were made again are those of a store.

Only what is well conditioned is compared. For points, the rings, their weights and the templates' basis all change with
the order of the rows and with the BLAS, and the rough spectrum with the release, while H and b do not.
"""

import json
from typing import Any

import numpy as np

from almanac._base.summary import percent
from almanac._model.record import ModelRecord
from almanac._model.same_survey import same_templates, templates_distance
from almanac._quadratic.fiducial.spectra import Fiducial
from almanac._store.stored_model import model_arrays, model_entries

_ROUNDING, _SAME_SPAN = 1e-9, 1e-6
_SAME_ROWS = 1e-9
_PLAYS_NO_PART = ("q", "prior", "faults", "unit", "template_names")
_NOTABLE_NOISE = 0.01  # of its variance


def _alike(stored: Any, given: Any, rounding: float) -> bool:
    """Of arrays, or of what JSON holds."""
    if isinstance(stored, dict) and isinstance(given, dict):
        return stored.keys() == given.keys() and all(_alike(stored[key], given[key], rounding) for key in stored)
    if isinstance(stored, np.ndarray | float) and isinstance(given, np.ndarray | float):
        tolerance = rounding * np.max(np.abs(stored), initial=0)
        return np.shape(stored) == np.shape(given) and np.allclose(stored, given, rtol=0, atol=tolerance)
    return bool(type(stored) is type(given) and stored == given)


def _parts(model: ModelRecord) -> dict[str, Any]:
    """All that an estimate takes from its model, by name."""
    entries = json.loads(json.dumps(model_entries(model)))
    parts: dict[str, Any] = {"number of maps": len(model.maps)}
    parts |= {name: value for name, value in entries["model"].items() if name not in _PLAYS_NO_PART}
    parts |= model_arrays(model)
    for i, (own, observed) in enumerate(zip(entries["maps"], model.maps, strict=True)):
        parts |= {f"{name}_{i}": value for name, value in own.items() if name not in _PLAYS_NO_PART}
        parts[f"count_{i}"] = observed.count
        for name in observed.ILL_CONDITIONED:
            parts.pop(f"{name}_{i}", None)
    return parts


def differing_part(stored: ModelRecord, given: ModelRecord) -> str | None:
    own, other = _parts(stored), _parts(given)
    rounding = max(observed.ROUNDING for observed in stored.maps)
    for name in other | own:
        if not _alike(own.get(name), other.get(name), _SAME_ROWS if name.startswith("rows_mark") else rounding):
            return name
    for number, (first, again) in enumerate(zip(stored.maps, given.maps, strict=True)):
        renamed = number in stored.template_fits and not same_templates(first, again, _SAME_SPAN)
        if renamed or templates_distance(first, again) > _SAME_SPAN:
            return f"templates_{number}"
    return None


def what_differs(stored: Fiducial, given: Fiducial) -> str | None:
    if part := differing_part(stored.model, given.model):
        cause = next(filter(None, (observed.store_fault for observed in stored.model.maps)), None)
        return f"another model, which differs in {part}" + (f" ({cause})" if cause else "")
    scale = np.sqrt(given.variances)[[given.pairs.rows, given.pairs.columns]].prod(axis=0)
    if stored.cl.shape != scale.shape or not np.all(np.abs(stored.cl - given.cl) <= _ROUNDING * scale):
        return "another fiducial"
    return None


def changed_noise(stored: ModelRecord, given: ModelRecord) -> str | None:
    """In words, if the two models add different noise to a map for the power beyond their reach."""
    for number, observed in enumerate(given.maps):
        then, now = (observed.typical_variance + model.far_power(number).leak for model in (stored, given))
        if abs(then / now - 1) > _NOTABLE_NOISE:
            return f"took {percent(then / now, 3)} of the noise variance that this one finds for {observed.label}"
    return None
