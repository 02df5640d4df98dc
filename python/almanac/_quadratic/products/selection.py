"""Scale cuts, and choices of spectra."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from almanac._base.summary import listed
from almanac._base.types import Array, Pair
from almanac._model.record import ModelRecord
from almanac._quadratic.products.record import EstimateRecord
from almanac._results.result import Spectra
from almanac._results.spectra import label, select_spectra

Limit = float | Mapping[Pair, float | None] | None


def absent_spectra(estimate: EstimateRecord) -> dict[Pair, str]:
    """Each with the reason."""
    model, cut = estimate.model, "was left out by select; take it from the band powers before that"
    return {
        pair: f"the spectrum {pair!r} {cut if measured else 'is not measured, since its maps share no sky'}"
        for pair, measured, kept in zip(model.spectra, model.measured, estimate.kept, strict=True)
        if not kept.any()
    }


def kept_spectra(estimate: EstimateRecord, spectra: Spectra = None) -> list[Pair]:
    """All of them, or those asked for, which must be kept."""
    absent, pairs = absent_spectra(estimate), select_spectra(estimate.model, spectra)
    if spectra is not None and (reasons := [absent[pair] for pair in pairs if pair in absent]):
        raise KeyError(reasons[0])
    return [pair for pair in pairs if pair not in absent]


def _limits(model: ModelRecord, name: str, limit: Limit, default: float) -> Array:
    """A column, with one for each spectrum."""
    found = dict[int, float]()
    for pair, value in (limit if isinstance(limit, Mapping) else dict.fromkeys(model.spectra, limit)).items():
        number = default if value is None else value
        if not isinstance(number, int | float | np.number) or isinstance(number, bool) or not number >= 0:
            raise ValueError(
                f"{name} is {value!r}; give a multipole, or a dictionary such as {{{model.spectra[0]}: 100}}"
            )
        if found.setdefault(model.spectrum_index(pair), float(number)) != number:
            raise ValueError(f"{name} differs for {pair} and {pair[::-1]}, which are one spectrum; give one of them")
    return np.array([[found.get(index, default)] for index in range(len(model.spectra))], np.float64)


def selected(estimate: EstimateRecord, spectra: Spectra, lmin: Limit, lmax: Limit) -> EstimateRecord:
    model, edges, pairs = estimate.model, estimate.model.true_edges, kept_spectra(estimate, spectra)
    within = (edges[:-1] >= _limits(model, "lmin", lmin, 0)) & (edges[1:] - 1 <= _limits(model, "lmax", lmax, np.inf))
    kept = estimate.kept & within & [[pair in pairs] for pair in model.spectra]
    if not kept.any():
        span = edges[estimate.span.start : estimate.span.stop + 1].tolist()
        raise ValueError(
            f"no band of {listed(list(map(label, pairs))) or 'no spectra'} lies wholly within lmin={lmin} and "
            f"lmax={lmax}; the edges are {listed(span)}"
        )
    return replace(estimate, kept=kept)
