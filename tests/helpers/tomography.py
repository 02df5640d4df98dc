"""Shear surveys that healpy draws, and estimates of many skies that share one Fisher matrix."""

import healpy as hp
import numpy as np

import almanac
from helpers.outside_skies import gaussian_alm, ragged, synthesis
from helpers.support import unit_noise


def draw_alms(spectra, names, lmax, rng):
    """Correlated coefficients; absent spectra are zero."""
    zero = np.zeros(lmax + 1)
    cl = np.array([[spectra.get((a, b), spectra.get((b, a), zero))[: lmax + 1] for a in names] for b in names]).T
    values, vectors = np.linalg.eigh(cl)
    roots = (vectors * np.sqrt(values.clip(0))[:, None])[hp.Alm.getlm(lmax)[0]]
    return dict(zip(names, np.einsum("aij,ja->ia", roots, [gaussian_alm(zero + 1, rng) for _ in names]), strict=True))


def shear_spectra(lmax, bins, signal=1.0):
    """In units of the noise power. The deepest bin has the given signal-to-noise at lmax."""
    ell = np.maximum(np.arange(lmax + 1), 2)
    base, depth = signal * ((ell + 0.05 * lmax) / (1.05 * lmax)) ** -1.3, np.linspace(1, 0.3, bins)[::-1]
    return {
        (f"z{i + 1}_E", f"z{j + 1}_E"): base * depth[i] * depth[j] * (depth[i] / depth[j]) ** 0.15
        for i in range(bins)
        for j in range(i, bins)
    }


def survey_noise(nside, bins):
    """Each bin's deviation, from a count of galaxies that falls across a ragged 40% of the sky."""
    rng = np.random.default_rng(0)
    mask, slope = ragged(nside, rng), np.linspace(0.7, 1.3, 12 * nside**2)
    return [np.where(mask, unit_noise(nside) / np.sqrt(rng.poisson(30 * slope) / 30), np.inf) for _ in range(bins)]


def shear_maps(spectra, noises, lmax, seed, **options):
    rng, nside = np.random.default_rng([1, seed]), round(np.sqrt(noises[0].size / 12))
    names = [f"z{i + 1}" for i in range(len(noises))]
    alms, maps = draw_alms(spectra, [f"{name}_{part}" for name in names for part in "EB"], lmax, rng), []
    for name, noise in zip(names, noises, strict=True):
        sky = synthesis([alms[f"{name}_E"], alms[f"{name}_B"]], nside)
        sky += np.where(noise < np.inf, noise, 0) * rng.standard_normal(sky.shape)
        maps.append(almanac.Map(sky, noise_std=noise, name=name, **options))
    return maps


def estimate(model, fiducial, **options):
    return almanac.estimate(model, fiducial, **{"seed": 1, "progress": False, **options})


def scores(bands, truth):
    """Each band power's offset from its expectation in σ, shaped (spectrum, band)."""
    zero = np.zeros(bands.model.lmax + 1)
    expected = {pair: window @ truth.get(pair, zero)[: len(zero)] for pair, window in bands.windows.items()}
    return np.array([(bands.cl[pair] - expected[pair]) / bands.std[pair] for pair in bands.cl])
