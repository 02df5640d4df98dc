"""Mock shear catalogues on a footprint like Euclid's: 38% of the sky, away from the Galaxy and the ecliptic."""

import healpy as hp
import numpy as np

import almanac
from helpers.point_cases import field_at, scattered
from helpers.tomography import draw_alms

F_SKY, SHAPE_NOISE = 0.38, 0.26


def inside(ra, dec):
    vectors = hp.ang2vec(ra, dec, lonlat=True)
    galactic_pole, ecliptic_pole = hp.ang2vec(np.array([192.86, 270.0]), np.array([27.13, 66.56]), lonlat=True)
    return (np.abs(vectors @ galactic_pole) > 0.45) & (np.abs(vectors @ ecliptic_pole) > 0.26)


def positions(count, rng):
    found = []
    while sum(part.shape[1] for part in found) < count:
        places = np.array(scattered(min(3 * count, 1 << 21), rng))
        found.append(places[:, inside(*places)])
    return np.hstack(found)[:, :count]


def spectra(bins, count, lmax, signal, top, knee=0):
    """C_l ∝ l^−1.3 up to `top`, which levels off below a knee.

    The deepest bin, of so many galaxies, has that signal-to-noise at lmax.
    """
    noise_power, depth = SHAPE_NOISE**2 * 4 * np.pi * F_SKY / count, np.linspace(1, 0.3, bins)[::-1]
    base = signal * noise_power * ((np.maximum(np.arange(top + 1), 2) + knee) / (lmax + knee)) ** -1.3
    return {
        (f"z{i + 1}_E", f"z{j + 1}_E"): base * depth[i] * depth[j] * (depth[i] / depth[j]) ** 0.15
        for i in range(bins)
        for j in range(i, bins)
    }


def wide_model(lmax=192, bins=3, signal=0.1, seed=0):
    """A model and its spectra: 30 galaxies for each mode, and seven logarithmic bands, the top ones mostly noise."""
    rng, count, top = np.random.default_rng(seed), int(30 * F_SKY * (lmax + 1) ** 2), 2 * lmax
    truth, names = spectra(bins, count, lmax, signal, top), [f"z{i + 1}" for i in range(bins)]
    alms, maps = draw_alms(truth, [f"{name}_E" for name in names], top, rng), []
    for name, alm in zip(names, alms.values(), strict=True):
        ra, dec = positions(count, rng)
        shapes = field_at([alm, 0 * alm], ra, dec, 1e-6) + rng.normal(0, SHAPE_NOISE, (2, count))
        maps.append(almanac.shear_map(ra, dec, *shapes, lmax=lmax, signs=(1, 1), name=name))
    edges = np.append(2, np.geomspace(max(lmax / 12, 6), lmax + 1, 7).round().astype(int))
    return almanac.Model(maps, bands=edges, cross="parity"), truth
