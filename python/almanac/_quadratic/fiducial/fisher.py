"""The Fisher matrix and its inverse, from the probes' products.

The parameters θ are orthonormal coordinates of each band's symmetric matrix, in the fiducial's bases: λ times the entry
(i, j), with λ = 1 on the diagonal and √2 off it. So ∂C/∂θ_ij = λ (e_i e_jᵀ + e_j e_iᵀ)/2 on the band's modes, and

    F[ij b, km b′] = tr(R ∂C/∂θ R ∂C/∂θ′)/2 = λ_ij λ_km/4 · Σ over l in b′ of products[ij, b, km, l]
    θ̂[ij b] = Σ F⁻¹[ij b, km b′] · λ_km/2 · (Σ x_k x_m − tr R_km)[b′]

A parameter's number runs over spectra and, within each, over all bands, hidden ones included.
"""

from dataclasses import dataclass

import numpy as np

from almanac._base.types import Array
from almanac._quadratic.fiducial.spectra import Fiducial
from almanac._quadratic.fiducial.windows import Windows, windows_of

_HIDDEN_PRIOR = 0.1  # the precision of a prior on the hidden bands, which the pixels may not tell apart
_UNMEASURED_PRIOR = 0.05  # of the best precision in the band


@dataclass(frozen=True, eq=False)
class Fisher:
    """The hidden bands are marginalised."""

    gain: Array  # F⁻¹λ/2, shaped (spectrum, band, spectrum, any band)
    covariance: Array  # F⁻¹, of the bands that are shown
    windows: Windows

    def solve(self, sums: Array) -> Array:
        """θ (..., spectrum, band) from the core's sums over modes (..., spectrum, any band)."""
        return np.tensordot(sums, self.gain, ((-2, -1), (2, 3)))


def _hold_unmeasured(fiducial: Fiducial, fisher: Array) -> None:
    """Adds a weak prior on the cross-spectra of maps that share no sky, where F holds little but the probes' noise."""
    pairs, unmeasured = fiducial.pairs, ~fiducial.model.measured
    if not unmeasured.any():
        return
    for band, rows in enumerate(pairs.congruences(fiducial.bases)[:, unmeasured]):
        directions, block = np.linalg.qr(rows.T)[0], fisher[:, band, :, band]
        block += _UNMEASURED_PRIOR * np.diag(block).max() * directions @ directions.T


def invert(fiducial: Fiducial, products: Array) -> Fisher:
    """`products` is shaped (spectrum, band, spectrum, l), and is overwritten. An indefinite F raises LinAlgError.

    The estimate and the windows use F as it was probed, so that every window sums to exactly 1 in its own band and to
    0 in the others. The covariance uses its symmetric part.
    """
    from scipy.linalg import cho_factor, cho_solve

    spectra, all_bands = products.shape[:2]
    lengths, shown_bands, parameters = fiducial.pairs.lengths, len(fiducial.model.ell), spectra * all_bands
    hidden = np.tile(fiducial.hidden, spectra)

    products *= lengths[..., None, None] * lengths / 4
    fisher_by_ell = products.reshape(parameters, spectra, -1)
    fisher = fiducial.summed(fisher_by_ell).reshape(parameters, parameters) + np.diag(_HIDDEN_PRIOR * hidden)
    _hold_unmeasured(fiducial, fisher.reshape(spectra, all_bands, spectra, all_bands))

    shown_columns = np.eye(parameters)[:, ~hidden]
    covariance = cho_solve(cho_factor((fisher + fisher.T) / 2), shown_columns)[~hidden]
    inverse = np.linalg.solve(fisher.T, shown_columns).T.reshape(spectra, shown_bands, parameters)
    gain = np.ascontiguousarray(inverse.reshape(spectra, shown_bands, spectra, all_bands) * lengths / 2)
    return Fisher(gain, covariance, windows_of(fiducial, inverse, fisher_by_ell))
