"""Skies and noise that healpy draws, with what the model's own simulator lacks."""

import healpy as hp
import numpy as np

import almanac
from helpers.support import unit_noise


def gaussian_alm(cl, rng):
    ell, m = hp.Alm.getlm(len(cl) - 1)
    real, imaginary = rng.standard_normal((2, ell.size))
    return np.sqrt(cl[ell] * (ell > 1)) * np.where(m > 0, (real + 1j * imaginary) / np.sqrt(2), real)


def synthesis(alms, nside):
    """One set of coefficients gives a scalar map, and two give Q and U."""
    lmax = hp.Alm.getlmax(len(alms[0]))
    return np.array(hp.alm2map_spin(alms, nside, 2, lmax)) if len(alms) == 2 else hp.alm2map(alms[0], nside)


def ragged(nside, rng, holes=0.05):
    """About 40% of the sky, with a wavy edge and holes of one pixel."""
    x, y, z = hp.pix2vec(nside, np.arange(12 * nside**2))
    return (x + 0.2 * np.sin(5 * np.arctan2(z, y)) * np.hypot(y, z) > 0.15) & (rng.random(x.size) > holes)


def averaged_sky(nside, spin, spectrum, seed):
    """Power up to 8·nside, in E alone for spin 2, averaged into pixels. The noise power is about 1."""
    rng = np.random.default_rng(seed)
    alm = gaussian_alm(spectrum[: 8 * nside + 1], rng)
    data = almanac.Map(synthesis([alm, 0 * alm][: 1 + spin // 2], 4 * nside), noise_std=1).regrade(nside).data
    noise = unit_noise(nside) / np.sqrt(rng.poisson(30, 12 * nside**2) / 30)
    data = data + noise * rng.standard_normal(data.shape)
    return almanac.Map(data, noise_std=noise, mask=ragged(nside, rng), pixwin=True), hp.alm2cl(alm)


def red_noise(nside, knee):
    """As a multiple of the white noise's power."""
    return (np.maximum(np.arange(3 * nside), 2) / knee) ** -2.5 * (np.arange(3 * nside) > 1)


def splits(sky, depth, noise_cl, rng, shares=(0.5, 0.5), stated=1.3):
    """Their mean has white noise of power 1/depth, and `noise_cl`. Each states a deviation too high by `stated`."""
    nside, parts = hp.npix2nside(depth.size), []
    with np.errstate(divide="ignore"):
        deviation = unit_noise(nside) / np.sqrt(depth)
    for share in shares:
        noise = synthesis([gaussian_alm(noise_cl, rng) for _ in range(sky.ndim)], nside)
        noise += np.where(depth > 0, deviation, 0) * rng.standard_normal(sky.shape)
        parts.append(almanac.Map(sky + noise / np.sqrt(share), noise_std=stated * deviation / np.sqrt(share)))
    return parts
