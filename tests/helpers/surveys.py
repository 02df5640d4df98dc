"""The footprints of DES and KiDS, or made-up ones like them, with holes and uneven depth."""

import os
from functools import cache
from pathlib import Path

import healpy as hp
import numpy as np

import almanac
from helpers.point_cases import scattered
from helpers.support import unit_noise
from helpers.tomography import shear_maps, shear_spectra

DATA = Path(os.environ.get("ALMANAC_DATA", Path(__file__).parents[3] / "shared" / "data"))
HOLES_NSIDE = 1024


def footprint(survey, nside):
    if (path := DATA / f"footprint_{survey}_n128.fits.gz").exists():
        return hp.ud_grade(hp.read_map(path, dtype=float), nside) > 0.5
    ra, dec = hp.pix2ang(nside, np.arange(12 * nside**2), lonlat=True)
    if survey == "des":
        return ((ra + 30) % 360 < 110) & (dec > -62) & (dec < -5)
    return ((abs(ra - 190) < 38) & (abs(dec) < 5)) | (((ra + 32) % 360 < 85) & (abs(dec + 31) < 5))


@cache
def with_holes(survey, radii=(0.1, 0.5)):
    """A tenth of the area is lost to discs whose radii, in degrees, lie in a range."""
    rng, kept = np.random.default_rng(0), footprint(survey, HOLES_NSIDE)
    inside, lost = np.flatnonzero(kept), 0
    while lost < 0.105 * inside.size:
        radius = np.radians(np.exp(rng.uniform(*np.log(radii))))
        disc = hp.query_disc(HOLES_NSIDE, hp.pix2vec(HOLES_NSIDE, rng.choice(inside)), radius)
        kept[disc], lost = False, lost + disc.size
    return kept


def depth(ra, dec):
    """From 0.5 to 1, in tiles about two degrees wide and over tens of degrees."""
    tiles = np.random.default_rng(1).random(12 * 32**2)[hp.ang2pix(32, ra, dec, lonlat=True)]
    return 0.5 + 0.25 * tiles + 0.125 * (1 + np.sin(np.radians(9 * ra)))


def galaxies(kept, count, rng):
    """Positions and weights of about so many. Both follow the depth."""
    top, bottom = hp.pix2ang(HOLES_NSIDE, np.flatnonzero(kept)[[0, -1]], lonlat=True)[1]
    band = (min(np.sin(np.radians(top + 0.1)), 1) - np.sin(np.radians(bottom - 0.1))) / 2
    ra, dec = scattered(int(count * band / kept.mean() / 0.75), rng, lat=(bottom - 0.1, top + 0.1))
    inside = kept[hp.ang2pix(HOLES_NSIDE, ra, dec, lonlat=True)]
    ra, dec = ra[inside], dec[inside]
    found = rng.random(ra.size) < (level := depth(ra, dec))
    return ra[found], dec[found], level[found] * rng.uniform(0.4, 1.6, found.sum())


def des_like(nside, bins, seed=0):
    """Maps and their spectra: shear bins on the DES footprint with ragged depth, and an S/N of 0.2 at 2·nside."""
    rng, kept, spectra = np.random.default_rng(0), footprint("des", nside), shear_spectra(2 * nside, bins, 0.2)
    kept &= rng.random(kept.size) > 0.05
    noises = [np.where(kept, unit_noise(nside) / np.sqrt(rng.gamma(10, 0.1, kept.size)), np.inf) for _ in range(bins)]
    return shear_maps(spectra, noises, 2 * nside, seed), spectra


def des_y1():
    """Two bins of real shear at nside 32, and a rough theory."""
    with np.load(DATA / "des_y1_shear_n32.npz") as file:
        pairs = enumerate(zip(file["q_u"], file["inv_var"], strict=True), 1)
        maps = [almanac.Map(q_u, inv_var=weights, name=f"z{i}", pixwin=True) for i, (q_u, weights) in pairs]
    return maps, almanac.toy.shear_spectra(128, 2)


SKIES = {  # footprint, spin, maps, S/N at lmax, bands, nside
    "kids-3": ("kids", 2, 3, 0.2, 8, 128),
    "kids-5": ("kids", 2, 5, 0.2, 8, 128),
    "lensing": ("kids", 2, 1, 0.5, 8, 256),
    "des-4": ("des", 2, 4, 0.2, 16, 128),
    "kids-deeper": ("kids", 2, 1, 3, 8, 128),
    "deep-patch": ("kids", 0, 1, 100, 8, 128),
}


def small_survey(name, band_shape="flat", nside=None):
    """A model, and its spectra: flat within each band, and falling as l^−1.2. The data see 60 modes of the first."""
    survey, spin, count, signal, bands, usual = SKIES[name]
    rng, nside = np.random.default_rng(0), nside or usual
    lmax, npix, strengths = 2 * nside, 12 * nside**2, np.arange(1, count + 1) / count
    depths = np.tile(footprint(survey, nside) * rng.gamma(10, 0.1, npix) * (rng.random(npix) > 0.05), (count, 1))
    spacing = np.geomspace if name == "lensing" else np.linspace
    edges = np.append(2, spacing(np.sqrt(60 / np.mean(depths[0] > 0)), lmax + 1, bands).astype(int))
    if name == "kids-3":  # each map has weights of its own, and the first lacks a part of the footprint
        depths *= rng.gamma(10, 0.1, depths.shape)
        depths[0] *= hp.pix2vec(nside, np.arange(npix))[1] > -0.3
    cl = np.append([0, 0], np.repeat(signal * ((edges[1:] + edges[:-1]) / 2 / lmax) ** -1.2, np.diff(edges)))
    mixing = (0.97 * np.exp(-(np.subtract.outer(strengths, strengths) ** 2) / 2) + 0.03 * np.eye(count)) * np.outer(
        strengths, strengths
    )
    names = [f"z{i + 1}" + "_E" * bool(spin) for i in range(count)]
    spectra = {(names[i], names[j]): mixing[i, j] * cl for i in range(count) for j in range(i, count)}
    with np.errstate(divide="ignore"):
        noises = unit_noise(nside) / np.sqrt(depths)
    if spin:
        maps = shear_maps(spectra, noises, lmax, 0)
    else:
        maps = almanac.simulate(spectra, nside, noise_std=noises[0], seed=0).maps
    return almanac.Model(maps, bands=edges, band_shape=band_shape, cross="parity"), spectra
