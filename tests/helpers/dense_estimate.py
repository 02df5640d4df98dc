"""The quadratic estimate in dense algebra, straight from its definition."""

from dataclasses import dataclass

import numpy as np


@dataclass
class DenseEstimate:
    """Band powers are ordered by spectrum and then by band."""

    values: np.ndarray  # (spectrum, band)
    covariance: np.ndarray
    windows: np.ndarray  # (spectrum, band, spectrum, l from 0)

    @property
    def errors(self):
        return np.sqrt(np.diag(self.covariance)).reshape(self.values.shape)

    @property
    def own_windows(self):
        return np.einsum("sbsl->sbl", self.windows)


def dense_estimate(dense, theory, edges, shape):
    """`dense` is a Dense, and `shape` runs from l = 0."""
    names, spectra, lmax = dense.model.components, dense.model.spectra, dense.model.lmax
    cl = np.array([theory.get(pair, theory.get(pair[::-1], np.zeros(lmax + 1)))[: lmax + 1] for pair in spectra])
    units = np.zeros((len(spectra), len(names), len(names)))  # the derivative of C by each spectrum
    for unit, pair in zip(units, spectra, strict=True):
        i, j = map(names.index, pair)
        unit[i, j] = unit[j, i] = 1
    covariance = dense._expand(np.einsum("sl,sij->lij", cl, units)[dense.ell])
    both = np.linalg.solve(np.eye(len(covariance)) + dense.h @ covariance, np.column_stack([dense.b, dense.h]))
    x, r = both[:, 0].reshape(len(names), -1), both[:, 1:].reshape(len(names), -1, len(names), dense.ell.size)
    of_ell = 1.0 * (dense.ell == np.arange(lmax + 1)[:, None])
    ell = np.arange(lmax + 1)
    in_band = (ell >= np.array(edges)[:-1, None]) * (ell < np.array(edges)[1:, None]) * shape[: lmax + 1]
    in_band = in_band / shape[(np.array(edges)[:-1] + edges[1:] - 1) // 2, None]

    excess = np.einsum("ia,ja->ija", x, x) - np.einsum("iaja->ija", r)
    gradient = np.einsum("sij,ija,la,bl->sb", units, excess, of_ell, in_band, optimize=True) / 2
    response = np.zeros((len(spectra), len(in_band), len(spectra), lmax + 1))
    for s, first in enumerate(units):
        for t, second in enumerate(units):
            pairs = [(i, j, k, m) for i, j in np.argwhere(first) for k, m in np.argwhere(second)]
            by_mode = sum(r[j, :, k] * r[i, :, m] for i, j, k, m in pairs) / 2
            response[s, :, t] = in_band @ of_ell @ by_mode @ of_ell.T
    inverse = np.linalg.inv((response @ in_band.T).reshape(gradient.size, -1))
    windows = (inverse @ response.reshape(gradient.size, -1)).reshape(response.shape)
    values = np.einsum("sbsl,sl->sb", windows, cl) + (inverse @ gradient.ravel()).reshape(gradient.shape)
    return DenseEstimate(values, inverse, windows)
