"""Six skies that span the easy and the hard. The noise power is 1 at unit depth, so spectra are signal-to-noise."""

import healpy as hp
import numpy as np

import almanac

NAMES = ("noisy", "polarised", "shear", "clean", "patch", "uneven")


def make(name, nside, seed=0):
    lmax, npix = 2 * nside, 12 * nside**2
    ell = np.arange(lmax + 1)
    red = lmax * (lmax + 1) / np.maximum(ell * (ell + 1), 1)
    x, _, z = hp.pix2vec(nside, np.arange(npix))
    ecliptic_z = 0.5 * z + 0.866 * x
    galaxy = almanac.toy.galactic_cut(nside, 0.62)
    scan = (1.002 - ecliptic_z**2) ** -0.5
    galaxies = np.random.default_rng(seed).poisson(30, npix) / 30
    two_bins = {("a_E", "a_E"): 0.3 * red**0.6, ("a_E", "b_E"): 0.49 * red**0.6, ("b_E", "b_E"): red**0.6}
    spectra, depth = {
        "noisy": ({("T", "T"): 0.1 * red}, galaxy),
        "clean": ({("T", "T"): 10 * red}, galaxy),
        "uneven": ({("T", "T"): 0.1 * red}, galaxy * scan / scan.mean()),
        "patch": ({("T", "T"): 0.5 * red**0.5}, ecliptic_z > 0.76),
        "polarised": ({("E", "E"): 15 * red**0.4, ("B", "B"): 0.1 * red**0}, galaxy),
        "shear": (two_bins, (abs(z) > 0.42) * (abs(ecliptic_z) > 0.26) * galaxies),
    }[name]
    with np.errstate(divide="ignore"):
        noise = np.sqrt(npix / (4 * np.pi) / depth)
    return almanac.Model(almanac.simulate(spectra, nside, noise_std=noise, seed=seed).maps)
