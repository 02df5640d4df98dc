"""The band move, the sub-cycles and tied bands, alone and together, against dense Gibbs sampling."""

from functools import cache
from types import SimpleNamespace

import healpy as hp
import numpy as np
import pytest

import almanac
from almanac._model.splits import split_edges
from almanac._run import launch
from helpers import amplitude_tilt, wide_survey
from helpers.dense import Dense, isotropic_covariance
from helpers.marks import long_but, study
from helpers.outside_skies import synthesis
from helpers.point_cases import DensePoints, field_at, scattered
from helpers.support import all_spectra, assert_same_quantiles, power_law, run, same_run, unit_noise
from helpers.tomography import draw_alms

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
NSIDE, LMAX, EDGES = 6, 11, [2, 9, 12]
ELL = np.arange(LMAX + 1)
SIGNAL = power_law(LMAX, 2, -1)
SKY = {
    ("a", "a"): SIGNAL,
    ("b", "b"): 2 * SIGNAL,
    ("a", "b"): SIGNAL,
    ("a", "E"): 0.5 * SIGNAL,
    ("E", "E"): SIGNAL,
    ("B", "B"): 0.7 * SIGNAL,
}


def seen(name, side=0.25, seed=0, beam=None, templates=0, **options):
    """A map of one side of the sky, with uneven noise."""
    rng, alms = np.random.default_rng(seed), draw_alms(SKY, ["a", "b", "E", "B"], LMAX, np.random.default_rng(9))
    sky = synthesis([hp.almxfl(alms[c], ELL**0 if beam is None else beam) for c in (name or "EB")], NSIDE)
    noise, x = unit_noise(NSIDE) * rng.uniform(0.8, 1.3, sky.shape), hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[0]
    options |= {"beam": beam, "templates": rng.standard_normal((templates, *sky.shape)), "mask": x > side}
    return almanac.Map(sky + noise * rng.standard_normal(sky.shape), noise_std=noise, name=name, **options)


def with_all_bands(model):
    shown = {name: getattr(model, name) for name in ("maps", "components", "spectra", "q")}
    return SimpleNamespace(**shown, lmax=model._record.reach, band_edges=model._record.core_edges)


def pixels(maps, beams=None, noises=None, **options):
    model = almanac.Model(maps, **{"lmax": LMAX, "bands": EDGES, **options})
    return model, Dense(with_all_bands(model), beams, noises=noises)


def channels():
    beams = [np.exp(-(ELL**2) / 150), np.exp(-(ELL**2) / 600)]
    return pixels([seen("a", 0.25, 0, beams[0], 2), seen("a", 0.4, 1, beams[1], 1)], beams, band_shape=SIGNAL, q=0.5)


def correlated_noise():
    observed = seen("a", noise_cl=(noise := power_law(LMAX, 0.3, -1)))
    white = np.diag(1 / np.where(observed.mask, observed.inv_var, 1))
    return pixels(observed, noises=[white + isotropic_covariance(NSIDE, [noise])])


def tail():
    model, _ = pixels(seen("a", 0.1), lmax=9, bands=[2, 8, 10], tail=True)
    (observed,), leak = model.maps, model._record.far_power(0).leak
    noise = np.diag(1 / np.where(observed.mask, observed.inv_var, 1) + leak)
    return model, Dense(with_all_bands(model), noises=[noise])


def points():
    rng = np.random.default_rng(0)
    (lon, lat), alms = scattered(900, rng, lon=(0, 150)), draw_alms(SKY, ["E", "B"], LMAX, rng)
    values = field_at(list(alms.values()), lon, lat) + 13 * rng.standard_normal((2, 900))
    observed = almanac.Map.from_points(lon, lat, values, lmax=LMAX, noise_std=13)
    model = almanac.Model(observed, bands=EDGES, cross="parity", tail=False)
    return model, DensePoints(model, (lon, lat, values, 13, [], ELL**0))


