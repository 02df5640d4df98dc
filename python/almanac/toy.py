"""Made-up spectra and a made-up galactic cut, so that examples run with no download. None is fit for science."""

import numpy as np

from almanac._base.checks import whole_number
from almanac._base.types import Array, BoolArray, Pair

__all__ = ["cmb_spectra", "galactic_cut", "shear_spectra"]


def _from_dl(dl: Array) -> Array:
    ell = np.arange(2, dl.size)
    return np.concatenate([[0.0, 0.0], 2 * np.pi * dl[2:] / (ell * (ell + 1))])


def cmb_spectra(lmax: int) -> dict[Pair, Array]:
    """TT, EE, BB and TE in µK², from l = 0, with roughly the CMB's levels and acoustic peaks."""
    ell = np.arange(whole_number("lmax", lmax, 2) + 1.0)
    phase = np.pi * (ell + 80) / 300
    envelope = 8200 * (1 - np.exp(-((ell / 135) ** 1.8))) * np.exp(-ell / 480)
    tt = 900 * np.exp(-ell / 1500) + envelope * (0.35 + 0.65 * np.cos(phase) ** 2)
    peaks = 40 * (ell / 900) ** 2 * np.exp(1 - (ell / 900) ** 2) * (0.3 + 0.7 * np.sin(phase) ** 2)
    ee = 0.04 * np.exp(-((ell / 7) ** 2)) + 0.002 + peaks
    bb = 0.1 * (ell / 1000) ** 2 * np.exp(1 - (ell / 1000) ** 2) + 1e-4
    te = 0.45 * np.sin(2 * phase) * np.sqrt(tt * ee)
    return {("T", "T"): _from_dl(tt), ("E", "E"): _from_dl(ee), ("B", "B"): _from_dl(bb), ("T", "E"): _from_dl(te)}


def shear_spectra(lmax: int, bins: int = 2) -> dict[Pair, Array]:
    """EE spectra, from l = 0, of strongly correlated redshift bins z1, z2, …, with no B modes."""
    ell = np.arange(whole_number("lmax", lmax, 2) + 1.0)
    depth = np.linspace(1, 0.4, whole_number("bins", bins, 1))[::-1]
    base = _from_dl(2.5e-5 * (ell / 100) ** 1.8 / (0.3 + (ell / 100) ** 1.1))
    return {
        (f"z{i + 1}_E", f"z{j + 1}_E"): base * depth[i] * depth[j] * (depth[i] / depth[j]) ** 0.15
        for i in range(bins)
        for j in range(i, bins)
    }


def galactic_cut(nside: int, f_sky: float = 0.75) -> BoolArray:
    """True outside a warped plane with a bulge, and outside holes for point sources that take 2% of the sky."""
    import healpy as hp

    if not 0 < f_sky <= 1:
        raise ValueError(f"f_sky is {f_sky}; give the fraction to keep, above 0 and at most 1")
    longitude, latitude = hp.pix2ang(nside, np.arange(12 * whole_number("nside", nside, 1) ** 2), lonlat=True)
    phi = np.radians(longitude)
    thickness = 1 + 1.2 * np.exp(3 * (np.cos(phi) - 1)) + 0.3 * np.sin(3 * phi + 1) + 0.15 * np.cos(7 * phi)
    clearance = np.abs(latitude - 3 * np.sin(2 * phi + 0.5)) / thickness
    for direction in np.random.default_rng(0).standard_normal((180, 3)):
        clearance[hp.query_disc(nside, direction, np.radians(1.2))] = 0
    return np.asarray(clearance >= np.quantile(clearance, 1 - f_sky))
