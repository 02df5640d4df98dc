"""Small fields anywhere on the true sphere, with skies that ducc0 evaluates there."""

from functools import cache

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord

import almanac
from helpers.outside_skies import gaussian_alm
from helpers.point_cases import field_at
from helpers.support import power_law


def offset_by(centre, east, north):
    """By degrees along great circles, and by astropy's geometry."""
    angle, distance = np.arctan2(east, north) * units.rad, np.hypot(east, north) * units.deg
    places = SkyCoord(*centre, unit="deg").directional_offset_by(angle, distance)
    return places.ra.deg, places.dec.deg


def in_field(centre, count, rng, radius, height=None):
    """Evenly over a disc, or over the part of it that is a strip of that height, tilted by 30°."""
    along, across = rng.uniform(-1, 1, (2, 2 * count)) * [[radius], [radius if height is None else height / 2]]
    inside = np.flatnonzero(np.hypot(along, across) < radius)[:count]
    offsets = (along + 1j * across)[inside] * np.exp(1j * np.pi / 6)
    return offset_by(centre, offsets.real, offsets.imag)


CENTRE, RADIUS, LMAX, EDGES, NOISE = (359.0, -50.0), 8.0, 107, [32, 64, 108], 0.02
EE = power_law(2 * LMAX, 6e-9, -1.3)


@cache
def small_field():
    """The columns of a shear catalogue across ra = 0, which takes a zoom of 4, and its sky's E modes."""
    rng = np.random.default_rng(0)
    (ra, dec), modes = (
        in_field(CENTRE, 8000, rng, RADIUS),
        gaussian_alm(EE[: LMAX + 20] * (np.arange(LMAX + 20) > 1), rng),
    )
    return (ra, dec, *rng.normal(field_at([modes, 0 * modes], ra, dec), NOISE)), modes


def small_map(columns=None, **options):
    options = {"lmax": LMAX, "signs": (1, 1), "patch": almanac.Patch(*CENTRE, RADIUS + 0.01), **options}
    return almanac.shear_map(*(columns or small_field()[0]), **options)
