"""Both routes to parameters, against the dense pixel likelihood."""

import multiprocessing
import pickle
import warnings
from dataclasses import replace
from functools import cache

import arviz
import numpy as np
import pytest
from scipy import stats

import almanac
from almanac._base.facade import facade_over
from helpers import amplitude_tilt, dense
from helpers.marks import long_but
from helpers.support import power_law, run, small_model, unit_noise


@cache
def solved(name):
    case = amplitude_tilt.make(name, 8, seed=0, cross="parity" if name == "E" else "all")
    return case, case.moments(dense.Dense(case.model).log_likelihood, points=7)


@cache
def long_run(name):
    return run(solved(name)[0].model, draws=8000 if name in ("T", "E") else 1000)


def assert_within_targets(measured, exact):
    offsets, widths = amplitude_tilt.misfit(measured, exact)
    assert np.abs(offsets).max() < 0.1
    assert np.abs(widths).max() < 0.1


@pytest.mark.parametrize("name", long_but(amplitude_tilt.NAMES, studies=("E", "shear")))
def test_direct_route(name):
    case, exact = solved(name)
    fit = almanac.sample_parameters(case.model, case.theory, case.priors, draws=2500, chains=3, seed=1, progress=False)
    table = fit.table()
    assert all(arviz.mcse(x) < 0.035 * x.std() for x in fit.parameters.values())
    assert_within_targets((table["mean"], table["std"]), exact)


@pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
@pytest.mark.parametrize("name", ["T", "E"])
@pytest.mark.long
def test_likelihood(name):
    case, exact = solved(name)
    like = almanac.Likelihood(long_run(name))
    assert_within_targets(case.moments(like), exact)
    scan = [like(case.theory(ln_a, 0)) for ln_a in np.linspace(-12, 12, 97)]
    assert np.count_nonzero(np.diff(np.sign(np.diff(scan)))) == 1  # no false peak far from the chain


@pytest.mark.parametrize("name", ["T+E", "shear"])
@pytest.mark.long
def test_likelihood_says_when_it_cannot_promise(name):
    with pytest.warns(almanac.AlmanacWarning) as caught:
        almanac.Likelihood(long_run(name), lmax=8)
    assert any("correlated spectra" in str(w.message) and "sample_parameters" in str(w.message) for w in caught)


def test_likelihood_warns_of_small_skies_and_short_runs_and_refuses_many_components():
    patch = amplitude_tilt.make("T", 8, seed=0, f_sky=0.4).model
    with pytest.warns(almanac.AlmanacWarning, match="f_sky of 0.40"), pytest.warns(match="too short"):
        almanac.Likelihood(run(patch, draws=200))
    maps = [almanac.Map(np.zeros(48), noise_std=1, name=name) for name in "abcde"]
    with pytest.raises(ValueError, match=r"5 components.*sample_parameters"):
        almanac.Likelihood(run(almanac.Model(maps), draws=100))


