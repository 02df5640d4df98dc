"""Fiducials that are far off, malformed, or smoothed from earlier results."""

import warnings

import numpy as np
import pytest

import almanac
from almanac import toy
from almanac._quadratic.products import smoothing
from almanac._quadratic.products.smoothing import smooth_result
from helpers.band_cases import DL, shear
from helpers.support import power_law, run, small_model, unit_noise
from helpers.tomography import estimate, scores, shear_maps, shear_spectra, survey_noise

pytestmark = pytest.mark.filterwarnings(
    "error:the fiducial is far", "error:.*did not converge", "error:the smoothed fiducial"
)


@pytest.mark.parametrize("factor", [0.05, 20])
@pytest.mark.long
def test_a_far_fiducial_is_reported_and_its_band_powers_mend_it(factor):
    model, theory = small_model(16, bands=8), {("T", "T"): power_law(32, 1)}
    with pytest.warns(almanac.AlmanacWarning, match="fiducial is far from the data: for l = .* in T"):
        bands = estimate(model, {("T", "T"): factor * theory["T", "T"]})
    assert "far from the data" in repr(bands)
    np.testing.assert_allclose(estimate(model, bands).std["T", "T"], estimate(model, theory).std["T", "T"], rtol=0.25)


@pytest.mark.long
def test_a_fiducial_without_the_correlations_is_reported():
    theory = shear_spectra(32, 2, signal=30)
    maps = shear_maps(theory, survey_noise(16, 2), 32, 0)
    with pytest.warns(almanac.AlmanacWarning, match="far from the data"):
        estimate(almanac.Model(maps, bands=16, b_modes=False), {(a, b): cl for (a, b), cl in theory.items() if a == b})


@pytest.mark.long
def test_a_result_is_smoothed_and_its_lifted_b_modes_are_dropped():
    theory = shear_spectra(64, 2, signal=3)
    model = almanac.Model(shear_maps(theory, survey_noise(32, 2), 64, 0), bands=9, cross="parity")
    result = run(model, draws=300, tune=200, chains=2)
    smooth = smooth_result(result).spectra
    for pair, cl in theory.items():
        assert np.abs((smooth[pair] - cl) / (cl + 1))[10:].max() < 0.3  # of signal and noise
    assert not smooth["z1_B", "z1_B"].any()
    coarse = almanac.Model(shear_maps(theory, survey_noise(8, 2), 12, 0), lmax=12, bands=[2, 8, 13], cross="none")
    assert np.abs(scores(estimate(coarse, result), theory)).max() < 4
    with pytest.raises(ValueError, match="fiducial ends at l = 64, below lmax = 70"):
        estimate(almanac.Model(model.maps, lmax=70, bands=23), result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({("z1_E", "z1_E"): -DL}, r"\('z1_E', 'z1_E'\) is -0.166667 at l = 2"),
        ({("z1_E", "z2_E"): np.where(np.arange(17) == 5, np.nan, 0)}, "is nan at l = 5"),
        ({("z1_E", "z2_E"): 1e4 * DL}, "not positive semi-definite at l = 2, 3"),
        ({("z2_E", "z2_E"): DL[:10]}, "for each l from 0 to 16"),
        ({("z1_E", "z2E"): DL, ("z1_E", "z2_E"): None}, "which the model lacks"),
    ],
)
def test_a_bad_fiducial_is_refused(change, message):
    model, theory, _ = shear(2)
    with pytest.raises(ValueError, match=message):
        estimate(model, {pair: cl for pair, cl in (theory | change).items() if cl is not None})
    with pytest.raises(TypeError, match="fiducial is a ndarray"):
        estimate(model, DL)


ELL = np.arange(33)
PEAKED = {
    "a peak": 1 + 60 * np.exp(-0.5 * ((ELL - 12) / 2) ** 2),
    "a bump at low l": 0.2 + 700 * np.exp(-((ELL / 6) ** 2)) / np.maximum(ELL, 1),
    "a step": np.where(ELL < 18, 0.1, 50),
}


def peaked(name, seed):
    theory = {("T", "T"): PEAKED[name]}
    sky = almanac.simulate(theory, 16, noise_std=unit_noise(16), mask=toy.galactic_cut(16, 0.6), seed=seed)
    model = almanac.Model(sky.maps, bands=4)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", almanac.AlmanacWarning)
        return model, theory, estimate(model, {("T", "T"): PEAKED[name] / 4})


@pytest.mark.long
@pytest.mark.parametrize("name", PEAKED)
def test_estimating_again_finds_the_errors_of_a_peaked_spectrum(name):
    model, theory, rough = peaked(name, 1)
    ratios = estimate(model, estimate(model, rough)).std["T", "T"] / estimate(model, theory).std["T", "T"]
    assert np.all((ratios > 0.4) & (ratios < 2.5))  # the lowest band's own power scatters by that much
    assert np.median(ratios) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("levels", [(1e4, 1e2, 1), (1, 1e2, 1e2), (300, 200, 2)], ids=str)
def test_bands_that_fall_a_hundredfold_keep_their_errors_and_are_reported(levels):
    theory = {("T", "T"): np.append([0, 0], np.repeat(levels, [10, 6, 7]))}
    sky = almanac.simulate(theory, 12, noise_std=unit_noise(12), seed=1)
    model = almanac.Model(sky.maps, bands=[2, 12, 18, 25], band_shape="flat")
    right = estimate(model, theory)
    with pytest.warns(almanac.AlmanacWarning, match=r"too steep to smooth: at l = 1[28], .* change \d+-fold"):
        again = estimate(model, right)
    scatter = np.sqrt(2 / np.diff(model.band_edges**2))  # of one sky's power, on which the new errors rest
    assert np.all(np.abs(again.std["T", "T"] / right.std["T", "T"] - 1) < 3 * scatter)


def test_a_smoothed_fiducial_that_misses_its_bands_says_so(monkeypatch):
    monkeypatch.setattr(smoothing, "_MOST_REFINEMENTS", 1)
    monkeypatch.setattr(smoothing, "_CLIFF", np.inf)
    found = smoothing.smooth_estimate(peaked("a peak", 1)[2]._record).warning
    assert found.startswith("the smoothed fiducial does not fit the bands that it came from: for l = ")


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.long
def test_a_tail_that_is_far_off_is_taken_from_the_data(spin):
    pair, cl = ("E", "E") if spin else ("T", "T"), power_law(23, 50, -1)
    sky = almanac.simulate({pair: cl}, 12, lmax=23, noise_std=unit_noise(12), mask=toy.galactic_cut(12), seed=1)
    model = almanac.Model(sky.maps, lmax=13, bands=6, tail=True, cross="none")
    right = estimate(model, {pair: np.pad(cl, (0, 25))})
    for factor in 0, 1e3:
        bands = estimate(model, {pair: np.pad(np.where(np.arange(24) > 13, factor * cl, cl), (0, 25))})
        np.testing.assert_allclose(list(bands.std.values()), list(right.std.values()), rtol=0.15)
        ours, theirs = (b._record.response.fiducial.variances[0, 12:21] for b in (bands, right))
        assert np.abs(np.log(ours / theirs)).mean() < 0.5
