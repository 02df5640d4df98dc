"""Which precision `sample`, `estimate` and `sample_parameters` take, and that their stores keep it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import almanac
from almanac._core.memory import run_need
from helpers import point_cases, wide_survey
from helpers.marks import long
from helpers.support import Refusing, all_spectra, heard, power_law, run, same_bands, same_run, unit_noise
from helpers.tomography import estimate

STORES = Path(__file__).parents[1] / "stores"
TOO_DEEP = 'precision is "single", but the signal-to-noise reaches'
pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")


def sky(peak, unit=1.0, **options):
    """A model and its spectra. The signal-to-noise falls from about that peak at l = 2."""
    spectra = {("T", "T"): unit**2 * power_law(16, peak / 8**3, -3)}
    noise, mask = unit * unit_noise(8), almanac.toy.galactic_cut(8)
    return almanac.Model(almanac.simulate(spectra, 8, noise_std=noise, mask=mask, seed=1).maps, **options), spectra


def brief(model, **options):
    return run(model, **{"draws": 6, "tune": 6, "chains": 1, **options})


def fit(model, spectra, **options):
    options = {"draws": 4, "tune": 4, "chains": 1, "seed": 1, "progress": False, **options}
    theory, priors = (lambda a: {("T", "T"): a * spectra["T", "T"]}), {"a": stats.uniform(0.1, 5)}
    return almanac.sample_parameters(model, theory, priors, **options).parameters["a"]


@pytest.mark.parametrize(("peak", "expected"), [(300, "single"), (2e5, "double")])
@pytest.mark.parametrize("bands", [long(None), [2, 17]])  # a wide flat band must not hide the peak
def test_auto_keeps_double_for_a_deep_sky(peak, expected, bands):
    model, spectra = sky(peak, 1e-20, bands=bands, band_shape="flat")
    other = "double" if expected == "single" else "single"
    chosen = brief(model)
    assert chosen._record.settings.precision == expected
    assert not same_run(chosen, brief(model, precision=other))
    assert same_run(chosen, brief(model, precision=expected))
    assert same_bands(estimate(model, spectra), estimate(model, spectra, precision=expected))
    assert not same_bands(estimate(model, spectra), estimate(model, spectra, precision=other))
    assert np.array_equal(fit(model, spectra), fit(model, spectra, precision=expected))
    assert not np.array_equal(fit(model, spectra), fit(model, spectra, precision=other))


def test_hmc_keeps_double():
    assert brief(sky(300)[0], method="hmc")._record.settings.precision == "double"


@pytest.mark.parametrize(
    ("peak", "precision", "warns"), [(1e6, "single", True), (1e6, "auto", False), (300, "single", False)]
)
def test_single_precision_on_a_deep_sky_warns(peak, precision, warns):
    model, spectra = sky(peak)
    for task in (
        lambda: almanac.sample(model, draws=2, tune=2, chains=1, seed=1, progress=False, precision=precision),
        lambda: estimate(model, spectra, precision=precision),
        lambda: fit(model, spectra, precision=precision),
    ):
        with heard() as texts:
            task()
        assert any(text.startswith(TOO_DEEP) for text in texts) == warns


def test_an_unknown_precision_is_refused():
    model, spectra = sky(300)
    for task in (
        brief,
        lambda *_, **given: estimate(model, spectra, **given),
        lambda *_, **given: fit(model, spectra, **given),
    ):
        with pytest.raises(ValueError, match="precision is 'float32'"):
            task(model, precision="float32")


@pytest.mark.parametrize("precision", ["single", "double"])
def test_stores_go_on_in_their_own_precision(tmp_path, precision):
    model, spectra = sky(300)
    brief(model, precision=precision, store=tmp_path / "run")
    longer = almanac.resume(tmp_path / "run", draws=9, progress=False)
    assert np.array_equal(all_spectra(longer), all_spectra(brief(model, precision=precision, draws=9)))

    with pytest.raises(InterruptedError):
        estimate(model, spectra, precision=precision, store=tmp_path / "bands", executor=Refusing())
    other = "double" if precision == "single" else "single"
    with pytest.raises(almanac.StoreError, match=f'precision="{precision}", not "{other}"'):
        estimate(model, spectra, precision=other, store=tmp_path / "bands")
    direct = estimate(model, spectra, precision=precision)
    assert same_bands(estimate(model, spectra, store=tmp_path / "bands"), direct)
    assert same_bands(almanac.BandPowers.load(tmp_path / "bands").apply(model.maps), direct.apply(model.maps))

    fit(model, spectra, precision=precision, store=tmp_path / "fit")
    assert np.array_equal(
        fit(model, spectra, draws=7, store=tmp_path / "fit"), fit(model, spectra, draws=7, precision=precision)
    )


def test_a_released_store_goes_on_in_double(tmp_path):
    store = shutil.copytree(STORES / "format-3-small", tmp_path / "run")
    almanac.resume(store, draws=almanac.load(store)._record.draws + 1, progress=False)
    assert json.loads((store / "manifest.json").read_text())["settings"]["precision"] == "double"


@pytest.mark.parametrize("case", [point_cases.stripe, lambda: wide_survey.wide_model(30, 1, signal=3)])
@pytest.mark.long
def test_band_powers_and_draws_of_catalogues_hardly_depend_on_it(case):
    model, spectra = case()
    single, double = (estimate(model, spectra, precision=precision) for precision in ("single", "double"))
    for pair in double.cl:
        assert 0 < np.max(np.abs(single.cl[pair] - double.cl[pair]) / double.std[pair]) < 0.02
        np.testing.assert_allclose(single.std[pair], double.std[pair], rtol=1e-3)
    single, double = (all_spectra(brief(model, precision=precision)) for precision in ("single", "double"))
    assert np.all(np.abs(single - double) < 0.02 * double.std(axis=1))


def test_single_precision_takes_less_for_its_weights():
    record = sky(300)[0]._record
    assert run_need(record, {"precision": "single"}).model < run_need(record, {"precision": "double"}).model
