"""Null tests of any spectra, of B against spin-0 fields, and of a catalogue's half-difference."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import almanac
from helpers.outside_skies import gaussian_alm, ragged, synthesis
from helpers.point_cases import field_at, scattered
from helpers.support import power_law, unit_noise
from helpers.tomography import draw_alms, estimate

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
LMAX, NSIDE = 12, 8
CL = power_law(LMAX, 1, -1)
THEORY = {("lens", "lens"): CL, ("T", "T"): CL, ("z_E", "z_E"): CL, ("lens", "z_E"): 0.8 * CL}


def maps(seed, turned=False):
    rng, mask, noise = np.random.default_rng(seed), ~ragged(NSIDE, np.random.default_rng(0)), unit_noise(NSIDE)
    alms = draw_alms(THEORY, ["lens", "T", "z_E", "z_B"], LMAX, rng)
    shear = [alms["z_E"], alms["lens"] if turned else alms["z_B"]]
    skies = {"lens": [alms["lens"]], None: [alms["T"]], "z": shear}
    return [
        almanac.Map(rng.normal(synthesis(own, NSIDE), noise), noise_std=noise, mask=mask, name=name)
        for name, own in skies.items()
    ]


@cache
def first():
    return estimate(almanac.Model(maps(0), lmax=LMAX, bands=[2, 9, 13]), THEORY)


def test_any_spectra_are_tested_against_zero_by_their_own_covariance():
    bands, spectra = first().select(lmin={("T", "lens"): 9}), [("T", "lens"), ("z_E", "T")]
    values, test = bands.table(spectra)["cl"], bands.null_test(spectra)
    assert (test.chi2, test.dof) == (pytest.approx(values @ np.linalg.solve(bands.covariance(spectra), values)), 3)
    assert test.pte == pytest.approx(stats.chi2.sf(test.chi2, 3), abs=0.03)
    assert bands.null_test(spectra * 2) == test == bands.select(spectra).null_test()
    assert bands.null_test(("lens", "z_E")).pte < 1e-3
    with pytest.raises(KeyError, match="left out by select"):
        bands.select(spectra).null_test(("T", "T"))
    with pytest.raises(ValueError, match="spectra is empty"):
        bands.null_test([])
    with pytest.raises(KeyError, match="spectra is 'BB'; give a pair"):
        bands.null_test("BB")


@pytest.mark.filterwarnings("ignore:the fiducial is far")
def test_the_summary_tests_b_against_each_spin_0_field():
    bands = first().apply(maps(0, turned=True))
    assert list(bands.null_tests) == ["BB", "EB", "lens×B", "TB"]
    assert bands.null_tests["lens×B"] == bands.null_test(("lens", "z_B"))
    assert bands.null_tests["lens×B"].pte < 1e-3 < first().null_tests["lens×B"].pte
    assert "lens×B null test" in repr(bands)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the fiducial is far")
def test_their_probabilities_are_uniform():
    skies = [first().apply(maps(seed), threads=1) for seed in range(1, 101)]
    for spectra in ("lens", "z_B"), [("T", "lens"), ("T", "z_E")]:
        assert stats.kstest([sky.null_test(spectra).pte for sky in skies], "uniform").pvalue > 1e-3


@pytest.mark.parametrize("resolution", [{"lmax": 16}, {"nside": 16}])
@pytest.mark.parametrize("shape_noise", [None, 0.27])
def test_a_half_difference_is_noise_alone_and_gets_no_warning(resolution, shape_noise):
    rng = np.random.default_rng(0)
    ra, dec = scattered(30_000, rng, (0, 250), (-50, 40))
    alm = gaussian_alm(power_law(40, 5e-6, -1.3), rng)
    shapes = field_at([alm, 0 * alm], ra, dec, 1e-6) + rng.normal(0, 0.27, (2, ra.size))
    halves = rng.choice([-1, 1], ra.size)
    difference = almanac.shear_map(ra, dec, *halves * shapes, signs=(1, 1), shape_noise=shape_noise, **resolution)
    bands = estimate(almanac.Model(difference, lmax=16, bands=[2, 10, 17]), {("E", "E"): np.zeros(17)})
    assert bands.null_test().dof == 6
    assert bands.null_test().pte > 1e-3
    assert "warning" not in repr(bands)
