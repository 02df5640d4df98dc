"""Band powers of pure-E catalogues with no pixels, on the DES and KiDS footprints with holes and uneven weights.

The skies have power up to 10·lmax, and ducc0 evaluates them at the galaxies. A case's skies share their galaxies, and
so the Fisher matrix and the noise that were measured for the first. NaMaster, if it is there, gets the same catalogues.
The arguments are the number of skies, and those of the cases to run.
"""

import sys
from functools import cache, partial
from importlib.util import find_spec
from itertools import pairwise

import glass
import healpy as hp
import numpy as np
from scipy import stats

import almanac
from helpers import surveys
from helpers.outside_skies import gaussian_alm
from helpers.point_cases import field_at
from helpers.tomography import estimate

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


def survey_of(survey, kind):
    """The galaxies, and a function that draws a sky's E modes. A lognormal one is drawn given their density."""
    shared, holes = np.random.default_rng(1), surveys.with_holes(survey)
    if kind == "Gaussian":
        return surveys.galaxies(holes, GALAXIES[survey], shared), partial(gaussian_alm, EE)
    most, (density, kappa, cross) = 5, gaussian_spectra()
    drawn = gaussian_alm(density, shared)
    delta = FIELDS[0](hp.alm2map(drawn, FINE), (2 * ELL + 1) @ density / (4 * np.pi))
    rows = ra, dec, _ = np.array(surveys.galaxies(holes, most * GALAXIES[survey], shared))
    kept = most * shared.random(ra.size) < 1 + delta[hp.ang2pix(FINE, ra, dec, lonlat=True)] * (kind == "clustered")
    slope = cross / np.where(density > 0, density, np.inf)

    def draw(rng):
        gaussian = hp.alm2map(hp.almxfl(drawn, slope) + gaussian_alm(np.maximum(kappa - slope * cross, 0), rng), FINE)
        convergence = FIELDS[1](gaussian, (2 * ELL + 1) @ kappa / (4 * np.pi))
        return hp.almxfl(hp.map2alm(convergence, ELL[-1], iter=0), TO_SHEAR)

    return rows[:, kept], draw


def analyse(survey, signal, kind, count):
    """Each sky's offsets in σ, shaped (sky, ours or NaMaster's, EE or BB, band), and its BB test's probability."""
    (ra, dec, weights), draw = survey_of(survey, kind)
    area = 4 * np.pi * surveys.with_holes(survey).mean()
    noise = np.sqrt(EE[LMAX] / signal * weights.sum() ** 2 / (weights @ weights) / area)  # a row stands for many
    first, peers, scores, chances = None, [], [], []
    if find_spec("pymaster"):
        from catalogue_peer import CataloguePeer

        peers = [CataloguePeer(EDGES, EE)]
    for rng in np.random.default_rng([22, number := CASES.index((survey, signal, kind))]).spawn(count):
        alm = draw(rng)
        shapes = field_at([alm, 0 * alm], ra, dec, 1e-5) + rng.normal(0, noise, (2, ra.size))
        observed = almanac.shear_map(ra, dec, *shapes, lmax=LMAX, signs=(1, 1), weights=weights)
        if first is None:
            model = almanac.Model(observed, bands=EDGES, band_shape=np.maximum(EE, EE[2] * (ELL < 2)), cross="parity")
            first = estimate(model, {("E", "E"): EE}, threads=1, seed=number)
        bands = first.apply(observed, threads=1)
        expected = bands.windows["E", "E"] @ EE[: LMAX + 1]
        ours = [bands.cl["E", "E"] - expected, bands.cl["B", "B"]]
        theirs = [expected * peer.offsets(ra, dec, shapes, weights) for peer in peers]
        scores.append(np.array([ours, *theirs]) / list(bands.std.values()))
        chances.append(bands.null_tests["BB"].pte)
    return np.array(scores), chances


def row(label, values):
    print(f"  {label}:", " | ".join(", ".join(f"{value:+.2f}" for value in part) for part in values), flush=True)


CASES = [(survey, signal, "Gaussian") for survey in ("kids", "des") for signal in (0.3, 10)]
CASES += [("kids", 10, "lognormal"), ("kids", 0.3, "clustered"), ("kids", 10, "clustered")]

if __name__ == "__main__":
    count, *chosen = [int(argument) for argument in sys.argv[1:]] or [100]
    print("In our σ, for EE and then BB, in the bands", *(f"{low}–{high - 1}" for low, high in pairwise(EDGES)))
    for case in [CASES[i] for i in chosen] or CASES:
        scores, chances = analyse(*case, count)
        print(*case, f"has BB probabilities that are uniform with p = {stats.kstest(chances, 'uniform').pvalue:.2f}")
        row("mean offset", scores[:, 0].mean(axis=0))
        row("scatter", scores[:, 0].std(axis=0))
        if scores.shape[1] > 1:
            gaps = scores[:, 0] - scores[:, 1]
            row("ours less NaMaster's", gaps.mean(axis=0))
            row("its error", gaps.std(axis=0) / np.sqrt(count))
            row("NaMaster's scatter", scores[:, 1].std(axis=0))
