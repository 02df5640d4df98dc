"""Galaxy catalogues from GLASS, through shear_map and density_map, with and without the tail.

Two bins have lognormal density and convergence, all correlated, with power up to 8·nside. The galaxies' positions are
Poisson draws from the density, and the same galaxies carry the shapes.
"""

import sys
from functools import cache

import glass
import healpy as hp
import numpy as np

import almanac
from helpers.outside_skies import ragged, synthesis
from helpers.support import run
from many_skies import over_skies, print_biases, summary

NSIDE, FINE, EDGES = 32, 128, [2, 13, 22, 31, 40, 49]
ELL = np.arange(8 * NSIDE + 1)
SHAPE = (np.maximum(ELL, 2) / 48) ** -1.2 * (ELL > 0)
TO_SHEAR = (ELL + 2) * np.maximum(ELL - 1, 0) / np.maximum(ELL * (ELL + 1), 1)  # EE over the convergence's power
PER_PIXEL, SHAPE_NOISE = 60, 0.26
NAMES = ("d1", "d2", "z1_E", "z2_E")
# At l = 48: 3 and 5 times the shot noise, and 1 and 3 times the shape noise.
POWER = 4 * np.pi / (12 * NSIDE**2 * PER_PIXEL) * np.array([3, 5, SHAPE_NOISE**2, 3 * SHAPE_NOISE**2])
CORRELATION = np.array([[1, 0.2, 0.2, 0.4], [0.2, 1, 0.1, 0.3], [0.2, 0.1, 1, 0.8], [0.4, 0.3, 0.8, 1]])
COVARIANCE = CORRELATION * np.sqrt(np.outer(POWER, POWER))
FIELDS = [glass.grf.Lognormal(shift) for shift in (1, 1, 0.4, 0.6)]


@cache
def gaussian_spectra():
    spectra = [COVARIANCE[i, j] * SHAPE for i, j in glass.spectra_indices(len(NAMES))]
    return glass.solve_gaussian_spectra(FIELDS, spectra)


def true_spectra():
    """GLASS's maps hold pixel averages, so the sky behind them has their power over its nearly Gaussian window."""
    window = np.exp(-ELL * (ELL + 1) * hp.nside2pixarea(FINE) / 11.5)
    pairs = [(0, 0), (1, 1), (0, 1), (2, 2), (3, 3), (2, 3)]
    return {(NAMES[i], NAMES[j]): COVARIANCE[i, j] * SHAPE / window * TO_SHEAR ** (i > 1) for i, j in pairs}


def catalogue_maps(seed):
    rng = np.random.default_rng(seed)
    visible = ragged(FINE, rng, holes=0.03) * hp.ud_grade(1.0 * (rng.random(12 * NSIDE**2) > 0.05), FINE)
    cover = hp.ud_grade(visible, NSIDE)
    cover *= cover > 0.5
    *densities, first, second = glass.generate(FIELDS, gaussian_spectra(), FINE, rng=rng)
    maps = []
    for number, (delta, kappa) in enumerate(zip(densities, (first, second), strict=True), start=1):
        per_arcmin2 = PER_PIXEL / hp.nside2pixarea(NSIDE, degrees=True) / 3600
        batches = list(glass.positions_from_delta(per_arcmin2, delta, vis=visible, rng=rng))
        ra, dec = (np.concatenate([batch[i] for batch in batches]) for i in (0, 1))
        e_modes = hp.almxfl(
            hp.map2alm(kappa, ELL[-1], iter=1), np.sqrt(TO_SHEAR)
        )  # GLASS would download weights for this
        gamma = synthesis([e_modes, 0 * e_modes], FINE)
        intrinsic = glass.ellipticity_intnorm(ra.size, SHAPE_NOISE, rng=rng, xp=np)
        e = glass.galaxy_shear(ra, dec, intrinsic, kappa, *gamma, reduced_shear=False)
        maps.append(almanac.density_map(ra, dec, cover, name=f"d{number}"))
        maps.append(
            almanac.shear_map(ra, dec, e.real, e.imag, nside=NSIDE, signs=(1, 1), mask=cover > 0, name=f"z{number}")
        )
    return maps


def analyse(seed):
    maps, found = catalogue_maps(seed), []
    for tail in None, False:
        options = {
            "bands": EDGES,
            "band_shape": SHAPE + (ELL < 2),
            "cross": "parity",
            "prior": "matching",
            "tail": tail,
        }
        result = run(
            almanac.Model(maps, lmax=EDGES[-1] - 1, **options), draws=250, tune=150, chains=1, threads=1, seed=seed
        )
        checks = result.diagnostics()
        chi2 = [value / count for value, count in checks.map_chi2.values()]
        limits = [checks.upper_limits[name, name].mean() for name in ("z1_B", "z2_B", "z2_E")]
        found.append((summary(result, true_spectra()), chi2, "χ²" in " ".join(checks.problems), limits))
    return found


if __name__ == "__main__":
    skies, worst = over_skies(analyse, int(sys.argv[1]) if sys.argv[1:] else 100), []
    for title, runs in zip(("With the tail", "Without it"), zip(*skies, strict=True), strict=True):
        summaries, chi2, flagged, limits = zip(*runs, strict=True)
        worst.append(print_biases(title, summaries, EDGES))
        print(f"χ² for each value of d1, z1, d2, z2: {np.mean(chi2, axis=0).round(3)}; flagged in {sum(flagged)} skies")
        print(f"Bands read as upper limits in z1's BB, z2's BB and z2's EE: {np.mean(limits, axis=0).round(3)}")
    assert worst[0] < 0.5
