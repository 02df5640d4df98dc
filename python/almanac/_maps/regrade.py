"""Averages a map into coarser pixels."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from almanac._base.checks import whole_number
from almanac._base.types import Array, IntArray
from almanac._maps.beam import pixel_window
from almanac._maps.pixel_map import PixelMap

Kind = TypeVar("Kind", bound=np.generic)


def _children(fine: int, coarse: int) -> IntArray:
    """Shaped (coarse pixel, child), in RING numbers. Each base pixel is a square grid, whatever the nside."""
    import healpy as hp

    parents = hp.vec2pix(coarse, *hp.pix2vec(fine, np.arange(12 * fine**2)))
    return np.asarray(np.argsort(parents, kind="stable").reshape(12 * coarse**2, -1))


def _turns(fine: int, coarse: int, children: IntArray) -> Array:
    """Twice the angle by which north turns on the way from each child to its parent's centre."""
    import healpy as hp

    theta, phi = hp.pix2ang(fine, children)
    theta0, phi0 = (angle[:, None] for angle in hp.pix2ang(coarse, np.arange(len(children))))
    half = (phi - phi0) / 2
    return np.asarray(
        4 * np.arctan2(np.sin(half) * np.cos((theta + theta0) / 2), np.cos(half) * np.cos((theta - theta0) / 2))
    )


def regraded(observed: PixelMap, nside: int) -> PixelMap:
    """Plain means over whole pixels: weights or gaps within one would give it a window of its own."""
    fine, nside = observed.nside, whole_number("nside", nside, 1)
    if fine % nside:
        why = "finer pixels would share their noise" if nside > fine else "pixels would straddle each other"
        raise ValueError(f"nside is {nside}, which does not divide the map's {fine}, so {why}; choose one that does")
    if nside == fine:
        return observed
    children = _children(fine, nside)
    kept, count = np.asarray(observed.mask[children].all(axis=1)), children.shape[1]
    if not kept.any():
        raise ValueError(f"no pixel at nside {nside} is wholly observed; choose a higher nside")
    maps = np.concatenate([observed.data[None], observed.templates])[..., children]
    covariance = observed.full_covariance()[..., children]
    if observed.spin:
        turn = _turns(fine, nside, children)
        cos, sin = np.cos(turn), np.sin(turn)
        maps = np.stack([cos * maps[:, 0] - sin * maps[:, 1], sin * maps[:, 0] + cos * maps[:, 1]], axis=1)
        qq, qu, uu = covariance
        uneven = ((qq - uu) / 2 + 1j * qu) * np.exp(2j * turn)  # this part of the covariance has spin 4
        covariance = np.array([(qq + uu) / 2 + uneven.real, uneven.imag, (qq + uu) / 2 - uneven.real])
    means = maps.mean(axis=-1) * kept
    beam = observed.beam if observed.beam.pixwin else replace(observed.beam, pixwin=True, sampled_at=fine)
    noise_cl = None
    if observed.noise_cl is not None:
        lmax = min(observed.noise_cl.shape[1] - 1, 4 * nside)
        window = np.array(pixel_window(nside, lmax, observed.spin))[2:] / pixel_window(fine, lmax, observed.spin)[2:]
        noise_cl = observed.noise_spectra(lmax) * np.append([0, 0], window**2)
    coarse = replace(observed, data=means[0], templates=means[1:], beam=beam, missing=0, noise_cl=noise_cl)
    return coarse.with_covariance(covariance.mean(axis=-1) / count, kept)


def at_centres(values: NDArray[Kind], nside: int) -> NDArray[Kind]:
    """A map's values at the centres of another resolution's pixels."""
    import healpy as hp

    if (own := hp.npix2nside(values.size)) == nside:
        return values
    return np.asarray(values[hp.vec2pix(own, *hp.pix2vec(nside, np.arange(12 * nside**2)))])
