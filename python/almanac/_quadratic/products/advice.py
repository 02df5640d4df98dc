"""Why band powers are far from their fiducial. To estimate again is the advice only if no known fault fits better."""

from collections.abc import Sequence

import numpy as np

from almanac._base.summary import listed
from almanac._base.types import Array, BoolArray
from almanac._model.fields import Field
from almanac._model.record import ModelRecord
from almanac._quadratic.fiducial.misfit import Misfit, misfits
from almanac._quadratic.products.null_tests import b_modes_from_pixels
from almanac._quadratic.products.record import EstimateRecord
from almanac._quadratic.products.relative import relative
from almanac._results.signs import mended_by_another_sign
from almanac._results.spectra import label

_TOLERATED, _SIGMAS = 1.15, 3.5  # the ratio that passes, beyond so much chance
_WIDEST_MARGIN = 0.5  # with fewer modes, a total of zero is no surprise
_BELOW_ZERO, _BELOW_FIDUCIAL = 3, 5  # σ, of cross-spectra that have the wrong sign
_CLEAR = 3  # σ, of a spectrum that is off by itself
_CROSS_HANDICAP = 0.8  # where all spectra are off alike, an auto-spectrum is named
_MIXED = 0.3  # the least part that a component has in a mix, for it to be named
_OTHER_CONVENTION = "Another convention lowers it, so the sign of U or γ₂ may be wrong: check convention= or signs="


def _relative_totals(estimate: EstimateRecord) -> Array:
    """Each component's signal and noise over the fiducial's, shaped (component, band)."""
    excess = (estimate.completed.values - estimate.expected)[estimate.model.autos]
    return np.asarray(1 + excess / estimate.fiducial_totals)


def _amplitude(estimate: EstimateRecord, chosen: BoolArray) -> tuple[float, float]:
    """Of the fiducial in some band powers, and its error. That is widened where the data have more power."""
    pairs, totals = estimate.response.fiducial.pairs, np.maximum(_relative_totals(estimate), 1)
    errors = (estimate.errors * np.sqrt(totals[pairs.rows] * totals[pairs.columns]))[chosen]
    at, stated = chosen.ravel(), estimate.errors[chosen]
    correlation = estimate.covariance[np.ix_(at, at)] / np.outer(stated, stated)
    weights = np.linalg.solve(correlation, estimate.expected[chosen] / errors) / errors
    precision = weights @ estimate.expected[chosen]
    return float(weights @ estimate.values[chosen] / precision), float(precision**-0.5)


def _sign_remedy(model: ModelRecord, suspects: Sequence[Field]) -> str:
    """Negating some fields is the same as negating all the others. Shear is the likelier to be wrong."""
    others = [field for field in model.fields if field not in suspects]
    if others and all(field.spin for field in others) and not any(field.spin for field in suspects):
        suspects = others
    names = listed([field.maps[0].label for field in suspects])
    if all(field.spin for field in suspects):
        return f"Both signs of {names} may be wrong, which no auto-spectrum shows: negate both of signs=, or Q and U"
    return f"The sign of {names} may be wrong: negate that map"


def flipped_signs(estimate: EstimateRecord) -> str | None:
    """A warning, if negating one field, or all those of spin 2, would mend their cross-spectra."""
    model, found = estimate.model, []
    for suspects in [[field for field in model.fields if field.spin], *([field] for field in model.fields)]:
        names = {name for field in suspects for name in field.components}
        crossing = np.array([(a in names) != (b in names) for a, b in model.spectra])
        chosen = estimate.kept & crossing[:, None] & (estimate.expected != 0)
        if not chosen.any():
            continue
        amplitude, error = _amplitude(estimate, chosen)
        if amplitude < min(-_BELOW_ZERO * error, 1 - _BELOW_FIDUCIAL * error):
            found.append((amplitude, error, suspects, chosen))
    if not found:
        return None
    amplitude, error, suspects, chosen = min(found, key=lambda one: one[0] / one[1] ** 2)  # the greatest fall in χ²
    spectra = listed([label(pair) for pair, row in zip(model.spectra, chosen, strict=True) if row.any()], 4)
    return (
        f"the cross-spectra {spectra} have the opposite sign to the fiducial's, at {amplitude:.2g} ± {error:.2g} times "
        f"it. {_sign_remedy(model, suspects)}. If the maps are right, mend the sign in the fiducial"
    )


