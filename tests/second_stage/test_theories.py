"""Theories that are misnamed, that fail late, or that come from CAMB through Cobaya."""

import camb
import cobaya
import numpy as np
import pytest
from scipy import stats

import almanac
from almanac import toy
from helpers.support import power_law, run, small_model

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
CMB, SHEAR, CL = toy.cmb_spectra(8), toy.shear_spectra(8, 3), power_law(16, 1)


def fit_to(theory, model, name="A", **options):
    options = {"draws": 2, "tune": 0, "chains": 1, "seed": 1, "progress": False, **options}
    return almanac.sample_parameters(model, theory, {name: stats.uniform(0, 2)}, **options)


def blank_model(*fields):
    return almanac.Model([almanac.Map(np.zeros((2, 192) if s else 192), noise_std=1, name=n) for n, s in fields])


def renamed(theory, old, new):
    return {new if pair == old else pair: cl for pair, cl in theory.items()}


TWO_BINS, TEB = blank_model(("z1", 2), ("z2", 2)), blank_model((None, 0), (None, 2))


@pytest.mark.parametrize(
    ("model", "theory", "meant"),
    [
        *(
            (TWO_BINS, renamed(SHEAR, ("z1_E", "z2_E"), key), "'z1_E', 'z2_E'")
            for key in [
                ("z1", "z2"),
                ("z2_e", "z1_E"),
                ("z1E", "z2E"),
                ("E_z1", "E_z2"),
                ("z1_E", "z2_E "),
                ("z1_E", "bin2"),
            ]
        ),
        *((TWO_BINS, SHEAR | {(name, name): CL}, "'z1_B', 'z1_B'") for name in ("z1_b", "z1B", "z1_BB", "zl_B")),
        *(
            (TEB, renamed(CMB, ("T", "E"), key), "'T', 'E'")
            for key in [("t", "e"), ("T", "e"), ("TT", "EE"), ("T", "P")]
        ),
        *((TEB, renamed(CMB, ("B", "B"), (name, name)), "'B', 'B'") for name in ("b", "BB")),
    ],
)
def test_near_misses_are_refused(model, theory, meant):
    with pytest.raises(ValueError, match=rf"no spectrum \({meant}\)"):
        fit_to(lambda A: theory, model)


@pytest.mark.parametrize(
    ("model", "theory"),
    [
        (blank_model((None, 0)), CMB),
        (TEB, CMB | {("P", "P"): CL, ("T", "P"): 0 * CL}),
        (TWO_BINS, SHEAR | {("z3_B", "z3_B"): CL}),
        (TWO_BINS, SHEAR | CMB | {("z1", "z1"): CL, ("z2", "z2"): CL, ("z1", "z2"): CL, ("z1", "z2_E"): CL}),
    ],
)
def test_a_theory_of_more_fields_serves(model, theory):
    assert fit_to(lambda A: theory, model).parameters["A"].shape == (1, 2)


def test_likelihood_and_plots_refuse_near_misses_too():
    result = run(TEB, draws=100, tune=0)
    for use in almanac.Likelihood(result), lambda theory: almanac.plot.spectra(result, theory):
        with pytest.raises(ValueError, match="which the model lacks"):
            use(renamed(CMB, ("T", "E"), ("t", "e")))


def stop():
    raise SystemExit(1)


@pytest.mark.parametrize(
    "failure",
    [lambda: None, lambda: {("T", "T"): CL[:5]}, lambda: {("T", "T"): np.nan * CL}, lambda: 1 / 0, stop],
    ids=["nothing", "short", "nan", "raises", "exits"],
)
def test_a_theory_that_breaks_down_leaves_the_draws_so_far(failure):
    calls, model, options = [], small_model(), {"draws": 200, "tune": 20, "chains": 2}

    def theory(A):
        calls.append(A)
        return failure() if len(calls) > 300 else {("T", "T"): A * CL}

    with pytest.warns(almanac.AlmanacWarning, match=r"stopped by.*Returning the \d+ of 200"):
        partial = fit_to(theory, model, **options).parameters["A"]
    whole = fit_to(lambda A: {("T", "T"): A * CL}, model, **options).parameters["A"]
    assert partial.shape[1] > 40
    assert np.array_equal(partial, whole[:, : partial.shape[1]])


def test_awkward_names_and_numbers():
    def fit(name):
        return fit_to(lambda **p: {("T", "T"): p[name] * CL}, small_model(), name, draws=20, tune=1e1)

    samples = fit("omega m").to_getdist()
    assert (samples.getParamNames().list(), samples.getUpper("omega_m")) == (["omega_m"], 2)
    with pytest.warns(almanac.AlmanacWarning, match="exported as draw_"):
        assert fit("draw").to_arviz().posterior["draw_"].shape == (1, 20)


@pytest.mark.long
def test_cobaya_gets_lensed_b_modes_from_camb(tmp_path):
    values = {"ombh2": 0.0224, "omch2": 0.12, "H0": 67.4, "tau": 0.054, "As": 2.1e-9, "ns": 0.965}
    solved = camb.get_results(camb.set_params(**values, lmax=4000, lens_potential_accuracy=2))
    _, ee, bb, _ = solved.get_total_cls(16, CMB_unit="muK", raw_cl=True).T
    sky = almanac.simulate({("E", "E"): ee, ("B", "B"): bb}, 8, noise_std=0.005, seed=2)
    like = almanac.Likelihood(run(almanac.Model(sky.maps, cross="parity"), draws=300, tune=100))
    like.save(tmp_path / "like.npz")
    likelihood = {"almanac.cobaya.CMB": {"path": str(tmp_path / "like.npz")}}
    model = cobaya.get_model(
        {"likelihood": likelihood, "theory": {"camb": None}, "params": values, "stop_at_error": True}
    )
    assert model.loglike({}, return_derived=False) == pytest.approx(like(sky.spectra), abs=0.1)
    np.testing.assert_allclose(model.provider.get_Cl(units="FIRASmuK2")["bb"][2:17], bb[2:], rtol=0.01)
