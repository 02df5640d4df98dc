"""Small models for the tests of band powers."""

from functools import cache

import healpy as hp
import numpy as np

import almanac
from almanac import toy
from helpers import amplitude_tilt
from helpers.outside_skies import synthesis
from helpers.support import power_law, unit_noise
from helpers.tomography import draw_alms, estimate, shear_maps, shear_spectra, survey_noise

NSIDE, LMAX, EDGES = 8, 16, [2, 8, 12, 17]
DL = 1 / np.maximum(np.arange(LMAX + 1) * np.arange(1, LMAX + 2), 1)


def cmb(depth=1.0, seed=0):
    """T in two channels, and P, with beams, uneven noise and templates. `depth` scales T's signal-to-noise."""
    rng, beams = np.random.default_rng(seed), [np.exp(-(np.arange(LMAX + 1) ** 2) / w) for w in (400, 900, 600)]
    tt, ee = power_law(LMAX, 3 * depth), power_law(LMAX, 1, -1)
    theory = {("T", "T"): tt, ("E", "E"): ee, ("T", "E"): 0.6 * np.sqrt(tt * ee), ("B", "B"): 0.1 * ee}
    alms, maps = draw_alms(theory, "TEB", LMAX, rng), []
    for names, beam, f_sky in zip(("T", "T", "EB"), beams, (0.7, 0.6, 0.65), strict=True):
        sky = synthesis([hp.almxfl(alms[name], beam) for name in names], NSIDE)
        noise, templates = unit_noise(NSIDE) * rng.uniform(0.6, 1.6, sky.shape), rng.standard_normal((2, *sky.shape))
        data = sky + noise * rng.standard_normal(sky.shape) + 50 * templates[0]
        maps.append(
            almanac.Map(data, noise_std=noise, mask=toy.galactic_cut(NSIDE, f_sky), beam=beam, templates=templates)
        )
    return almanac.Model(maps, bands=EDGES), theory, beams


def shear(bins=3, seed=0, **choices):
    theory, templates = shear_spectra(LMAX, bins), np.random.default_rng(5).standard_normal((2, 2, 12 * NSIDE**2))
    maps = shear_maps(theory, survey_noise(NSIDE, bins), LMAX, seed, templates=templates)
    return almanac.Model(maps, **{"bands": EDGES, **choices}), theory, None


@cache
def two_bins():
    model, theory, _ = shear(2)
    return estimate(model, theory), theory


@cache
def cmb_bands():
    case = amplitude_tilt.make("T+E", 8, seed=0, bands=3)
    return case, estimate(case.model, case.theory(0.1, 0))


@cache
def galaxy_bands():
    density = almanac.simulate({("d", "d"): power_law(16, 1)}, 8, noise_std=unit_noise(8), seed=1).maps
    theory = shear_spectra(12, 2)
    maps = [*density, *shear_maps(theory, survey_noise(8, 2), 12, 0)]
    return estimate(almanac.Model(maps, lmax=12, bands=[2, 9, 13]), theory | {("d", "d"): power_law(12, 1)})


@cache
def with_every_stage():
    """A model and a fiducial whose estimate measures its tail, cuts its solves and takes several rounds of probes."""
    cl, mask = power_law(72, 0.1, -1), toy.galactic_cut(24, 0.3)
    sky = almanac.simulate({("E", "E"): cl}, 24, lmax=71, noise_std=unit_noise(24), mask=mask, seed=1)
    return almanac.Model(sky.maps, lmax=60, bands=12, tail=True), {("E", "E"): cl * np.where(np.arange(73) > 60, 50, 1)}