def _culprit(estimate: EstimateRecord, misfit: Misfit) -> tuple[str, tuple[str, ...]]:
    """The spectrum that is furthest off in the misfit's bands, in words, and its components."""
    model, run, whole = estimate.model, misfit.bands, estimate.completed
    scores = ((whole.values - estimate.expected) / estimate.errors)[:, run] * estimate.kept[:, run]
    scores = scores.sum(axis=1) / np.sqrt(scores.shape[1])
    worst = int(np.argmax(abs(scores) * [1 if a == b else _CROSS_HANDICAP for a, b in model.spectra]))
    first, second = pair = model.spectra[worst]
    if abs(scores[worst]) < _CLEAR:
        names = tuple(name for name, part in zip(model.components, misfit.mix, strict=True) if abs(part) > _MIXED)
        mix = f"a mix of {listed(names)}" if len(names) > 1 else listed(names)
        return f"signal and noise in {mix or 'a mix of the maps'} have {misfit.ratio:.2g} times its power", names
    if first != second:
        side = "above" if scores[worst] > 0 else "below"
        return f"the cross-spectrum {label(pair)} lies {abs(scores[worst]):.0f}σ {side} it", pair
    totals = _relative_totals(estimate)[model.components.index(first), run]
    ratio = np.average(totals, weights=np.diff(model.band_edges**2)[run])
    return f"signal and noise in {first} have {max(ratio, 1e-3):.2g} times its power", (first,)


def _is_negative(estimate: EstimateRecord, name: str, run: slice) -> bool:
    row = estimate.model.spectrum_index((name, name))
    scores = (estimate.completed.values / estimate.errors)[row, run]
    return bool(scores.sum() / np.sqrt(len(scores)) < -_CLEAR)


def _has_other_convention(estimate: EstimateRecord, field: Field, run: slice) -> bool:
    edges = estimate.model.band_edges
    used = np.arange(edges[run.stop]) >= edges[run.start]
    return not estimate.applied and any(mended_by_another_sign(observed, used) for observed in field.maps)


def _mixed_signs(estimate: EstimateRecord) -> str | None:
    """A cluster's field has too few modes to show that the fiducial is far. But shear has no real B modes."""
    for field in estimate.model.fields:
        if field.shear and len(field.components) == 2:
            row = estimate.model.spectrum_index((name := field.components[1], name))
            scores = np.where(estimate.kept[row], estimate.completed.values[row] / estimate.errors[row], 0)
            high = np.flatnonzero(scores > _CLEAR)
            if high.size and _has_other_convention(estimate, field, slice(high[0], high[-1] + 1)):
                return f"{label((name, name))} lies up to {scores.max():.0f}σ above zero. {_OTHER_CONVENTION}"
    return None


def _known_cause(estimate: EstimateRecord, misfit: Misfit, names: tuple[str, ...]) -> str | None:
    model, run = estimate.model, misfit.bands
    fields = [model.field_of(name) for name in names]
    owners = [number for number, observed in enumerate(model.maps) if any(observed in f.maps for f in fields)]
    fitting = "distorts", "lifts" if misfit.ratio > 1 else "lowers"
    for fault in (fault for number in owners for fault in estimate.faults[number]):
        if fault.effect in fitting:
            return f"First mend what may be the cause: {fault.text}"
    if estimate.fiducial_warning:
        return "Smoothed band powers cannot follow this spectrum, so give a theory as the fiducial"
    if len(names) != 1:
        return None
    if misfit.ratio < 1 and _is_negative(estimate, names[0], run):
        return "Its band powers are negative, so the noise is overstated, or was smoothed after it was added"
    if misfit.ratio < 1 or names[0] not in fields[0].components[1:]:
        return None
    if _has_other_convention(estimate, fields[0], run):
        return _OTHER_CONVENTION
    return "Binning in pixels could have made those B modes" if b_modes_from_pixels(estimate) else None


def far_fiducial(estimate: EstimateRecord) -> str | None:
    """A warning, if some mix of the components has the wrong power over some run of bands, by more than chance."""
    if flipped := flipped_signs(estimate):
        return flipped
    data, model = relative(estimate), estimate.model
    worst = misfits(data.excess, data.modes, np.sqrt(max(map(len, model.groups))) + _SIGMAS, _WIDEST_MARGIN)[0]
    if estimate.leak_warning:
        return None
    if worst.beyond_chance < _TOLERATED:
        return _mixed_signs(estimate)
    what, names = _culprit(estimate, worst)
    advice = _known_cause(estimate, worst, names) or (
        "Check the units, the noise and, for a real sky, tail=True; or estimate again with these band powers as the "
        "fiducial"
    )
    return (
        f"the fiducial is far from the data: {worst.multipoles(model.true_edges)}, {what}, so the errors are off. "
        + advice
    )
