"""A smooth fiducial from measured band powers. One that followed their scatter would bias the estimate.

Between knots, each ln C_l and each correlation coefficient is linear in ln l. The knots start far apart, and one is
added wherever the curves miss the bands by more than chance. With W the windows, N the noise and ν the modes, the model
of a band's total power is m = W·C + N. The auto-spectra maximise the Wishart likelihood −Σ ν (x/m + ln m)/2 of the
measured totals x. The correlations are weighted means over the bands near each knot.

A curve over a cliff between two bands would be far too low at one end of the higher one, and the errors rest on that
end. So such bands keep their measured values, with the model's own shape.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from almanac._base.facade import record_of
from almanac._base.types import Array, BoolArray, IntArray, Pair
from almanac._model.bands import mode_counts
from almanac._model.record import ModelRecord
from almanac._model.symmetric import Pairs, on_eigenvalues, sandwiched
from almanac._quadratic.fiducial.misfit import Misfit, misfits
from almanac._quadratic.products.record import EstimateRecord, all_measured
from almanac._results.result import Result

_KNOT_MODES, _KNOT_GAP = 100, 0.08  # the least between the first knots: modes for each component, and a fraction of l
_MOST_REFINEMENTS = 40
_SCORING_STEPS = 25
_USUAL_SLOPE, _SLOPE_SCATTER = -2, 8  # of ln C by ln l: a weak prior, for where the data say nothing
_OUTER_SLOPES = -3, 1  # the range allowed beyond the first and the last knot
_LEAST_SIGNAL = 1e-4  # of the noise
_DETECTED = 2.5  # σ, below which B modes are taken as zero
_TOLERATED = 1.3  # a misfit beyond chance that is reported
_CLIFF = 10  # a ratio between neighbouring bands, beyond chance and the bands' own shape


@dataclass(frozen=True, eq=False)
class _Bands:
    """What is to be smoothed."""

    model: ModelRecord
    values: Array  # (spectrum, band)
    windows: Array  # (spectrum, band, l), from l = 2
    modes: Array  # (component, band): ν

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs.of(self.model.components, self.model.spectra)

    @cached_property
    def noise(self) -> Array:
        """(component, band)"""
        return np.array([self.model.noise_floor(name)[self.model.shown] for name in self.model.components])

    @cached_property
    def cliffs(self) -> Array:
        """Shaped (component, edge between bands): the ratio of the totals across it; 0 if it is no cliff."""
        from scipy.special import fdtri

        totals, edges = np.maximum(self.values[self.model.autos], 0) + self.noise, self.model.band_edges[1:-1]
        falls = np.log(totals[:, :-1] / totals[:, 1:])
        shapes = self.model.component_shapes
        by_shape = falls + np.log(shapes[:, edges - 1] / shapes[:, edges])
        above, below = self.modes[:, :-1], self.modes[:, 1:]
        chance = np.where(falls > 0, fdtri(above, below, 0.99), fdtri(below, above, 0.99))
        return np.asarray(np.exp(abs(falls)) * (np.minimum(abs(falls), abs(by_shape)) > np.log(_CLIFF * chance)))

    @cached_property
    def beside_cliffs(self) -> BoolArray:
        """(component, band)"""
        return np.asarray(np.pad(self.cliffs, ((0, 0), (1, 0))) + np.pad(self.cliffs, ((0, 0), (0, 1))) > 0)

    def through_windows(self, spectra: Array) -> Array:
        return np.asarray(np.einsum("sbl,sl->sb", self.windows, spectra))


@dataclass(frozen=True, eq=False)
class Smoothed:
    spectra: dict[Pair, Array]  # from l = 0
    warning: str | None


def _first_knots(bands: _Bands) -> IntArray:
    """The middle bands of runs that have enough modes."""
    model, starts, gathered = bands.model, [0], 0.0
    for band, modes in enumerate(bands.modes.min(axis=0), 1):
        wide = model.band_edges[band] > (1 + _KNOT_GAP) * model.band_edges[starts[-1]]
        if (gathered := gathered + modes) >= _KNOT_MODES * max(map(len, model.groups)) and wide:
            starts, gathered = [*starts, band], 0
    ends = np.array([*(starts[:-1] or starts), len(model.ell)])
    return np.asarray((ends[:-1] + ends[1:] - 1) // 2)


def _hats(knots: Array, places: Array) -> Array:
    """Shaped (knot, place): the weights of linear interpolation, level beyond the ends."""
    return np.array([np.interp(places, knots, row) for row in np.eye(len(knots))])


def _curve(at_knots: Array, knots: Array, ln_ell: Array) -> Array:
    """C_l from its logarithm at the knots, which are values of ln l."""
    slopes = np.diff(at_knots) / np.diff(knots) if len(knots) > 1 else np.array([_USUAL_SLOPE])
    below, above = np.clip(slopes[[0, -1]], *_OUTER_SLOPES)
    outside = below * np.minimum(ln_ell - knots[0], 0) + above * np.maximum(ln_ell - knots[-1], 0)
    return np.asarray(np.exp(np.interp(ln_ell, knots, at_knots) + outside))


def _fit_auto(bands: _Bands, component: int, knots: Array, ln_ell: Array) -> Array:
    """C_l by Fisher scoring, with no step of more than a factor e."""
    spectrum, noise, modes = bands.model.autos[component], bands.noise[component], bands.modes[component]
    values, windows, ln_centres = bands.values[spectrum], bands.windows[spectrum], np.log(bands.model.ell)
    hats, to_slopes = _hats(knots, ln_ell), np.diff(np.eye(len(knots)), axis=0) / np.diff(knots)[:, None]
    prior = to_slopes.T @ to_slopes / _SLOPE_SCATTER**2
    least = np.interp(knots, ln_centres, np.log(_LEAST_SIGNAL * noise))
    near = _hats(knots, ln_centres)
    at_knots = near @ np.log(np.maximum(values, 0.1 * noise)) / near.sum(axis=1)
    for _ in range(_SCORING_STEPS):
        cl = _curve(at_knots, knots, ln_ell)
        fitted, jacobian = np.maximum(windows @ cl, 0), windows @ (hats * cl).T
        weighted = jacobian.T / (fitted + noise) * modes / (fitted + noise) / 2
        gradient = weighted @ (np.maximum(values, -noise) - fitted) - prior @ (at_knots - _USUAL_SLOPE * knots)
        step = np.linalg.solve(weighted @ jacobian + prior + 0.1 * np.eye(len(knots)), gradient)
        at_knots = np.maximum(at_knots + step.clip(-1, 1), least)
    return _curve(at_knots, knots, ln_ell)


def _correlations(bands: _Bands, autos: Array, knots: Array) -> Array:
    """Shaped (knot, n, n). B correlates only with B, and has rows of zeros where it is not detected."""
    model = bands.model
    fitted = np.einsum("cbl,cl->cb", bands.windows[model.autos], autos).clip(_LEAST_SIGNAL * bands.noise)
    significance = np.sqrt(bands.modes) * fitted / (fitted + bands.noise)  # √2 times the band's signal over its error
    near = _hats(knots, np.log(model.ell))
    weights = np.einsum("kb,ib,jb->kbij", near, significance, significance)
    measured = bands.pairs.matrices(bands.values) / np.sqrt(fitted.T[:, None]) / np.sqrt(fitted.T[..., None])
    means = (np.einsum("kbij,bij->kij", weights, measured) / weights.sum(axis=1)).clip(-1, 1)

    is_b = np.array([model.field_of(name).components.index(name) for name in model.components], bool)
    means = np.where(np.eye(len(is_b), dtype=bool), 1, means * (is_b[:, None] == is_b))
    means = on_eigenvalues(lambda x: np.maximum(x, 1e-6), means)
    detected = ~is_b | (near @ significance.T**2 / 2 > _DETECTED**2)
    scale = detected / np.sqrt(np.einsum("kii->ki", means))
    return np.asarray(means * scale[:, None] * scale[..., None])


def _fit(bands: _Bands, knot_bands: IntArray) -> Array:
    """(spectrum, l), from l = 2."""
    ln_ell, knots = np.log(np.arange(2, bands.model.lmax + 1)), np.log(bands.model.ell[knot_bands])
    autos = np.array([_fit_auto(bands, component, knots, ln_ell) for component in range(len(bands.noise))])
    stairs = bands.model.by_multipole(np.maximum(bands.values[bands.model.autos], _LEAST_SIGNAL * bands.noise))
    steep = np.repeat(bands.beside_cliffs, np.diff(bands.model.band_edges), axis=1)
    autos = np.where(np.pad(steep, ((0, 0), (bands.model.lmin - 2, 0))), stairs, autos)
    correlations, deviations = np.tensordot(_hats(knots, ln_ell).T, _correlations(bands, autos, knots), 1), autos.T**0.5
    return bands.pairs.spectra(correlations * deviations[:, None] * deviations[..., None])


def _misfits(bands: _Bands, spectra: Array) -> list[Misfit]:
    root = np.sqrt(bands.noise.T)
    fitted, measured = (
        bands.pairs.matrices(x) / root[:, None] / root[..., None]
        for x in (bands.through_windows(spectra), bands.values)
    )
    excess = sandwiched(on_eigenvalues(lambda x: (1 + np.maximum(x, 0)) ** -0.5, fitted), measured - fitted)
    chance = np.sqrt(max(map(len, bands.model.groups))) + 0.3 + 0.6 * np.sqrt(np.log(len(excess)))
    return misfits(excess, bands.modes.min(axis=0), chance)


def _further_knot(misfit: Misfit, knots: IntArray, count: int) -> int | None:
    """The band nearest to the middle of the run that has no knot, if one lies in the run or beside it."""
    run = misfit.bands
    free = np.setdiff1d(np.arange(max(run.start - 1, 0), min(run.stop + 1, count)), knots)
    return int(free[np.argmin(abs(free - (run.start + run.stop - 1) / 2))]) if free.size else None


def _cliff_warning(bands: _Bands) -> str | None:
    if not bands.cliffs.any():
        return None
    component, edge = np.unravel_index(np.argmax(bands.cliffs), bands.cliffs.shape)
    return (
        f"the bands that the fiducial came from are too steep to smooth: at l = {bands.model.true_edges[edge + 1]}, "
        f"signal and noise in {bands.model.components[component]} change {bands.cliffs.max():,.0f}-fold from one to "
        "the next. It follows band_shape there, and if the sky does not, the errors may be off by a factor of two or "
        "more. Give a theory as the fiducial, or use narrower bands"
    )


def _misfit_warning(model: ModelRecord, worst_first: list[Misfit]) -> str | None:
    if not worst_first or (worst := worst_first[0]).beyond_chance <= _TOLERATED:
        return None
    return (
        f"the smoothed fiducial does not fit the bands that it came from: {worst.multipoles(model.true_edges)}, signal "
        f"and noise in {model.components[np.argmax(abs(worst.mix))]} have {worst.ratio:.2g} times its power, and the "
        "errors there may be off by as much. Give a theory as the fiducial, or check the noise"
    )


def _smooth(bands: _Bands) -> Smoothed:
    model, knots = bands.model, _first_knots(bands)
    for _ in range(_MOST_REFINEMENTS):
        spectra = _fit(bands, knots)
        bad = [misfit for misfit in _misfits(bands, spectra) if misfit.beyond_chance > 1]
        further = [knot for misfit in bad if (knot := _further_knot(misfit, knots, len(model.ell))) is not None]
        if not further:
            break
        knots = np.union1d(knots, further[: 1 + len(knots) // 8])
    warning = _cliff_warning(bands) or _misfit_warning(model, bad)
    return Smoothed(dict(zip(model.spectra, np.pad(spectra, ((0, 0), (2, 0))), strict=True)), warning)


def _seen_modes(model: ModelRecord) -> Array:
    return np.outer([model.field_of(name).f_sky for name in model.components], mode_counts(model.band_edges))


def smooth_estimate(estimate: EstimateRecord) -> Smoothed:
    """Coupling between bands raises their errors, as fewer modes would."""
    model, response = estimate.model, estimate.response
    modes = np.clip(2 * (estimate.fiducial_totals / estimate.errors[model.autos]) ** 2, 1e-3, _seen_modes(model))
    values = replace(estimate, kept=all_measured(model)).completed.values
    return _smooth(_Bands(model, values, response.windows.own, modes))


def _band_averages(model: ModelRecord) -> Array:
    """Shaped (spectrum, band, l)."""
    ell, edges = np.arange(2, model.lmax + 1), model.band_edges
    inside = (ell >= edges[:-1, None]) & (ell < edges[1:, None])
    return np.asarray(inside * (2 * ell + 1) / model.spectrum_shapes[:, None, ell] / mode_counts(edges)[:, None])


def smooth_result(result: Result) -> Smoothed:
    """The posterior lifts B modes that are truly zero, so its upper limits on them count as zero."""
    run, model = record_of(result), record_of(result).model
    run.require_draws()
    medians = np.array([np.median(run.spectrum(i), axis=(0, 1)) for i in range(len(model.spectra))])
    for name in (name for field in model.fields for name in field.components[1:]):
        limited = result.diagnostics().upper_limits[name, name]
        medians[np.outer([name in pair for pair in model.spectra], limited)] = 0
    return _smooth(_Bands(model, medians, _band_averages(model), _seen_modes(model)))
