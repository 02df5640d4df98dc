"""What was promised: public names, stores and files. Each fixture was made by its own version."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import almanac
from almanac._base.facade import facade_over
from almanac._model.same_survey import matched_maps
from almanac._quadratic.solving.store import EstimateStore
from helpers.point_cases import stripe
from helpers.public_names import public_names
from helpers.support import Refusing, power_law

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
RELEASED, STORES = Path(__file__).parent, Path(__file__).parents[1] / "stores"


@pytest.mark.parametrize("commit", ["32d0931", "a0a223d", "eb78ff7"])
def test_no_released_name_or_argument_is_lost(commit):
    released, present = json.loads((RELEASED / f"names-{commit}.json").read_text()), public_names()
    assert sorted(set(released) - set(present)) == []
    for name, before in released.items():
        if before is None:
            continue
        now = {argument[0]: argument for argument in present[name]}
        for place, argument in enumerate(before):  # each is its name, its kind and any default
            assert now.pop(argument[0])[: len(argument)] == argument, name
            if "POSITIONAL" in argument[1]:
                assert present[name][place][0] == argument[0], f"{name}: {argument} has moved"
        assert all(len(argument) == 3 for argument in now.values()), f"{name} has a new argument with no default"


@pytest.mark.parametrize("method", ["overrelax", "hmc"])
def test_a_store_of_format_1_opens_and_resumes(tmp_path, method):
    folder = shutil.copytree(STORES / f"format-1-{method}", tmp_path / method)
    result = almanac.load(folder)
    with np.load(STORES / "format-1-expected.npz") as expected:
        np.testing.assert_array_equal(result.cl["T", "E"], expected[f"{method}_te"])
        np.testing.assert_array_equal(result.stats["lp"], expected[f"{method}_lp"])
        maps = [result.maps["Q"].mean, result.maps["Q"].std, *result.maps["Q"].samples]
        np.testing.assert_allclose(maps, expected[f"{method}_q"], rtol=1e-9, atol=1e-12)
    longer = almanac.resume(folder, draws=30, progress=False).cl["T", "E"]
    np.testing.assert_array_equal(longer[:, :20], result.cl["T", "E"])
    if method == "hmc":  # the other's kick has changed, and test_migration.py checks its posterior
        with np.load(STORES / "format-1-resumed.npz") as resumed:
            np.testing.assert_allclose(longer[:, 20:], resumed[method], rtol=1e-6)  # other processors round otherwise


def test_a_store_of_format_2_opens_and_resumes(tmp_path):
    folder = shutil.copytree(STORES / "format-2", tmp_path / "run")
    result = almanac.load(folder)
    assert (result.model.tail, result.model.prior, result.model.maps[1].noise_cl.shape) == (True, "matching", (2, 9))
    with np.load(STORES / "format-2-expected.npz") as expected:
        np.testing.assert_allclose(result.maps["Q"].mean, expected["q"], rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(list(result.diagnostics().map_chi2.values()), expected["chi2"], rtol=1e-12)
        longer = almanac.resume(folder, 30, progress=False).cl["T", "E"]
        assert longer.shape == expected["te"].shape
        np.testing.assert_array_equal(longer[:, :20], expected["te"][:, :20])


def test_a_store_with_the_multilevel_move_goes_on_with_it(tmp_path):
    folder = shutil.copytree(STORES / "format-2-multilevel", tmp_path / "run")
    before, resumed = almanac.load(folder), almanac.resume(folder, 40, progress=False)
    expected = np.load(STORES / "format-2-multilevel-resumed.npy")
    np.testing.assert_array_equal(resumed.cl["T", "T"][:, :10], expected[:, :10])
    accepted = [result._record.chains[0].state["trajectories"][1] for result in (before, resumed)]
    assert accepted[1] > accepted[0]


@pytest.mark.parametrize("method", ["overrelax", "hmc"])
def test_a_store_of_catalogues_from_a0a223d_opens_and_resumes(tmp_path, method):
    folder = shutil.copytree(STORES / f"format-2-catalogues-{method}", tmp_path / "run")
    result = almanac.load(folder)
    with np.load(STORES / f"format-2-catalogues-{method}.npz") as expected:
        np.testing.assert_allclose(result.maps["z_kappa"].std, expected["kappa_std"], rtol=1e-9)
        np.testing.assert_allclose(list(result.diagnostics().map_chi2.values()), expected["chi2"], rtol=1e-12)
        resumed = almanac.resume(folder, 30, progress=False).cl["density", "z_E"]
        same = 30 if method == "hmc" else 20
        np.testing.assert_allclose(resumed[:, :same], expected["resumed"][:, :same], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("1-fit", [-12.32370488145083, -15.542352751100324]),
        ("1-blackwell-rao", [239.96759114319627, 236.5752258838064]),
        ("2-band-powers", [-3.3709566526797374, -14.458124042868931]),
        ("3-selected", [2.1568936264760463, -4.86459182643565]),
    ],
)
def test_a_saved_likelihood_gives_what_it_gave(name, values):
    like, spectra = almanac.Likelihood.load(RELEASED / f"likelihood-{name}.npz"), almanac.toy.cmb_spectra(8)
    theories = [{pair: level * cl for pair, cl in spectra.items()} for level in (0.8, 1.3)]
    assert [like(theory) for theory in theories] == pytest.approx(values, rel=1e-10)


def test_a_store_of_points_in_format_3_opens_and_resumes_as_it_did(tmp_path):
    folder = shutil.copytree(STORES / "format-3", tmp_path / "run")
    result = almanac.load(folder)
    with np.load(STORES / "format-3-expected.npz") as expected:
        np.testing.assert_allclose(result.maps["z_kappa"].std, expected["kappa_std"], rtol=1e-9)
        resumed = almanac.resume(folder, 30, progress=False).cl["z_E", "z_E"]
        np.testing.assert_allclose(resumed, expected["resumed"], rtol=1e-6)


def test_a_lean_store_with_the_moves_for_small_footprints_opens_and_resumes_as_it_did(tmp_path):
    folder = shutil.copytree(STORES / "format-3-small", tmp_path / "run")
    with np.load(STORES / "format-3-small.npz") as expected:
        np.testing.assert_allclose(almanac.load(folder).maps["a"].std, expected["std"], rtol=1e-9)
        resumed = almanac.resume(folder, 30, progress=False)
        np.testing.assert_allclose(resumed.cl["a", "a"], expected["resumed"], rtol=1e-5)
        np.testing.assert_allclose(resumed.maps["a"].std, expected["resumed_std"], rtol=1e-5)


def test_band_powers_of_format_1_open_whole():
    bands, spectra = almanac.BandPowers.load(RELEASED / "band-powers-1.npz"), almanac.toy.cmb_spectra(8)
    for found in bands, bands.apply(bands.model.maps):
        assert found.cl["T", "E"] == pytest.approx([0.07860465409563555], rel=1e-4)
        assert found.std["B", "B"] == pytest.approx([0.0002479798073173749, 0.00017632929656578514], rel=1e-10)
    assert almanac.Likelihood(bands)({pair: 0.8 * cl for pair, cl in spectra.items()}) == pytest.approx(2.1568936)


def test_an_unfinished_estimate_of_format_1_goes_on(tmp_path):
    store = EstimateStore(shutil.copytree(STORES / "estimate-1", tmp_path / "bands"))
    model, theory = facade_over(almanac.Model, store.model()), {("T", "T"): power_law(24, 1)}
    bands = almanac.estimate(model, theory, store=store.path, progress=False)
    assert bands.cl["T", "T"] == pytest.approx([22.90945265684974, 2.7278460545326935, 1.2430123651754734], rel=1e-4)


def test_an_estimate_of_points_from_eb78ff7_takes_its_catalogue_in_any_order(tmp_path):
    store = EstimateStore(shutil.copytree(STORES / "estimate-1-points", tmp_path / "bands"))
    model, theory = stripe(np.random.default_rng(0).permutation(12_000), scale=3)
    with pytest.raises(InterruptedError, match="kind='band', cut=80, first=15"):  # the first that it lacks
        almanac.estimate(model, theory, store=store.path, executor=Refusing(), progress=False)
    assert matched_maps(store.model(), model._record.maps) == list(model._record.maps)
