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
