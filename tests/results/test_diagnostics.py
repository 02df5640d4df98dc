"""What the verdict on a run says, and when it says nothing."""

import re

import healpy as hp
import numpy as np
import pytest
from matplotlib import pyplot

import almanac
from almanac import Map, Model, toy
from helpers.support import power_law, run, small_model, unit_noise
from helpers.tomography import shear_maps, shear_spectra


def test_opposite_errors_in_two_maps_do_not_cancel():
    t, p = almanac.simulate(toy.cmb_spectra(16), 16, lmax=16, noise_std=30, seed=1).maps
    maps = [Map(t.data, noise_std=30 / np.sqrt(1.4)), Map(p.data, noise_std=30 / np.sqrt(0.8))]
    checks = run(Model(maps, lmax=16), draws=200).diagnostics()
    assert checks.chi2 == pytest.approx(checks.observed, rel=0.05)
    assert "χ² of T is too high" in checks.verdict
    assert "χ² of P is too low" in checks.verdict


@pytest.mark.long
def test_multipoles_far_above_the_noise_are_never_upper_limits():
    spectra = {("T", "T"): toy.cmb_spectra(16)["T", "T"]}
    for seed in range(12):
        sky = almanac.simulate(spectra, 8, noise_std=1, mask=toy.galactic_cut(8), seed=seed)
        assert not run(Model(sky.maps), draws=500, chains=2).diagnostics().upper_limits["T", "T"].any(), seed


@pytest.mark.parametrize("prior", ["flat", "matching"])
def test_five_bins_without_b_modes_read_as_upper_limits(prior):
    spectra = {pair: 3e9 * cl for pair, cl in toy.shear_spectra(32, 5).items()}
    sky = almanac.simulate(spectra, 16, noise_std=unit_noise(16), mask=toy.galactic_cut(16, 0.5), seed=1)
    result = run(Model(sky.maps, bands=[2, 18, 26, 33], cross="parity", prior=prior), draws=200, tune=150, chains=2)
    checks = result.diagnostics()
    assert all(checks.upper_limits[f"z{i}_B", f"z{i}_B"].all() for i in range(1, 6))
    assert not any(checks.upper_limits[f"z{i}_E", f"z{i}_E"].any() for i in range(1, 6))
    assert "z5_B×z5_B in every band" in checks.verdict
    e, b = almanac.plot.spectra(result, spectra=[("z5_E", "z5_E"), ("z5_B", "z5_B")]).axes
    limits = np.quantile(result.cl["z5_B", "z5_B"], 0.95, axis=(0, 1)) * result.ell * (result.ell + 1) / (2 * np.pi)
    (marks,) = [line for line in b.lines if line.get_label() == "95% limit"]
    np.testing.assert_allclose(marks.get_ydata(), limits)
    assert "95% limit" not in [line.get_label() for line in e.lines]
    pyplot.close("all")


@pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
def test_a_good_run_gets_no_warning():
    checks = almanac.sample(small_model(16), seed=1, progress=False).diagnostics()
    assert checks.ok
    assert np.median(checks.hanson) == pytest.approx(1, abs=0.05)
    assert "T: least observed place" in checks.map_modes


@pytest.mark.parametrize(("stated", "is_noted"), [(10, False), (0.01, True)])
def test_a_slow_run_asks_after_the_units_of_a_tiny_noise(stated, is_noted):
    spectra, mask = {("T", "T"): toy.cmb_spectra(16)["T", "T"]}, toy.galactic_cut(8)
    data = almanac.simulate(spectra, 8, noise_std=10, seed=1).maps[0].data
    checks = run(Model(Map(data, noise_std=stated, mask=mask)), draws=20, tune=20).diagnostics()
    assert not checks.ok
    assert ("check that the noise is in the data's units" in checks.verdict) == is_noted
    assert len(set(re.findall(r"draws=(\d+)", checks.verdict))) == 1


def test_a_short_run_is_flagged():
    with pytest.warns(almanac.AlmanacWarning, match=r"have not converged.*Run longer, with about draws=\d+"):
        almanac.sample(small_model(16), draws=20, seed=1, progress=False)


@pytest.mark.parametrize(
    ("factor", "message"),
    [(0.7, "too high.*understated.*by 1.[234]. or more"), (1.5, "too low.*overstated.*by 0.[67]")],
)
def test_a_wrong_noise_level_is_flagged(factor, message):
    (observed,) = small_model(16).maps
    wrong = almanac.Map(observed.data, noise_std=factor * unit_noise(16), mask=observed.mask)
    with pytest.warns(almanac.AlmanacWarning, match=message):
        almanac.sample(almanac.Model(wrong), seed=1, progress=False)


def test_power_above_lmax_is_flagged():
    sky = almanac.simulate({("T", "T"): power_law(32, 1)}, 16, noise_std=unit_noise(16), seed=1)
    assert "use tail=True" in run(almanac.Model(sky.maps, lmax=16), draws=200).diagnostics().verdict


def test_the_followed_place_lies_deep_in_the_mask():
    height = hp.pix2vec(16, np.arange(3072))[2]
    sky = almanac.simulate({("T", "T"): power_law(32, 1)}, 16, noise_std=unit_noise(16), mask=height < 0.5, seed=1)
    result = run(almanac.Model(sky.maps), draws=40, chains=1, map_samples=40)
    at_pole = result.maps["T"].samples[:, :4].mean(axis=1)
    assert np.corrcoef(result._record.chains[0].probes[:, 3], at_pole)[0, 1] > 0.95


def noisy_bins(stated=1.0, signs=(1, 1), signal=0.02, nside=16, f_sky=0.75, **options):
    theory, mask = shear_spectra(2 * nside, 4, signal), toy.galactic_cut(nside, f_sky)
    maps = shear_maps(theory, [np.where(mask, unit_noise(nside), np.inf)] * 4, 2 * nside, 0)
    maps = [Map(m.data * np.reshape(signs, (2, 1)), inv_var=m.inv_var / stated**2, name=m.name) for m in maps]
    return run(Model(maps, **options), draws=200, tune=150, chains=1).diagnostics()


@pytest.mark.filterwarnings("ignore:under this mask")
@pytest.mark.parametrize("options", [{"bands": 4, "cross": "parity"}, {"f_sky": 0.25}, {"prior": "matching", "q": 1}])
def test_the_priors_lift_is_blamed_on_neither_the_noise_nor_the_signs(options):
    checks = noisy_bins(**options)
    assert checks.chi2 < 0.96 * checks.observed
    assert "χ²" not in checks.verdict
    assert "sign of U" not in checks.verdict


def test_wrong_noise_and_wrong_signs_still_show_through_the_lift():
    assert noisy_bins(stated=1.15, bands=4, cross="parity").verdict.count("too low") == 4
    assert "z4_B is about as large as z4_E" in noisy_bins(signs=(1, -1), signal=3, f_sky=0.25).verdict


def test_real_b_modes_are_not_blamed_on_the_signs():
    spectra = dict.fromkeys([("E", "E"), ("B", "B")], power_law(32, 10))
    sky = almanac.simulate(spectra, 16, noise_std=unit_noise(16), mask=toy.galactic_cut(16), seed=1)
    assert "sign of U" not in run(Model(sky.maps), draws=100, chains=1).diagnostics().verdict
