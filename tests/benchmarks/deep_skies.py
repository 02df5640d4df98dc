"""Temperature skies, in µK, whose signal-to-noise reaches 1e5 to 1e7 on large scales."""

import healpy as hp
import numpy as np

import almanac
from helpers.surveys import DATA

NAMES = ("smica", "planck", "planck-uneven", "paper")


def smica(seed=0):
    """The real Planck map at nside 128, with 2 µK a pixel added as analyses of low multipoles do."""
    sky = hp.read_map(DATA / "planck_smica_n128.fits", dtype=float)
    sky += 2 * np.random.default_rng(seed).standard_normal(sky.size)
    observed = almanac.Map(sky, mask=DATA / "planck_mask_n128.fits", noise_std=2, fwhm_arcmin=60, pixwin=True)
    return almanac.Model(observed, lmax=383)


def made_up(name, nside, seed=0):
    """The multipoles of a full-size experiment, compressed into lmax = 2·nside."""
    full_lmax, fwhm_arcmin, noise_arcmin = (1024, 0, 13.74) if name == "paper" else (2048, 7.3, 33)
    ell = np.maximum(np.linspace(0, full_lmax, 2 * nside + 1), 2)
    spectrum = np.interp(ell, np.arange(full_lmax + 1), almanac.toy.cmb_spectra(full_lmax)["T", "T"])
    beam = np.exp(-((ell * np.radians(fwhm_arcmin / 60)) ** 2) / (16 * np.log(2)))
    x, _, z = hp.pix2vec(nside, np.arange(12 * nside**2))
    depth = (1.002 - (0.5 * z + 0.866 * x) ** 2) ** (-0.5 if name == "planck-uneven" else 0)
    noise = noise_arcmin / hp.nside2resol(nside, arcmin=True) * np.sqrt(depth.mean() / depth)
    mask = almanac.toy.galactic_cut(nside)
    return almanac.Model(
        almanac.simulate({("T", "T"): spectrum}, nside, noise_std=noise, mask=mask, beam=beam, seed=seed).maps
    )


def make(name, nside):
    return smica() if name == "smica" else made_up(name, nside)
