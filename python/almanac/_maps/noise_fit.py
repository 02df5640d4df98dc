"""Fits white noise of a given pattern, and smooth isotropic noise, to maps that hold no sky.

The maps' weighted pseudo-spectrum is linear in both. The isotropic part is a sum, with coefficients that are not
negative, of a few smooth spectra whose coupling by the weights is computed exactly.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from almanac import sht
from almanac._base.errors import warn
from almanac._base.types import Array, IntArray
from almanac._maps.pixel_map import PixelMap
from almanac._maps.templates import TemplateRemover

_KNEE_STEP, _BIN_GROWTH = 1.7, 1.15
_BUMP_STEP, _BUMP_WIDTH = 1.28, 0.2  # the width is in ln l
_REWEIGHTINGS = 8
_WORTHWHILE = 12.0  # the fall in deviance for which further terms are taken
_POOR_SIGMAS, _POOR_FRACTION = 5, 0.1  # a fit is poor if some bins are off by both


def _wigner_rows(x: Array, lmax: int, spin: int) -> Iterator[Array]:
    """d^l_ss at cos θ = x, for each l from 0; it is zero below l = s."""
    below, row = np.zeros_like(x), ((1 + x) / 2) ** spin
    for ell in range(lmax + 1):
        yield row * (ell >= spin)
        if ell >= spin:
            bend, back = (spin**2 / (ell * (ell + 1)), (ell**2 - spin**2) / ell) if ell else (0, 0)
            below, row = row, ((2 * ell + 1) * (x - bend) * row - back * below) * (ell + 1) / ((ell + 1) ** 2 - spin**2)


def _pseudo_spectrum(values: Array, lmax: int) -> Array:
    """One row for spin 0, and EE and BB for spin 2."""
    import healpy as hp

    alm = np.atleast_2d(sht.adjoint(values, lmax, 2 * (values.ndim - 1))) * (4 * np.pi / values.shape[-1])
    return np.array([hp.alm2cl(row) for row in alm])


def _coupled(spectra: Array, weight: Array, spin: int) -> Array:
    """The expected pseudo-spectra, from the product of the field's correlation function and the weights'."""
    from scipy.special import roots_legendre

    lmax = spectra.shape[1] - 1
    x, quadrature = roots_legendre(3 * lmax // 2 + 2)

    def correlation(rows: Array, own_spin: int) -> Array:
        total = np.zeros((len(rows), len(x)))
        for ell, d in enumerate(_wigner_rows(x, lmax, own_spin)):
            total += np.outer(rows[:, ell] * (2 * ell + 1) / (4 * np.pi), d)
        return total

    product = 2 * np.pi * quadrature * correlation(spectra, spin) * correlation(_pseudo_spectrum(weight, lmax), 0)
    return np.array([product @ d for d in _wigner_rows(x, lmax, spin)]).T


def _smooth_spectra(nside: int) -> tuple[Array, int]:
    """Falling ones, of which there are so many, and then bumps."""
    ell = np.maximum(np.arange(3.0 * nside), 1)
    knees = nside / _KNEE_STEP ** np.arange(np.log(nside / 1.5) / np.log(_KNEE_STEP))
    falling = [ell**-power for power in (1, 2, 3, 5)] + [1 / (1 + (ell / knee) ** 5) for knee in knees]
    peaks = 3 * nside / _BUMP_STEP ** np.arange(np.log(nside / 2) / np.log(_BUMP_STEP))
    bumps = [np.exp(-0.5 * (np.log(ell / peak) / _BUMP_WIDTH) ** 2) for peak in peaks]
    return np.array(falling + bumps) * (ell > 1), len(falling)


def _bin_edges(nside: int) -> IntArray:
    """Above 2·nside the grid distorts pseudo-spectra, so all that is left there makes one more bin."""
    edges = [2]
    while edges[-1] <= 2 * nside:
        edges.append(min(int(_BIN_GROWTH * edges[-1]) + 1, 2 * nside + 1))
    return np.array(edges)


def _fit(design: Array, measured: Array, modes: Array) -> tuple[Array, float]:
    """The coefficients of greatest likelihood, if each bin is a χ² of so many modes, and their deviance."""
    from scipy.optimize import lsq_linear

    expected = measured
    for step in range(_REWEIGHTINGS):
        scaled = design * np.sqrt(modes) / expected
        sizes = np.linalg.norm(scaled, axis=1)
        found = lsq_linear(scaled.T / sizes, measured * np.sqrt(modes) / expected, (0, np.inf), "bvls").x / sizes
        expected = found @ design if step == 0 else (expected + found @ design) / 2
    ratio = measured / (found @ design)
    return found, float(modes @ (ratio - 1 - np.log(ratio)))


def fit_noise(stated: PixelMap, nulls: Sequence[Array]) -> tuple[float, Array | None]:
    """The factor on the stated variances, and the spectra of the isotropic noise, if any is found."""
    nside, variance = stated.nside, np.atleast_2d(stated.variances()).mean(axis=0)
    weight = stated.mask / (variance + np.median(variance[stated.mask]) / 2)
    weight /= weight.max()
    root = np.sqrt(weight)
    cleaned, edges = TemplateRemover(stated, root), _bin_edges(nside)
    npix, top = weight.size, edges[-1] - 1
    counts = np.diff(np.append(edges**2, npix))

    def binned(spectra: Array) -> Array:
        """With a last bin of zero where the spectra end at the top."""
        sums = np.pad(spectra * (2 * np.arange(spectra.shape[-1]) + 1), ((0, 0), (0, 1)))
        return np.asarray(np.add.reduceat(sums, edges, axis=-1) / counts)

    def power(null: Array) -> Array:
        weighted = root * cleaned(root * null)
        smooth = sht.synthesis(sht.adjoint(weighted, top, stated.spin) * (4 * np.pi / npix), nside, stated.spin)
        bins = binned(_pseudo_spectrum(weighted, top))
        bins[:, -1] = 4 * np.pi * np.mean((weighted - smooth) ** 2) / counts[-1]
        return bins

    white = np.sum(weight**2 * variance) * 4 * np.pi / weight.size**2
    parts = np.mean([power(null) for null in nulls], axis=0) / white
    if not np.all(parts > 0):
        raise ValueError(
            "the splits are copies of each other, so their difference shows no noise; give independent ones"
        )
    modes = counts * np.mean(weight**2) ** 2 / np.mean(weight**4) * len(nulls) * len(parts)
    spectra, falling = _smooth_spectra(nside)
    design = np.vstack([np.ones(len(modes)), binned(_coupled(spectra, weight, stated.spin))])
    found, deviance = _fit(design[:1], parts.mean(axis=0), modes)
    for terms, needed in (1 + falling, _WORTHWHILE), (len(design), _WORTHWHILE + 2 * (len(spectra) - falling)):
        further, lower = _fit(design[:terms], parts.mean(axis=0), modes)
        if lower < deviance - needed:
            found, deviance = further, lower
    offsets = np.abs(parts / (found @ design[: len(found)]) - 1)
    poor = (offsets > _POOR_FRACTION) & (offsets * np.sqrt(modes / len(parts) / 2) > _POOR_SIGMAS) & (modes > 50)
    if poor.any():
        warn(
            f"the splits' difference is off its smooth, isotropic fit by up to {offsets[poor].max():.0%} near l = "
            f"{edges[np.argmax(poor.any(axis=0))]}; the noise may be striped or unequal in E and B, or sky may be left"
        )
    level = max(float(found[0]), 0.01 * float(parts.min()))  # the likelihood needs some white noise
    if len(found) == 1:
        return level, None
    return level, np.tile(white * found[1:] @ spectra[: len(found) - 1], (len(parts), 1))
