"""The quadratic estimate, against dense algebra and over skies that healpy draws."""

import pickle
import re
import signal
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from scipy import stats

import almanac
from almanac._quadratic.fiducial import probes
from almanac._quadratic.solving import band_sums, core, estimator, noise_bias
from helpers import noise_cases
from helpers.band_cases import DL, EDGES, LMAX, NSIDE, cmb, shear, two_bins
from helpers.dense import Dense
from helpers.dense_estimate import dense_estimate
from helpers.marks import long, study
from helpers.support import power_law, small_model, unit_noise
from helpers.tomography import estimate, scores, shear_maps, shear_spectra, survey_noise

pytestmark = pytest.mark.filterwarnings("error:the fiducial is far", "error:.*did not converge")


CASES = {"T+E+B": cmb, "deep": lambda: cmb(depth=1e5), "shear": shear}


@cache
def solved(name):
    model, theory, beams = CASES[name]()
    fiducial = {pair: 1.1 * cl for pair, cl in theory.items()}
    return model, fiducial, dense_estimate(Dense(model, beams), fiducial, EDGES, DL)


def assert_agree(bands, dense, sigmas, fraction):
    count, errors = len(bands.ell), dense.errors[:, : len(bands.ell)]
    shown = np.arange(dense.values.size) % dense.values.shape[1] < count
    assert np.abs((list(bands.cl.values()) - dense.values[:, :count]) / errors).max() < sigmas
    assert np.abs(list(bands.std.values()) / errors - 1).max() < fraction
    misfit = (bands.covariance() - dense.covariance[np.ix_(shown, shown)]) / np.outer(errors, errors)
    assert np.abs(misfit).max() < fraction
    ours, theirs = (
        np.array(w) * bands.model._record.shapes[0][: bands.model.lmax + 1]
        for w in (list(bands.windows.values()), dense.own_windows[:, :count, : bands.model.lmax + 1])
    )
    assert np.abs(ours - theirs).max() < fraction  # each window sums to 1


@pytest.mark.parametrize("name", [long(name) if name == "deep" else name for name in CASES])
def test_random_probes_match_dense_algebra(name, monkeypatch):
    monkeypatch.setattr(probes, "_EXACT_WITHIN", 0)
    colours, choose = [], probes.band_colours
    monkeypatch.setattr(estimator, "band_colours", lambda *given: colours.append(choose(*given)) or colours[-1])
    model, fiducial, dense = solved(name)
    bands = estimate(model, fiducial)
    assert_agree(bands, dense, 0.15, 0.02)
    assert np.all(colours[0] < np.diff(np.square(EDGES)))  # no band was probed mode by mode


@pytest.mark.long
@pytest.mark.parametrize("signal", [0.01, study(100)])  # the control variate does nearly all, and little
def test_the_noise_bias_has_no_offset_and_its_scatter_is_in_the_covariance(signal, monkeypatch):
    monkeypatch.setattr(probes, "_EXACT_WITHIN", 0)
    monkeypatch.setattr(estimator, "band_colours", lambda *_: np.array([76]))  # all but exact
    monkeypatch.setattr(noise_bias, "_MOST_PROBES", 16)
    theory, templates = {("T", "T"): power_law(8, signal, 0)}, np.random.default_rng(0).standard_normal((40, 192))
    (sky,) = almanac.simulate(theory, 4, noise_std=unit_noise(4), seed=1).maps
    observed = almanac.Map(
        sky.data, noise_std=unit_noise(4) * np.linspace(0.3, 3, 192), mask=np.arange(192) < 110, templates=templates
    )
    model = almanac.Model(observed, bands=[2, 9], band_shape="flat")
    dense = dense_estimate(Dense(model), theory, [2, 9], np.ones(9))
    runs = [estimate(model, theory, seed=seed) for seed in range(100)]
    offsets = [(bands.cl["T", "T"][0] - dense.values[0, 0]) / dense.errors[0, 0] for bands in runs]
    assert abs(np.mean(offsets)) < 4 * stats.sem(offsets) < 0.1
    for name in "_FIRST_PROBES", "_MOST_PROBES":
        monkeypatch.setattr(noise_bias, name, 160)
    falls = [bands.covariance() - estimate(model, theory, seed=bands.seed).covariance() for bands in runs[:12]]
    assert np.mean(falls) / dense.covariance.item() == pytest.approx(0.9 * np.var(offsets), rel=0.5, abs=1e-4)


