"""Coordinates in which one group's likelihood is nearly Gaussian, and regular at C = 0.

In units of the noise let T = C + I, and let R Rᵀ be a smooth reference value of T. The coordinates are the entries
of A = chol(Rᵀ T⁻¹ R). On a full sky with even noise, ln L = ν Σ ln A_jj − tr(Aᵀ S A)/2 for a fixed S.
"""

import numpy as np

from almanac._base.types import Array, IntArray

_SMOOTHING_BANDS = 2.0


def _transposed(m: Array) -> Array:
    return np.swapaxes(m, -1, -2)


def _factor(power: Array, reference: Array) -> Array:
    n = power.shape[-1]
    if n == 1:
        return np.asarray(reference / np.sqrt(power + 1))
    stacked = np.broadcast_to(reference, power.shape)  # NumPy 1 takes an array of lower rank for vectors
    return np.asarray(np.linalg.cholesky(_transposed(reference) @ np.linalg.solve(power + np.eye(n), stacked)))


def _lower(m: Array) -> Array:
    return m[..., np.tri(m.shape[-1], dtype=bool)]


def on_diagonal(n: int) -> Array:
    """1 for the coordinates on A's diagonal, and 0 for the rest."""
    return _lower(np.eye(n))


def coordinates(power: Array, reference: Array) -> Array:
    """Shaped (..., band, entry), from C shaped (..., band, n, n)."""
    return _lower(_factor(power, reference))


def pull_back(score: Array, power: Array, reference: Array) -> Array:
    """∂ ln L/∂A from the G in δ ln L = tr(G δC)."""
    total = np.linalg.inv(reference) @ (power + np.eye(power.shape[-1]))
    return _lower(-2 * total @ score @ _transposed(total) @ _factor(power, reference))


def _smoother(ell: IntArray) -> Array:
    """A matrix that fits a local line in ln l."""
    index = np.arange(len(ell))
    kernel = np.exp(-0.5 * ((index - index[:, None]) / _SMOOTHING_BANDS) ** 2)
    kernel /= kernel.sum(axis=1, keepdims=True)
    centre = kernel @ np.log(ell)
    offset = np.log(ell) - centre[:, None]
    slope = kernel * offset / (np.sum(kernel * offset**2, axis=1, keepdims=True) + 1e-12)
    return np.asarray(kernel + (np.log(ell) - centre)[:, None] * slope)


def reference_root(power: Array, ell: IntArray, modes: Array) -> Array:
    """R from the draws: about where a theory will lie, so smoother than the posterior and without the prior's lift."""
    n = power.shape[-1]
    total = power + np.eye(n)
    peak = np.linalg.inv(np.linalg.inv(total).mean(axis=0)) * np.exp(-(n + 1) / modes)[:, None, None]
    values, vectors = np.linalg.eigh(peak)
    smoother, logarithm = _smoother(ell), vectors * np.log(values)[:, None, :] @ _transposed(vectors)
    change = np.einsum("ab,bij->aij", smoother, logarithm) - logarithm
    # Features that the data measure are kept.
    allowed = 2 * np.log(np.einsum("nbii->nbi", total)).std(axis=0).max(axis=1)
    change *= np.minimum(1, allowed / (np.abs(change).max(axis=(1, 2)) + 1e-300))[:, None, None]
    values, vectors = np.linalg.eigh(logarithm + change)
    return np.asarray(np.linalg.cholesky(vectors * np.exp(values.clip(0))[:, None, :] @ _transposed(vectors)))
