"""Maps from catalogues."""

import healpy as hp
import numpy as np
import pytest

import almanac
from helpers.support import run


def positions(count, rng):
    return rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-0.3, 1, count)))


@pytest.mark.parametrize("inverse_variance", [False, True])
def test_shear_noise_matches_the_scatter_of_the_pixels(inverse_variance):
    rng = np.random.default_rng(2)
    ra, dec = positions(40_000, rng)
    weights = rng.uniform(0.05, 1, ra.size)
    e1, e2 = 0.3 * rng.standard_normal((2, ra.size)) / np.sqrt(weights if inverse_variance else 1)
    observed = almanac.shear_map(ra, dec, e1 + 2, e2 + 3, nside=32, signs=(1, -1), weights=weights)
    pulls = ((observed.data - [[2], [-3]]) * np.sqrt(observed.inv_var))[:, observed.mask]
    sparse = observed.inv_var[observed.mask] < np.median(observed.inv_var[observed.mask])
    assert [pulls[:, sparse].std(), pulls[:, ~sparse].std()] == pytest.approx([1, 1], abs=0.035)
    assert observed.f_sky == pytest.approx(0.65, abs=0.02)


def shear_run(signs):
    """Galaxies round a mass at (40°, 30°), stretched tangentially, with e1 along RA and x pointing west."""
    rng = np.random.default_rng(3)
    ra, dec = positions(100_000, rng)
    lon, lat, centre = np.radians(ra - 40), np.radians(dec), np.radians(30)
    north, west = (
        np.cos(lat) * np.sin(centre) - np.sin(lat) * np.cos(centre) * np.cos(lon),
        np.cos(centre) * np.sin(lon),
    )
    distance = np.arccos(np.sin(lat) * np.sin(centre) + np.cos(lat) * np.cos(centre) * np.cos(lon))
    shape = -3 * distance**2 * np.exp(-(distance**2) / 0.08) * np.exp(2j * np.arctan2(north, west))
    e1, e2 = [shape.real, shape.imag] + 0.05 * rng.standard_normal((2, ra.size))
    observed = almanac.shear_map(ra, dec, e1, e2, nside=16, signs=signs, shape_noise=0.05)
    return run(almanac.Model(observed, lmax=20, cross="none", bands=3), draws=100, tune=300)


def test_a_mass_gives_a_peak_of_convergence_and_the_wrong_sign_is_noticed():
    right, wrong = shear_run((-1, 1)), shear_run((-1, -1))
    kappa = right.maps["kappa"].mean
    assert hp.rotator.angdist(hp.pix2ang(16, np.argmax(np.abs(kappa))), np.radians([60, 40])) < 0.07
    assert kappa.max() > 10 * np.abs(right.maps["B"].mean[right.model.maps[0].mask]).mean()
    assert "sign of U" not in right.diagnostics().verdict
    assert "sign of U" in wrong.diagnostics().verdict


def test_density_and_shot_noise():
    rng = np.random.default_rng(4)
    ra, dec = positions(1_000_000, rng)
    cover = np.where(hp.pix2vec(16, np.arange(3072))[2] > 0, rng.uniform(0.3, 1, 3072), 0)
    seen = rng.random(ra.size) < cover[hp.ang2pix(16, ra, dec, lonlat=True)] + 0.5 * (dec < -5)
    observed = almanac.density_map(ra[seen], dec[seen], cover, weights=rng.uniform(0.1, 2, seen.sum()))
    assert np.array_equal(observed.mask, cover > 0)
    assert (observed.data * np.sqrt(observed.inv_var))[observed.mask].std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dec": [0, 100]}, "degrees from -90 to 90.*row 1 has 100"),
        ({"e1": [np.nan, 0]}, "e1 must be finite"),
        ({"e2": [0]}, "one value for each galaxy"),
        ({"weights": [1, -1]}, "not negative"),
        ({"signs": (0, 1)}, "1 or -1"),
        ({"ra": [0, 180]}, "give shape_noise"),
    ],
)
def test_bad_catalogues(options, message):
    good = {"ra": [10, 10], "dec": [5, 5], "e1": [0, 0.1], "e2": [0, 0.1], "nside": 4, "signs": (1, 1)}
    with pytest.raises(ValueError, match=message):
        almanac.shear_map(**good | options)
