"""How much memory the core would allocate for a model. It reports that itself, from the model's outline."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from almanac._base.coefficients import mode_count
from almanac._base.machine import require_memory
from almanac._base.types import Array
from almanac._core.core_model import field_specs, is_planned
from almanac._model.record import ModelRecord
from almanac._native import ask, load

_LEAST_FOR_HANSON = 2**19  # coordinates, if there are so many
_MAY_NEED_LEVELS = 50  # signal-to-noise; half of where the core tries them, by its own measure


class Need(NamedTuple):
    """In bytes."""

    model: float  # the plan itself
    shared: float  # further tables
    each: float  # chain or task

    def total(self, side_by_side: int) -> float:
        return self.model + self.shared + side_by_side * self.each


def hanson_stride(model: ModelRecord) -> int:
    """Hanson's statistic takes eight values for each coordinate, so a large model follows one in so many."""
    return max(model.core_components * mode_count(model.reach) // _LEAST_FOR_HANSON, 1)


def _outline(model: ModelRecord, precision: str) -> dict[str, Any]:
    maps = [
        {"field": model.field_number(number), "nside": observed.shown_nside, "dipole": observed.dipole}
        | {"noises": len(observed.noise_spectra(model.reach))}
        | observed.outline()
        for number, observed in enumerate(model.maps)
    ]
    sizes = {"lmax": model.reach, "shownLmax": model.lmax, "spectra": len(model.spectra)}
    return sizes | {"fields": field_specs(model), "maps": maps, "precision": precision}


def run_need(model: ModelRecord, settings: Mapping[str, Any] | None = None) -> Need:
    """`settings` are any of a run's. By default it is the over-relaxed sampler with no further move."""
    settings = {"hanson_stride": hanson_stride(model), "std_draws": [0], **(settings or {})}
    precision = "double" if settings.get("precision") == "double" else "single"  # until a plan has chosen
    report = ask("memory.report", {"outline": _outline(model, precision), "settings": settings})
    return Need(report["model"], **report["run"])


def estimate_need(model: ModelRecord, precision: str, peaks: Array) -> Need:
    """`peaks` has each component's largest signal-to-noise."""
    sizes = {"members": max(map(len, model.groups)), "deep": int(np.sum(peaks > _MAY_NEED_LEVELS))}
    report = ask("memory.report", {"outline": _outline(model, precision), "estimate": sizes})
    return Need(report["model"], **report["estimate"])


def check_memory(
    model: ModelRecord,
    chains: int,
    extra: float = 0,
    settings: Mapping[str, Any] | None = None,
    *,
    planned: bool = False,
) -> None:
    """`extra` is what Python will hold. A model that is `planned`, or whose plan is kept, has its own bytes already."""
    load()
    need = run_need(model, settings)
    held = need.model if planned or is_planned(model) else 0
    remedy = "use fewer chains at once, a lower lmax or nside, or store= to keep the draws and maps on disk"
    require_memory(need.total(chains) - held + extra, f"this model with {chains} chain(s)", remedy)
