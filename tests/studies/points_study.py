"""Band powers of pure-E catalogues with no pixels, on the DES and KiDS footprints with holes and uneven weights.

The skies have power up to 10·lmax, and ducc0 evaluates them at the galaxies. A group of skies shares its galaxies, and
so the Fisher matrix and the noise that were measured for the first of them.
"""

import sys
from functools import cache, partial
from itertools import chain, pairwise

import glass
import healpy as hp
import numpy as np
from scipy import stats

import almanac
from helpers import surveys
from helpers.outside_skies import gaussian_alm
from helpers.point_cases import field_at
from helpers.tomography import estimate, estimate_again
from many_skies import over_skies

LMAX, EDGES, GALAXIES, FINE = 128, [2, 40, 70, 100, 129], {"kids": 100_000, "des": 300_000}, 512
ELL = np.arange(10 * LMAX + 1)
SHAPE = ((ELL + 10) / (LMAX + 10)) ** -1.3 * (ELL > 1)
EE = 4e-9 * SHAPE
TO_SHEAR = np.sqrt((ELL + 2) * np.maximum(ELL - 1, 0) / np.maximum(ELL * (ELL + 1), 1))
FIELDS = [glass.grf.Lognormal(), glass.grf.Lognormal(0.03)]


@cache
def gaussian_spectra():
    """Of a density of sources, and of a convergence that is 30% correlated with it."""
    kappa = 4e-9 * ((ELL + 10) / (LMAX + 10)) ** -1.3 * (ELL > 0)
    return glass.solve_gaussian_spectra(FIELDS, [1000 * kappa, kappa, 0.3 * np.sqrt(1000) * kappa])


def sky_and_galaxies(survey, kind, group, rng):
    shared, holes = np.random.default_rng([1, group]), surveys.with_holes(survey)
    if kind == "Gaussian":
        return gaussian_alm(EE, rng), *surveys.galaxies(holes, GALAXIES[survey], shared)
    fields, most = glass.generate(FIELDS, gaussian_spectra(), FINE, rng=shared), 5
    delta = next(fields)
    ra, dec, weights = surveys.galaxies(holes, most * GALAXIES[survey], shared)
    kept = most * shared.random(ra.size) < 1 + delta[hp.ang2pix(FINE, ra, dec, lonlat=True)] * (kind == "clustered")
    shared.bit_generator.state = rng.spawn(1)[
        0
    ].bit_generator.state  # the convergence is drawn afresh, given the density
    return hp.almxfl(hp.map2alm(next(fields), ELL[-1], iter=0), TO_SHEAR), ra[kept], dec[kept], weights[kept]


def catalogue(survey, signal, kind, group, seed):
    """Each galaxy stands for many, with the shape noise that gives the signal-to-noise at lmax."""
    rng = np.random.default_rng([22, group, seed])
    alm, ra, dec, weights = sky_and_galaxies(survey, kind, group, rng)
    area = 4 * np.pi * surveys.with_holes(survey).mean()
    noise = np.sqrt(EE[LMAX] / signal * weights.sum() ** 2 / (weights @ weights) / area)
    return ra, dec, field_at([alm, 0 * alm], ra, dec, 1e-6) + rng.normal(0, noise, (2, ra.size)), weights


def group_of(case, group, count):
    """Yields each sky's catalogue and band powers."""
    first = None
    for seed in range(count):
        ra, dec, shapes, weights = rows = catalogue(*case, group, seed)
        observed = almanac.shear_map(ra, dec, *shapes, lmax=LMAX, signs=(1, 1), weights=weights)
        if first is None:
            model = almanac.Model(observed, bands=EDGES, band_shape=np.maximum(EE, EE[2] * (ELL < 2)), cross="parity")
            first = estimate(model, {("E", "E"): EE}, seed=group, threads=1)
        yield rows, estimate_again(first, [observed])


def offsets(bands):
    return np.array([bands.cl["E", "E"] - bands.windows["E", "E"] @ EE[: LMAX + 1], bands.cl["B", "B"]])


def analyse(case, count, group):
    found = [bands for _, bands in group_of(case, group, count)]
    return [(offsets(bands) / list(bands.std.values()), bands.null_tests["BB"].pte) for bands in found]


CASES = [(survey, signal, "Gaussian") for survey in ("kids", "des") for signal in (0.3, 10)]
CASES += [("kids", signal, kind) for signal in (0.3, 10) for kind in ("lognormal", "clustered")]

if __name__ == "__main__":
    groups, count, *chosen = [int(argument) for argument in sys.argv[1:]] or [4, 40]
    print("Mean offsets in σ of EE, then BB, in the bands", *(f"{low}–{high - 1}" for low, high in pairwise(EDGES)))
    for case in [CASES[i] for i in chosen] or CASES:
        scores, chances = map(np.array, zip(*chain(*over_skies(partial(analyse, case, count), groups)), strict=True))
        means = [", ".join(f"{offset:+.2f}" for offset in row) for row in scores.mean(axis=0)]
        summary = (
            f"{scores[:, 0].std():.2f}, {scores[:, 1].std():.2f}",
            f"{stats.kstest(chances, 'uniform').pvalue:.2f}",
        )
        print("|", " | ".join(map(str, [*case, *means, *summary])), "|", flush=True)
