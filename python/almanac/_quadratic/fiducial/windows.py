"""Band-power windows: the mean of the estimate is F⁻¹ times the Fisher matrix between bands and single multipoles."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from almanac._base.types import Array, IntArray
from almanac._model.symmetric import by_band
from almanac._quadratic.fiducial.spectra import Fiducial

_ORDER = 2  # of the polynomials


@dataclass(frozen=True, eq=False)
class Windows:
    """How the band powers follow the spectra from l = 2 to lmax. They are zero below lmin, as above lmax.

    Each follows its own spectrum by multipole. It follows the others only where they depart from the bands' shape, and
    that response is kept for a low order of polynomial within each band.
    """

    own: Array  # (spectrum, band, l)
    polynomials: Array  # (l, term): they take a term's coefficient from a spectrum that has the first one's shape
    term_bands: IntArray
    others: Array  # (spectrum, band, spectrum, term)


def _polynomials(edges: IntArray) -> tuple[Array, IntArray]:
    """Orthonormal in each band, in ln l, without the constant. Shaped (l, term), with each term's band."""
    from scipy.linalg import block_diag

    blocks = []
    for low, high in pairwise(edges):
        along = np.log(np.arange(low, high) / low) / np.log(high / low)
        powers = np.vander(along, min(_ORDER + 1, high - low), increasing=True)
        blocks.append(np.linalg.qr(powers)[0][:, 1:])
    return np.pad(block_diag(*blocks), ((edges[0] - 2, 0), (0, 0))), np.repeat(
        np.arange(len(blocks)), [block.shape[1] for block in blocks]
    )


def windows_of(fiducial: Fiducial, inverse: Array, fisher_by_ell: Array) -> Windows:
    """W = ∂Ĉ/∂C_l = (∂Ĉ/∂θ) F⁻¹ F_l (∂θ_l/∂C_l), where a band's C_l is shape_l · T θ Tᵀ.

    `inverse` is the rows of F⁻¹, shaped (spectrum, band, parameter). `fisher_by_ell` is F_l, shaped
    (parameter, spectrum, l), and is overwritten.
    """
    pairs, edges, count = fiducial.pairs, fiducial.model.band_edges, fiducial.model.lmax - 1
    bases, shapes = fiducial.bases[fiducial.shown], fiducial.spectrum_shapes[:, :count]

    theta_by_cl = pairs.congruences(np.asarray(np.linalg.inv(bases))) * pairs.lengths.T  # (band, spectrum, spectrum)
    for (low, high), jacobian in zip(pairwise(edges - 2), theta_by_cl, strict=True):
        fisher_by_ell[..., low:high] = jacobian.T @ fisher_by_ell[..., low:high]
    fisher_by_cl = fisher_by_ell[..., :count]
    fisher_by_cl[..., : edges[0] - 2] = 0
    to_values = by_band(pairs.congruences(bases) / pairs.lengths, inverse)  # (spectrum, band, parameter)

    own = np.array([rows @ fisher_by_cl[:, spectrum] for spectrum, rows in enumerate(to_values)])
    polynomials, term_bands = _polynomials(edges)
    others = np.tensordot(to_values, fisher_by_cl @ polynomials, 1)
    for spectrum in range(len(others)):
        others[spectrum, :, spectrum] = 0  # `own` has that in full
    return Windows(own / shapes[:, None], polynomials / shapes[0, :, None], term_bands, others)
