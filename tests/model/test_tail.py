"""The tail, on skies with power far above lmax that healpy draws."""

import healpy as hp
import numpy as np
import pytest
from scipy import stats

import almanac
from almanac import Map, Model
from helpers.marks import study
from helpers.outside_skies import averaged_sky, gaussian_alm
from helpers.point_cases import field_at, scattered
from helpers.support import power_law, run, small_model

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")


def top_band(spin, edges, seed, tail):
    """Its offset from the sky's own power, its σ, and the diagnostics."""
    spectrum, top = power_law(128, 10 * (128 / edges[-1]) ** -1.2, -1.2), np.arange(edges[-2], edges[-1])
    observed, realised = averaged_sky(16, spin, spectrum, seed)
    truth = np.average(realised[top] / spectrum[top], weights=2 * top + 1)
    options = {"bands": edges, "band_shape": spectrum, "cross": "none", "prior": "matching", "tail": tail}
    result = run(Model(observed, lmax=edges[-1] - 1, **options), draws=200, tune=200, chains=1)
    draws = result.cl[result.model.spectra[0]][0, :, -1] / spectrum[result.ell[-1]]
    return np.median(draws) - truth, draws.std(), result.diagnostics()


SKIES = [(0, [2, 14, 25]), study(2, [2, 14, 25]), study(0, [2, 6, 9])]


@pytest.mark.long
@pytest.mark.parametrize(("spin", "edges"), SKIES)
def test_the_tail_leaves_the_top_band_unbiased(spin, edges):
    offsets, sigmas, checks = zip(*(top_band(spin, edges, seed, tail=True) for seed in range(80)), strict=True)
    assert stats.sem(offsets) < 0.12 * np.mean(sigmas)
    assert abs(np.mean(offsets)) < 3 * stats.sem(offsets)
    assert np.mean([check.chi2 / check.observed for check in checks]) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(("spin", "edges"), SKIES)
def test_without_it_the_top_band_is_high_and_the_verdict_says_so(spin, edges):
    offsets, sigmas, checks = zip(*(top_band(spin, edges, seed, tail=False) for seed in range(4)), strict=True)
    assert np.mean(offsets) > np.mean(sigmas)
    assert all("use tail=True" in check.verdict for check in checks)
    assert "χ²" not in top_band(spin, edges, 0, tail=True)[2].verdict


def test_catalogues_get_the_tail_and_results_leave_it_out():
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform(0, 360, 50_000), np.degrees(np.arcsin(rng.uniform(-1, 1, 50_000)))
    density = almanac.density_map(ra, dec, np.ones(768))
    assert [Model(density).tail, Model(density.regrade(4)).tail, Model(density, tail=False).tail] == [True, True, False]
    assert not small_model().tail
    result = run(Model(density, bands=[2, 8, 13, 17]), draws=200)
    assert not result.diagnostics().aliased["density", "density"].any()  # there is only shot noise
    assert almanac.Likelihood(result).lmax == result.table()["lmax"].max() == 16
    assert np.abs(hp.map2alm(result.maps["density"].samples[0], 20, iter=9)[17:21]).max() < 1e-4


def test_the_tail_always_has_a_band_and_needs_the_channels_beams():
    zeros = np.zeros((2, 768))
    many = Model([Map(zeros, noise_std=1, name=f"z{i}") for i in range(70)], lmax=16, bands=[2, 17], tail=True)
    assert "1 hidden band, up to l = 28" in repr(many)  # the first try, 22, has too few modes for 140 components
    with pytest.warns(almanac.AlmanacWarning, match="ends at l = 16.*channels share reaches 22"):
        Model([Map(zeros, noise_std=1, beam=np.ones(17)), Map(zeros, noise_std=1)], tail=True)


@pytest.mark.parametrize(("signal", "reach"), [(0, 560 + 128), (1e-7, 700)])
def test_only_a_faint_catalogue_gets_the_short_tail(signal, reach):
    rng = np.random.default_rng(0)
    ra, dec = scattered(400_000, rng, (0, 60), (-8, 8))
    alm = gaussian_alm(power_law(900, signal, -1.2), rng)
    shapes = field_at([alm, 0 * alm], ra, dec, 1e-5) + rng.normal(0, 0.27, (2, ra.size))
    assert Model(almanac.shear_map(ra, dec, *shapes, lmax=560, signs=(1, 1)), bands=140)._record.reach == reach