CASES = {
    "two footprints": lambda: pixels([seen("a"), seen("b", 0.1, 1)]),
    "flat bands, q < 0": lambda: pixels(seen("a", 0), band_shape="flat", q=-0.5),
    "matching": lambda: pixels([seen("a"), seen("b", 0.25, 1)], prior="matching"),
    "mixed spins": lambda: pixels([seen("a", 0), seen(None, 0.1, 1)], cross="parity"),
    "all of E and B": lambda: pixels(seen(None, 0.1, templates=1)),
    "none": lambda: pixels([seen("a"), seen("b", 0.25, 1)], cross="none"),
    "channels, beams, templates, q > 0": channels,
    "correlated noise": correlated_noise,
    "lmin": lambda: pixels(seen("a", 0.1), lmin=7, bands=[7, 10, 12]),
    "tail": tail,
    "points": points,
}


def case(name):
    """The model, and draws of its shown band powers."""
    (model, dense), record = (made := CASES[name]()), made[0]._record
    index = model.components.index
    groups = [list(map(index, group)) for group in record.groups]
    power = dense.gibbs(groups, 10_000, 0, record.shapes[0], model.prior)[0][:, record.shown]
    return model, np.concatenate([power[:, :, index(a), index(b)] for a, b in model.spectra], axis=1)[None]


def run_with(moves, model, **options):
    """Such small skies would not choose these moves for themselves."""
    tuning_of, cuts = launch.tuning_of, [{"lmax": int(model.band_edges[1]) - 1, "steps": 5}] * ("cycles" in moves)
    chosen = {"fractions": [0.4] * model._record.core_components if "band" in moves else None, "cuts": cuts}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            launch, "tuning_of", lambda *given: tuning_of(*given) | chosen | {"repeats": 3 * ("repeats" in moves)}
        )
        return run(model, **options)


@pytest.mark.parametrize(
    "name", long_but(CASES, "channels, beams, templates, q > 0", studies=("mixed spins", "none", "all of E and B"))
)
def test_the_moves_match_dense_gibbs(name):
    model, reference = case(name)
    for moves in ["band", "cycles", "band cycles"] + ["repeats"] * (name == "two footprints"):
        result = run_with(moves, model, draws=5000, chains=1)
        assert_same_quantiles(all_spectra(result), reference, max_error=0.04)
        state = result._record.chains[0].state
        assert ("level_0_auxiliary" in state) == ("cycles" in moves)
        assert state["band_move"][3] > 600 if "band" in moves else "band_move" not in state
    assert bool(result._record.settings.splits) == (name not in ("flat bands, q < 0", "correlated noise", "lmin"))


@pytest.mark.long
def test_tied_bands_record_what_one_band_does(monkeypatch):
    model = CASES["matching"]()[0]
    tied = run(model, draws=4000, chains=2)._record
    monkeypatch.setattr(launch, "split_edges", lambda _: [])
    whole = run(CASES["matching"]()[0], draws=8000, chains=2)._record
    for table in "realised", "score":
        ours, theirs = (np.array(record.views(table)).reshape(2, record.draws, -1) for record in (tied, whole))
        if table == "realised":
            assert_same_quantiles(ours, theirs, max_error=0.04)
        else:  # its noise depends on the whitening
            assert np.all(np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) < 0.15 * theirs.std(axis=(0, 1)))
    assert_same_quantiles(*((lp := record.statistic("lp")[..., None]) - lp.mean() for record in (tied, whole)))


def test_a_wide_band_mixes_whatever_its_shape():
    sky = almanac.simulate({("T", "T"): power_law(32, 0.2, -1)}, 16, noise_std=unit_noise(16), seed=1)
    models = [almanac.Model(sky.maps, bands=[2, 22, 33], band_shape=shape) for shape in ("dl", "flat")]
    assert [len(split_edges(model._record)) for model in models] == [5, 0]
    steep, flat = (run(model, draws=2000, chains=2).diagnostics().ess_bulk["T", "T"][0] for model in models)
    assert steep > flat / 3


@cache
def patch():
    """Two bins on 4% of the sky, in bands that it resolves. The lowest is far above the noise."""
    cl, mask = power_law(110, 0.3, -2), hp.pix2vec(64, np.arange(12 * 64**2))[2] > 0.92
    spectra = {("a", "a"): cl, ("b", "b"): cl, ("a", "b"): 0.7 * cl}
    maps = almanac.simulate(spectra, 64, lmax=110, noise_std=unit_noise(64), mask=mask, seed=1).maps
    return almanac.Model(maps, lmax=110, bands=[2, 30, 50, 80, 111]), spectra