@pytest.mark.parametrize(("signal", "lowest_exact"), [(3, False), (0.3, True), (300, False)])
@pytest.mark.long
def test_cut_solves_match_dense_algebra(signal, lowest_exact, monkeypatch):
    monkeypatch.setattr(probes, "_EXACT_WITHIN", 0)
    monkeypatch.setattr(probes, "_CHEAP_COEFFICIENTS", 0)
    monkeypatch.setattr(band_sums, "_EXACT_SHARE", 9 * lowest_exact)
    if signal == 3:  # one pair of solves has to do
        monkeypatch.setattr(band_sums, "_SCATTER_OVER_CHANGE", 0)
    tasks, do = [], core.Core.run
    monkeypatch.setattr(core.Core, "run", lambda *given: tasks.append(given[2]) or do(*given))
    theory, edges, ell = shear_spectra(34, 1, signal), [2, 12, 20, 28, 35], np.arange(35)
    model = almanac.Model(shear_maps(theory, survey_noise(16, 1), 34, 0), lmax=34, bands=edges)
    bands = estimate(model, theory)
    dense = dense_estimate(Dense(model), theory, edges, 1 / np.maximum(ell * (ell + 1), 1))
    assert_agree(bands, dense, 0.35, 0.03)
    assert {task.cut for task in tasks if (task.kind, task.band, task.round) == ("band", 0, 0)} == {19}
    assert max(task.end for task in tasks if (task.kind, task.cut) == ("traces", 19)) >= 16


def test_a_small_model_is_probed_mode_by_mode_and_is_exact():
    model, fiducial, dense = solved("T+E+B")
    assert_agree(estimate(model, fiducial), dense, 0.005, 0.002)


@pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
@pytest.mark.parametrize("name", ["noise_cl", "noise_cl without B", "covariance", "tail", "together"])
def test_the_options_for_real_skies_match_dense_algebra(name):
    model, *observed = noise_cases.CASES[name]()
    reference = noise_cases.with_hidden_bands(model, *observed)
    theory = {(c, c): power_law(reference.model.lmax, 4, -1.5) for c in model.components}
    bands = estimate(model, theory)
    fiducial = bands._record.response.fiducial
    dense = dense_estimate(reference, theory, fiducial.edges, np.append([1, 1], fiducial.shapes[0]))
    assert_agree(bands, dense, 0.02, 0.01)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the fiducial is far")  # by chance, in a few of them
def test_many_skies_are_unbiased_and_their_null_tests_are_uniform():
    bands, theory = two_bins()
    skies = [bands.apply(shear(2, seed)[0].maps) for seed in range(1, 151)]
    offsets = np.array([scores(sky, theory) for sky in skies])
    assert np.abs(offsets.mean(axis=0)).max() < 4 / np.sqrt(len(skies))
    assert offsets.std() == pytest.approx(1, abs=0.05)
    for name, dof in ("BB", 9), ("EB", 12):
        tests = [sky.null_tests[name] for sky in skies]
        assert {test.dof for test in tests} == {dof}
        assert stats.kstest([test.pte for test in tests], "uniform").pvalue > 0.01
    spoilt, templates = theory | {("z1_B", "z1_B"): power_law(LMAX, 3, 0)}, bands.model.maps[0].templates
    with pytest.warns(almanac.AlmanacWarning, match="the fiducial is far"):
        with_b = bands.apply(shear_maps(spoilt, survey_noise(NSIDE, 2), LMAX, 0, templates=templates))
    assert with_b.null_tests["BB"].pte < 0.01
    assert re.search(r"BB null test +χ² = [\d.]+ for 9 values; probability to exceed", repr(with_b))


def test_threads_and_units_change_nothing(monkeypatch):
    monkeypatch.setattr(probes, "_EXACT_WITHIN", 0)
    model, theory = small_model(bands=EDGES), {("T", "T"): power_law(LMAX, 1)}
    first = estimate(model, theory, threads=1)
    assert np.array_equal(first.cl["T", "T"], estimate(model, theory, threads=3).cl["T", "T"])
    assert not np.array_equal(first.cl["T", "T"], estimate(model, theory, seed=2).cl["T", "T"])
    (observed,) = model.maps
    tiny = almanac.Model(almanac.Map(1e-30 * observed.data, inv_var=1e60 * observed.inv_var), bands=EDGES)
    scaled = estimate(tiny, {("T", "T"): 1e-60 * theory["T", "T"]})
    np.testing.assert_allclose(1e60 * scaled.cl["T", "T"], first.cl["T", "T"], rtol=1e-3)


