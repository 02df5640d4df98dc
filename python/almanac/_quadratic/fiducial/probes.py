"""How many probes the Fisher matrix takes.

A band's modes, with Fisher weights w_i, are dealt in turn into k colours. Only modes of one colour err together,
and those lie at least k places apart. So the relative variance of the band's F is about

    V(k) = g² · s · Σ_i w_i w_(i+k) / (k (Σ_i w_i)²)

where g is the factor by which the band's neighbours inflate its variance, and s is the scatter of a probe that the
core's normalisation leaves: s = unevenness + 3·leakage²/f_sky. An error bar goes as 1/√F, so k is the
least with V/4 below the aim squared.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from almanac._base.coefficients import mode_count
from almanac._base.types import Array, IntArray
from almanac._model.bands import mode_counts
from almanac._quadratic.fiducial.footprint import Overlap
from almanac._quadratic.fiducial.spectra import Fiducial


class Aim(NamedTuple):
    required: float
    if_cheap: float


_ERROR_OF_ERROR_BARS = Aim(0.007, 0.0035)  # the rms, so that the worst of many is 2%
_CHEAP_COEFFICIENTS = 3e6  # summed over all solves
_HIDDEN_SLACK = 4  # on the aim, for a hidden band that hardly inflates the variance of any shown one
_LOWEST_SLACK = 0.5  # the footprint hardly tells E from B in the lowest band, which g does not know
_LEAKAGE_SCATTER = 3  # fitted to the scatter between seeds, on the skies of `make validate-bands`
_DEEP_SIGNAL = 30  # above this signal-to-noise the filter sharpens the edges, which doubles the scatter
_LEAST_SCATTER = 0.02  # templates and the grid leave some even on a full sky
_USUAL_TRACE_PROBES = 400
_EXACT_WITHIN = 4  # every mode is probed alone if that takes no more than so many times the solves


def cheap_solves(fiducial: Fiducial) -> float:
    return _CHEAP_COEFFICIENTS / (fiducial.model.core_components * mode_count(fiducial.model.reach))


def _variance_inflation(overlap: Overlap, edges: IntArray) -> Array:
    """g = M_bb (M⁻¹)_bb by band, for the bands' coupling matrix M. A floor on its eigenvalues keeps that finite."""
    coupling = overlap.coupling(edges)
    values, vectors = np.linalg.eigh(coupling)
    inverse_diagonal = vectors**2 @ (1 / np.maximum(values, 1e-3 * values[-1]))
    return np.asarray(np.diag(coupling) * inverse_diagonal)


def _probe_scatter(overlaps: list[Overlap], weights: Array) -> Array:
    """s by component, for the worst pair of fields. `weights` is one band's, shaped (component, l)."""
    each = [pair.unevenness + _LEAKAGE_SCATTER * pair.leaks(np.sqrt(weights)) ** 2 / pair.f_sky for pair in overlaps]
    return np.asarray(np.max(each, axis=0) + _LEAST_SCATTER)


def _fewest_colours(weights: Array, scatter: Array, aim: float) -> int:
    """`weights` is shaped (component, mode), and `scatter` is g²s by component."""

    def enough(k: int) -> bool:
        pairs_in_a_colour = np.sum(weights[:, :-k] * weights[:, k:], axis=1) / weights.sum(axis=1) ** 2 / k
        return bool(np.max(scatter * pairs_in_a_colour) < 4 * aim**2)

    return 1 + bisect_left(range(1, weights.shape[1]), True, key=enough)


def _slacks(fiducial: Fiducial, inflation: Array) -> Array:
    """A hidden band's error reaches its shown neighbour's variance only by the share that it adds to that."""
    slacks, shown = np.where(fiducial.hidden, _HIDDEN_SLACK, 1.0), fiducial.shown
    for band, neighbour in (shown.start - 1, shown.start), (shown.stop, shown.stop - 1):
        if 0 <= band < len(slacks):
            slacks[band] = np.clip(0.5 / max(1 - 1 / inflation[neighbour], 1e-3), 1, _HIDDEN_SLACK)
    slacks[0] *= _LOWEST_SLACK
    return slacks


def _colours_for(fiducial: Fiducial, overlaps: list[Overlap], aim: float) -> IntArray:
    edges, colours = fiducial.edges, []
    inflation = np.max([_variance_inflation(pair, edges) for pair in overlaps], axis=0)
    for low, high, g, slack in zip(edges[:-1], edges[1:], inflation, _slacks(fiducial, inflation), strict=True):
        ell = np.arange(low, high)
        weights = fiducial.weights[:, ell - 2]
        by_mode = np.repeat(weights, 2 * ell + 1, axis=1)
        signal = np.mean(fiducial.variances[:, ell - 2] / fiducial.noise[:, ell - 2], axis=1) - 1
        scatter = _probe_scatter(overlaps, weights) * (1 + signal / (signal + _DEEP_SIGNAL))
        colours.append(_fewest_colours(by_mode, g**2 * scatter, slack * aim))
    return np.array(colours)


def band_colours(fiducial: Fiducial, overlaps: list[Overlap]) -> IntArray:
    """The number of probes for each band. As many as it has modes make its traces exact."""
    n, modes = len(fiducial.model.components), mode_counts(fiducial.edges)  # a probe takes n solves
    colours = _colours_for(fiducial, overlaps, _ERROR_OF_ERROR_BARS.if_cheap)
    if n * colours.sum() > cheap_solves(fiducial):
        colours = _colours_for(fiducial, overlaps, _ERROR_OF_ERROR_BARS.required)
    return modes if n * modes.sum() <= _EXACT_WITHIN * (n * colours.sum() + _USUAL_TRACE_PROBES) else colours
