"""ln L from band powers, in the form that is exact on a full sky: Wishart in signal plus noise.

Y is a reference near the data, M = Y^(−1/2) X Y^(−1/2) is the theory's total power over it, and ρ is the data's less I:

    ln L = (I − M⁻¹)ᵀ F ρ − uᵀ F u/2,     u = ±√(2 (1/M − 1 + ln M))

With Y at the data this is the form of Hamimeche & Lewis (2008), which peaks at the data whatever F is. But a Y that
follows the scatter of coupled bands biases parameters, so with few modes Y stays near the fiducial, where the gradient
is exact, and ρ carries the data.

Where a band keeps only some spectra, the others' departures from the fiducial are taken as their regression on all that
are kept, in the data and in the theory alike. For Gaussian errors that is exactly the marginal likelihood.
"""

import numpy as np

from almanac._base.types import Array, BoolArray
from almanac._model.symmetric import Pairs, on_eigenvalues, sandwiched
from almanac._quadratic.products.record import EstimateRecord
from almanac._quadratic.products.relative import relative
from almanac._second_stage.score_fit import Form

_TRUSTED_MODES = 1000  # for each correlated component: with so many, Y lies halfway to the data
# Below this M both functions go on as straight lines. Or a total that was measured as negative would pull without end.
_LEAST_RATIO = 0.1


def fit(estimate: EstimateRecord) -> Form:
    """The windows are cut to the bands that are kept, outside which the theory may be wrong."""
    bands = np.arange(estimate.span.start, estimate.span.stop)
    model, pairs, windows = estimate.model, estimate.response.fiducial.pairs, estimate.response.windows
    data, edges = relative(estimate), model.band_edges[bands[0] : bands[-1] + 2]
    ell, terms = slice(edges[0] - 2, edges[-1] - 2), np.isin(windows.term_bands, bands)
    chosen = np.tile(np.isin(np.arange(len(model.ell)), bands), len(model.spectra))
    precision = np.linalg.inv(data.covariance[np.ix_(chosen, chosen)])
    modes, excess, unit = data.modes[bands, None, None], data.excess[bands], np.eye(len(model.components))
    reference = unit + excess * modes / (modes + _TRUSTED_MODES * max(map(len, model.groups)))
    inverse_root = on_eigenvalues(lambda x: np.maximum(x, 1e-3) ** -0.5, reference)
    fixed, kept = estimate.fiducial_cl[:, ell], estimate.kept[:, bands]
    lacking = ~estimate.kept & chosen.reshape(estimate.kept.shape)
    form = {} if kept.all() else {"kept": kept, "regression": estimate.regression(lacking)}
    if not model.has_one_shape:
        shapes = estimate.response.fiducial.spectrum_shapes[:, ell]
        form["to_first_shape"] = shapes[0] / shapes
    return form | {
        "edges": edges,
        "noise_by_ell": np.sqrt(estimate.response.fiducial.noise[:, ell])[[pairs.rows, pairs.columns]].prod(axis=0),
        "pairs": np.array([pairs.rows, pairs.columns]),
        "fiducial": fixed,
        "own_windows": windows.own[:, bands, ell],
        "polynomials": windows.polynomials[ell, terms],
        "other_windows": np.ascontiguousarray(windows.others[:, bands][..., terms]),
        "scales": inverse_root @ data.scales[bands],
        "at_fiducial": sandwiched(inverse_root, unit),
        "precision": precision,
        "pull": precision @ pairs.coordinates(sandwiched(inverse_root, unit + excess) - unit).ravel(),
    }


def _natural_and_root(ratios: Array) -> tuple[Array, Array]:
    """1 − 1/M and u."""
    m = np.maximum(ratios, _LEAST_RATIO)
    natural, beyond = 1 - 1 / m, (ratios - m) / _LEAST_RATIO**2
    root = np.sign(natural) * np.sqrt(2 * np.maximum(np.log(m) - natural, 0))
    slope = (1 - _LEAST_RATIO) / np.sqrt(2 * (1 / _LEAST_RATIO - 1 + np.log(_LEAST_RATIO)))
    return natural + beyond, root + slope * beyond


def kept_multipoles(form: Form) -> BoolArray:
    """Shaped (spectrum, l), or so that it broadcasts to that."""
    return np.repeat(form.get("kept", np.ones((1, len(form["edges"]) - 1))) > 0, np.diff(form["edges"]), axis=1)


def _totals(form: Form, cl: Array) -> tuple[Pairs, Array]:
    """M for each band. `cl` is shaped (spectrum, l), over the bands' multipoles."""
    pairs, change = Pairs(*form["pairs"].astype(np.int64)), (cl - form["fiducial"]) * kept_multipoles(form)
    binned = np.einsum("sbl,sl->sb", form["own_windows"], change)
    binned += np.tensordot(form["other_windows"], (change * form.get("to_first_shape", 1)) @ form["polynomials"])
    if "kept" in form:
        kept = form["kept"].astype(bool)
        binned[~kept] = form["regression"] @ binned[kept]
    return pairs, form["at_fiducial"] + sandwiched(form["scales"], pairs.matrices(binned))


def chi2(form: Form, cl: Array) -> tuple[float, int]:
    """The plain one, of the band powers that are kept and their covariance; and their number."""
    pairs, totals = _totals(form, cl)
    data = pairs.from_coordinates(np.linalg.solve(form["precision"], form["pull"]).reshape(len(cl), -1))
    to_fiducial = on_eigenvalues(lambda x: x**-0.5, form["at_fiducial"])  # Y^(1/2)
    residual = pairs.coordinates(sandwiched(to_fiducial, totals - np.eye(totals.shape[-1]) - data)).ravel()
    return float(residual @ form["precision"] @ residual), int(form["kept"].sum()) if "kept" in form else len(residual)


def log_likelihood(form: Form, cl: Array) -> float:
    pairs, totals = _totals(form, cl)
    ratios, vectors = np.linalg.eigh(totals)
    natural, root = (
        pairs.coordinates((vectors * x[:, None]) @ vectors.swapaxes(1, 2)).ravel() for x in _natural_and_root(ratios)
    )
    return float(natural @ form["pull"] - root @ form["precision"] @ root / 2)
