"""Takes the hidden bands' fiducial from the data, where the one given is far off. Their neighbours' errors rest on it.

In a band, the filtered data's power Σ x xᵀ has the mean tr R if the fiducial is right. Their ratio X is about the
data's total power over the fiducial's, so T X Tᵀ is a better total. Only the directions in which X is far from 1 are
changed.
"""

from dataclasses import replace

import numpy as np

from almanac._base.types import Array
from almanac._model.bands import mode_counts
from almanac._model.symmetric import on_eigenvalues, sandwiched
from almanac._quadratic.fiducial.spectra import Fiducial
from almanac._quadratic.solving.noise_bias import probe_traces
from almanac._quadratic.solving.solves import Solves

_PROBES, _MOST_ROUNDS = 4, 6
_TOLERATED, _SIGMAS = 1.2, 2.5  # the ratio that passes, beyond so much chance
_SETTLED = 1.1
_LEAST_RATIO = 0.03  # of one round


def _ratios(fiducial: Fiducial, solves: Solves) -> Array:
    """X of the hidden bands, shaped (band, n, n)."""
    hidden = fiducial.hidden
    power = fiducial.pairs.matrices(fiducial.summed(solves.power()))[hidden]
    (rows,) = probe_traces(solves, {fiducial.top: range(_PROBES)}).values()
    traces = rows[:, 0, fiducial.model.autos][..., hidden]  # the cross-spectra's are small, and mostly noise
    # Where the data see hardly a mode of a band, so few probes may give zero or less.
    expected = np.maximum(traces.mean(axis=0), traces.std(axis=0, ddof=1) / np.sqrt(_PROBES))
    variances = np.maximum(expected.T, 1e-300) ** -0.5
    return np.asarray(power * variances[:, None] * variances[..., None])


def _changed(fiducial: Fiducial, change: Array) -> Fiducial:
    """Adds T·change·Tᵀ to the hidden bands, and keeps them positive semi-definite.

    A band that changes takes the hidden bands' own shape, since what was given may drop to zero within it.
    """
    change = np.insert(change, [fiducial.shown.start] * len(fiducial.model.ell), 0, axis=0)
    pairs, weights = fiducial.pairs, fiducial.weights.mean(axis=0) * (2 * fiducial.ell + 1)
    levels = pairs.matrices(
        fiducial.summed(weights * fiducial.cl / fiducial.spectrum_shapes) / fiducial.summed(weights)
    )
    signal = fiducial.spread(levels + sandwiched(fiducial.bases, change)) * pairs.matrices(fiducial.spectrum_shapes)
    unit = np.sqrt(fiducial.noise.T[:, None]) * np.sqrt(fiducial.noise.T[..., None])
    better = pairs.spectra(on_eigenvalues(lambda x: np.maximum(x, 0), signal / unit) * unit)
    return replace(fiducial, cl=np.where(fiducial.spread(np.abs(change).max(axis=(1, 2))) > 0, better, fiducial.cl))


def measure_tail(solves: Solves) -> None:
    """Moves the solves to a better fiducial, if there is one."""
    fiducial, model = solves.fiducial, solves.fiducial.model
    modes = min(field.f_sky for field in model.fields) * mode_counts(fiducial.edges)[fiducial.hidden, None]
    margin = (np.sqrt(max(map(len, model.groups))) + _SIGMAS) / np.sqrt(modes)
    for _ in range(_MOST_ROUNDS * bool(modes.size)):
        ratios, vectors = np.linalg.eigh(_ratios(fiducial, solves))
        far = (ratios > _TOLERATED * (1 + margin) ** 2) | (_TOLERATED * ratios < np.maximum(1 - margin, 0.4) ** 2)
        better = _changed(
            fiducial, (vectors * (far * (ratios.clip(_LEAST_RATIO) - 1))[:, None]) @ vectors.swapaxes(1, 2)
        )
        if np.abs(np.log(better.variances / fiducial.variances)).max() < np.log(_SETTLED):
            break
        solves.move_to(fiducial := better)