@pytest.mark.parametrize("options", [{"q": 1, "method": "overrelax"}, {"q": -0.5, "method": "hmc"}])
@pytest.mark.parametrize("method", ["fit", "blackwell-rao"])
@pytest.mark.long
def test_the_prior_is_divided_out_and_bands_follow_the_model(method, options):
    spectra = {("T", "T"): 40 / np.maximum(np.arange(13) * np.arange(1, 14), 1) * 100}
    sky = almanac.simulate(spectra, 8, lmax=12, noise_std=unit_noise(8), mask=almanac.toy.galactic_cut(8, 0.9), seed=2)
    model = almanac.Model(sky.maps, lmax=12, bands=4, q=options["q"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", almanac.AlmanacWarning)
        like = almanac.Likelihood(run(model, draws=6000, method=options["method"]), method=method)
    exact = dense.Dense(model).log_likelihood
    theories = [{("T", "T"): level * spectra["T", "T"]} for level in (0.8, 1, 1.25)]
    assert np.ptp([like(theory) - exact(theory) for theory in theories]) < 0.1


def test_a_theory_that_does_not_follow_the_band_shape_gets_a_warning():
    like = almanac.Likelihood(run(small_model(bands=8), draws=1500))
    with pytest.warns(almanac.AlmanacWarning, match="departs from the model's band_shape"):
        like({("T", "T"): np.full(17, 5.0)})


def test_blackwell_rao_warns_when_it_has_not_converged():
    like = almanac.Likelihood(run(small_model(16), draws=200), method="blackwell-rao")
    with pytest.warns(almanac.AlmanacWarning, match="has not converged"):
        like({("T", "T"): power_law(32, 1)})


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.long
def test_likelihood_travels_and_checks_its_input(tmp_path):
    like, theory = almanac.Likelihood(long_run("E"), lmin=5, lmax=12), solved("E")[0].theory(0, 0)
    assert (like.lmin, like.lmax) == (5, 12)
    like.save(tmp_path / "like.npz")
    assert (tmp_path / "like.npz").stat().st_size < 100_000
    assert (
        almanac.Likelihood.load(tmp_path / "like.npz")(theory)
        == like(theory)
        == pickle.loads(pickle.dumps(like))(theory)
    )
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map(like, [theory]) == [like(theory)]
    assert like(theory | {("B", "B"): -theory["B", "B"]}) == -np.inf
    with pytest.raises(ValueError, match="from 0 to 12"):
        like({("E", "E"): np.ones(5)})
    with pytest.raises(ValueError, match=r"no spectrum \('E', 'E'\)"):
        like({("T", "T"): np.ones(20)})


@pytest.mark.long
def test_cobaya_hands_over_raw_spectra(tmp_path):
    import cobaya

    case, _ = solved("E")
    like = almanac.Likelihood(long_run("E"), lmax=8)
    like.save(tmp_path / "like.npz")

    info = {
        "theory": {"toy": case.cobaya_theory()},
        "likelihood": {"almanac.cobaya.CMB": {"path": str(tmp_path / "like.npz")}},
    }
    model = cobaya.get_model(info | {"params": {"ln_a": {"prior": {"min": -1, "max": 1}}}, "stop_at_error": True})
    assert model.loglike({"ln_a": 0.2}, return_derived=False) == pytest.approx(like(case.theory(0.2, 0)))


def fit_amplitude(theory, **options):
    options = {"draws": 150, "tune": 100, "chains": 2, "seed": 1, "progress": False, **options}
    return almanac.sample_parameters(small_model(), theory, {"A": stats.uniform(-1, 4)}, **options)


def scaled(A):
    return {("T", "T"): A * power_law(16, 1)}


@pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
@pytest.mark.long
def test_fits_are_seeded_and_go_to_arviz_and_getdist():
    fit = fit_amplitude(scaled)
    np.testing.assert_array_equal(fit.to_arviz().posterior["A"], fit_amplitude(scaled).parameters["A"])
    samples = fit.to_getdist({"A": "A_s"})
    assert (samples.getLower("A"), samples.getUpper("A"), len(samples.getSeparateChains())) == (-1, 3, 2)
    assert fit.stats["acceptance_rate"].mean() == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize(
    ("failure", "message"), [(lambda A: 1 / 0, "raised ZeroDivisionError"), (lambda A: scaled(-A), "semi-definite")]
)
def test_a_failing_theory_is_a_counted_rejection_or_a_clear_error(failure, message):
    with pytest.warns(almanac.AlmanacWarning, match=f"failed at.*{message}"):
        fit = fit_amplitude(lambda A: scaled(A) if 0 < A < 1 else failure(abs(A)))
    assert fit.rejections > 0
    assert 0 < fit.parameters["A"].min() < fit.parameters["A"].max() < 1
    with pytest.raises(ValueError, match=f"failed at all.*{message}"):
        fit_amplitude(lambda A: failure(abs(A)))


def test_slips_in_the_theory_and_priors():
    with pytest.raises(TypeError, match="must be a dictionary"):
        fit_amplitude(lambda A: np.ones(20))
    with pytest.raises(TypeError, match="frozen"):
        almanac.sample_parameters(small_model(), scaled, {"A": stats.norm})
    case = amplitude_tilt.make("T+E", 4, seed=0, cross="none")
    with pytest.raises(ValueError, match="fixes it to zero"):
        almanac.sample_parameters(case.model, case.theory, case.priors)


def test_a_fit_that_was_interrupted_in_warm_up_says_so():
    calls = iter(range(50, -1, -1))

    def theory(A):
        if not next(calls):
            raise KeyboardInterrupt
        return scaled(A)

    with pytest.warns(almanac.AlmanacWarning, match="interrupted: returning 0"):
        fit = fit_amplitude(theory)
    assert len(fit.problems) == 1
    assert "interrupted in warm-up" in repr(fit)
    with pytest.raises(ValueError, match="interrupted in warm-up"):
        fit.table()


def test_an_error_of_the_core_is_not_blamed_on_the_theory():
    record = small_model(lmin=4)._record
    improper = facade_over(almanac.Model, replace(record, low_edges=(2, 3), q=3.0))
    with pytest.raises(ValueError, match="5 modes, too few") as error:
        almanac.sample_parameters(improper, scaled, {"A": stats.uniform(0.5, 1)}, progress=False)
    assert "theory" not in str(error.value)