def test_tables_select_as_a_result_does_and_survive_pickling():
    bands = pickle.loads(pickle.dumps(two_bins()[0]))
    pairs = [("z2_E", "z1_E"), ("z1_B", "z1_B")]
    table = bands.table(pairs, ell=[9, 16])
    assert table["spectrum"].tolist() == ["z1_E×z2_E"] * 2 + ["z1_B×z1_B"] * 2
    assert table["cl"].tolist() == [*bands.cl[pairs[0]][1:], *bands.cl[pairs[1]][1:]]
    np.testing.assert_allclose(np.diag(bands.covariance(pairs, ell=[9, 16])), table["std"] ** 2)
    np.testing.assert_allclose(bands.windows[pairs[0]] @ DL, DL[bands.ell])


def test_solves_that_do_not_converge_are_reported(monkeypatch):
    monkeypatch.setattr(core, "MOST_STEPS", 4)
    with pytest.warns(almanac.AlmanacWarning, match="solves did not converge"):
        estimate(small_model(bands=EDGES), {("T", "T"): power_law(LMAX, 1)})


@pytest.mark.filterwarnings("ignore:under this mask")
def test_narrow_bands_get_a_width_that_works():
    mask, theory = hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[0] > 0.8, {("T", "T"): power_law(LMAX, 1)}
    maps = almanac.simulate(theory, NSIDE, noise_std=unit_noise(NSIDE), mask=mask, seed=1).maps
    with pytest.raises(ValueError, match=r"too narrow for the footprint of T.*bands=\d") as error:
        estimate(almanac.Model(maps, bands=2), theory)
    model = almanac.Model(maps, bands=int(re.search(r"bands=(\d+)", str(error.value))[1]))
    assert_agree(estimate(model, theory), dense_estimate(Dense(model), theory, model.band_edges, DL), 0.02, 0.01)


def test_one_band_matches_dense_algebra():
    model, theory = small_model(bands=[2, LMAX + 1]), {("T", "T"): power_law(LMAX, 1)}
    bands = estimate(model, theory)
    assert_agree(bands, dense_estimate(Dense(model), theory, model.band_edges, DL), 0.15, 0.02)
    assert np.isfinite(almanac.Likelihood(estimate(model, bands))(theory))


def test_maps_that_share_no_sky_have_no_cross_spectra():
    north, theory = np.arange(768) < 384, {(name, name): power_law(LMAX, 1) for name in "abc"}
    theory |= {pair: power_law(LMAX, 0.5) for pair in [("a", "b"), ("a", "c"), ("b", "c")]}
    data, masks = almanac.simulate(theory, NSIDE, noise_std=unit_noise(NSIDE), seed=1).maps, (north, ~north, None)
    maps = [almanac.Map(m.data, inv_var=m.inv_var, mask=k, name=m.name) for m, k in zip(data, masks, strict=True)]
    with pytest.warns(almanac.AlmanacWarning, match="a and b share no sky.*left out"):
        bands = estimate(almanac.Model(maps, bands=EDGES), theory)
    assert set(bands.cl) == set(theory) - {("a", "b")} == set(almanac.Likelihood(bands).spectra)
    assert np.abs(scores(bands, theory)).max() < 4
    with pytest.raises(KeyError, match="share no sky"):
        bands.cl["b", "a"]
    alone = estimate(almanac.Model(maps[0], bands=EDGES), {("a", "a"): theory["a", "a"]})
    assert np.all(((ratios := bands.std["a", "a"] / alone.std["a", "a"]) > 0.8) & (ratios < 1.02))
    with pytest.warns(almanac.AlmanacWarning, match="share no sky"):
        assert np.abs(scores(estimate(bands.model, bands), theory)).max() < 4


@pytest.mark.long
def test_ctrl_c_stops_an_estimate_whose_progress_is_shown():
    code = """
import signal, almanac
from helpers import support
signal.signal(signal.SIGINT, signal.default_int_handler)
almanac.estimate(support.small_model(256), {("T", "T"): support.power_law(512, 1)})
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stderr=subprocess.PIPE, text=True, cwd=Path(__file__).parents[1]
    ) as process:
        try:
            assert re.match(r"almanac: Fisher matrix, \d+ of [\d,]+ solves", process.stderr.readline())
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=60) == -signal.SIGINT
        finally:
            process.kill()
