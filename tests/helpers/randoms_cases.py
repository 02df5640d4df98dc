"""Galaxies and randoms under an uneven selection, with weights, from skies that ducc0 evaluates."""

import numpy as np

import almanac
from helpers.point_cases import field_at, scattered

REGION = {"lon": (0, 260), "lat": (-50, 60)}
_MOST_DENSITY = 3


def randoms(count, rng, **region):
    """About so many: ra, dec and weights. The selection runs from 0.4 to 1."""
    ra, dec = scattered(rng.poisson(count / 0.7), rng, **REGION | region)
    found = rng.random(ra.size) < 0.7 + 0.3 * np.sin(np.radians(3 * ra))
    return ra[found], dec[found], rng.gamma(11, 1 / 11, found.sum())


def galaxies(count, rng, alm=None, **region):
    """As `randoms`, times 1 + δ."""
    if alm is None:
        return randoms(count, rng, **region)
    rows = ra, dec, _ = np.array(randoms(_MOST_DENSITY * count, rng, **region))
    return tuple(rows[:, _MOST_DENSITY * rng.random(ra.size) < 1 + field_at([alm], ra, dec, 1e-6)[0]])


def density(galaxy_rows, random_rows, lmax=8, **options):
    ra, dec, weights = galaxy_rows
    return almanac.density_map(ra, dec, **{"weights": weights, "randoms": random_rows, "lmax": lmax} | options)