def test_a_small_footprint_chooses_the_moves_and_resumes_exactly(tmp_path):
    options = {"tune": 60, "chains": 1, "map_samples": 0}
    whole = run(patch()[0], draws=31, threads=1, **options)
    tuning, state = whole._record.settings.tuning, whole._record.chains[0].state
    assert ([cut["lmax"] for cut in tuning["cuts"]], tuning["repeats"]) == ([49], 0)
    assert state["band_move"][3] > 4
    assert 3 < whole.evaluations / 31 < 7
    run(patch()[0], draws=10, threads=2, store=tmp_path, **options)
    resumed = almanac.resume(tmp_path, 31, threads=3, progress=False)
    assert same_run(resumed, whole)
    assert resumed.evaluations == pytest.approx(whole.evaluations, rel=1e-12)


def test_narrow_bands_get_more_plain_steps_and_wide_skies_nothing(tmp_path):
    model = almanac.Model(patch()[0].maps, lmax=60)
    whole = run(model, draws=15, tune=4, chains=1, map_samples=0)
    assert whole._record.settings.tuning["repeats"] >= 3
    run(model, draws=4, tune=4, chains=1, map_samples=0, store=tmp_path)
    assert same_run(almanac.resume(tmp_path, 15, progress=False), whole)
    assert run(CASES["none"]()[0], draws=1, tune=0, chains=1)._record.settings.tuning["fractions"] is None


def test_a_wide_footprint_gets_the_band_move_only_if_a_band_of_noise_is_slow():
    catalogue = wide_survey.wide_model(40, bins=1)[0]
    (observed,) = catalogue.maps
    full_sky = almanac.Model(almanac.Map(observed.data, noise_std=0.1), lmax=40, bands=catalogue.band_edges)
    narrow = almanac.Model(observed, bands=[2, *range(8, 42)], cross="parity")
    for model, moves in (catalogue, True), (full_sky, False), (narrow, False):
        result = run(model, draws=2, tune=14, chains=1)
        assert ("band_move" in result._record.chains[0].state) == moves
        assert not result._record.settings.tuning["repeats"]


@pytest.mark.study
def test_the_moves_lower_the_cost_of_a_small_footprint():
    def cost(result):
        return np.median(result.evaluations / np.array(list(result.diagnostics().ess_bulk.values())))

    with_moves = cost(run(patch()[0], draws=1200, chains=1))
    without = cost(run_with("", patch()[0], draws=5000, chains=1))  # about as many applications of H
    assert with_moves < 40
    assert with_moves < without / 2


@pytest.mark.long
@pytest.mark.parametrize("names", [study("a"), "ab"])
def test_parameters_that_take_the_hidden_sky_along_match_the_pixel_likelihood(names):
    cl, mask = power_law(22, 1, -1), hp.pix2vec(12, np.arange(12 * 12**2))[2] > 0.84
    spectra = {(a, b): cl * (1 if a == b else 0.8) for a in names for b in names if a <= b}
    model = almanac.Model(
        almanac.simulate(spectra, 12, lmax=22, noise_std=unit_noise(12), mask=mask, seed=1).maps, lmax=22
    )
    problem, calls = amplitude_tilt.Case(model, spectra, [(-1.5, 1.5), (-1.5, 1.5)]), []
    options = {"draws": 3000, "chains": 1, "seed": 1, "progress": False}
    fit = almanac.sample_parameters(
        model, lambda **at: calls.append(0) or problem.theory(**at), problem.priors, **options
    )
    table, (means, widths) = fit.table(), problem.moments(Dense(model).log_likelihood)
    assert len(calls) > 1.2 * 3 * 3500  # both kinds of step were taken
    assert np.all(table["ess"] > 250)
    assert np.all(np.abs(table["mean"] - means) < 4 * widths / np.sqrt(table["ess"]))
    np.testing.assert_allclose(table["std"], widths, rtol=0.12)
