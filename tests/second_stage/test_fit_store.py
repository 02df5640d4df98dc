"""`sample_parameters` with a store, a start, and its word on how many calls it will make."""

import json
import re
import signal
import subprocess
import sys
import time
from functools import cache

import numpy as np
import pytest
from scipy import stats

import almanac
from almanac._tasks.cli import main
from helpers.marks import long
from helpers.outside_skies import gaussian_alm, synthesis
from helpers.support import power_law, small_model, unit_noise

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
PRIORS = {"A": stats.uniform(0, 50), "tilt": stats.norm(0, 0.5)}


def theory(A, tilt):
    return {("T", "T"): A * power_law(16, 1, tilt - 2)}


@cache
def model_of(kind):
    if kind == "plain":
        return small_model()
    rng, depth = np.random.default_rng(0), 1e3 if kind == "deep" else 1
    sky = synthesis([gaussian_alm(power_law(16, 1), rng)], 8) + rng.normal(0, unit_noise(8) / depth, 768)
    mask = np.arange(768) < (500 if kind == "deep" else 120)
    return almanac.Model(almanac.Map(sky, noise_std=unit_noise(8) / depth, mask=mask), lmax=14, tail=True, lmin=6)


def fit(kind="plain", function=theory, priors=PRIORS, **options):
    options = {"draws": 25, "tune": 30, "chains": 2, "seed": 1, "progress": False, **options}
    return almanac.sample_parameters(model_of(kind), function, priors, **options)


def assert_same(found, expected):
    for name, values in (expected.parameters | expected.stats).items():
        np.testing.assert_array_equal((found.parameters | found.stats)[name], values)


def dying_after(calls):
    left = iter(range(calls, -1, -1))

    def dying(**point):
        if not next(left):
            raise KeyboardInterrupt  # in the middle of a step
        return theory(**point)

    return dying


@pytest.mark.parametrize("kind", ["plain", "small", long("deep")])
def test_a_fit_that_is_broken_off_again_and_again_ends_with_the_same_draws(kind, tmp_path):
    expected, options = fit(kind), {"store": tmp_path / "fit", "checkpoint_seconds": 1e-9}
    for rounds in range(1, 20):
        found = fit(kind, dying_after(53), threads=1 + rounds % 2, seed=None if rounds > 1 else 1, **options)
        if found.parameters["A"].shape[1] == 25:
            break
    assert rounds > 2
    assert_same(found, expected)
    settings = json.loads((tmp_path / "fit/manifest.json").read_text())["settings"]
    assert (settings["seed"], settings["tune"]) == (1, 30)


def test_a_finished_fit_is_read_back_and_can_be_made_longer(tmp_path, capsys):
    first = fit(store=tmp_path, draws=10)
    assert_same(fit(function=dying_after(1), store=tmp_path, draws=10), first)
    assert_same(fit(store=tmp_path), fit())
    assert_same(fit(store=tmp_path, draws=10), first)
    assert main(["summary", str(tmp_path)]) == 0
    assert "30 of 30 steps of warm-up and 25 draws in each chain" in capsys.readouterr().out


@pytest.mark.long
def test_kills_at_random_moments_end_with_the_same_draws(tmp_path):
    code = f"""
import sys; sys.path[:0] = {sys.path!r}
from test_fit_store import *
def announcing(**point):
    print(flush=True)
    return theory(**point)
fit("small", announcing, draws=150, store={str(tmp_path)!r}, checkpoint_seconds=0.01)
"""
    for number, delay in enumerate(np.random.default_rng(0).uniform(0.02, 0.25, 6)):
        with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
            for _ in range(40):
                child.stdout.readline()
            time.sleep(delay)
            child.send_signal(sent := signal.SIGTERM if number % 3 == 2 else signal.SIGKILL)
            assert child.wait() == -sent
    assert_same(fit("small", draws=150, store=tmp_path), fit("small", draws=150))


def test_another_call_is_refused_and_changes_nothing(tmp_path):
    fit(store=tmp_path, draws=2)
    before = (tmp_path / "checkpoint.npz").read_bytes()
    for options, what in [
        ({"seed": 2}, "seed=1, not 2"),
        ({"chains": 3}, "chains=2, not 3"),
        ({"tune": 5}, "tune=30, not 5"),
        ({"start": {"A": 1, "tilt": 0}}, "start=None"),
        ({"kind": "small"}, "another model"),
        ({"priors": PRIORS | {"tilt": stats.norm(0, 0.6)}}, "another prior on tilt"),
        ({"priors": dict(reversed(PRIORS.items()))}, "the parameters A, tilt"),
        ({"function": lambda A, tilt: theory(1.001 * A, tilt)}, "another theory, which gave other spectra"),
        ({"function": lambda A, tilt: 1 / 0}, "another theory: .*ZeroDivisionError"),
    ]:
        with pytest.raises(almanac.StoreError, match=f"holds a fit with {what}"):
            fit(store=tmp_path, **options)
    for other in almanac.load, almanac.resume, lambda path: almanac.sample(small_model(), store=path):
        with pytest.raises(almanac.StoreError, match=r"Repeat the call of almanac\.sample_parameters"):
            other(tmp_path)
    assert (tmp_path / "checkpoint.npz").read_bytes() == before
    (tmp_path / "checkpoint.npz").write_bytes(before[:-99])
    with pytest.raises(almanac.StoreError, match=r"checkpoint\.npz is damaged"):
        fit(store=tmp_path)


def test_chains_start_around_the_maximum_or_the_point_given():
    posterior = fit(draws=200, tune=100).parameters["A"]
    first = fit(draws=1, tune=0, chains=4).parameters["A"]
    assert np.abs(first - posterior.mean()).max() < 5 * posterior.std()  # the prior's median is 100σ away
    points = []
    fit(function=lambda **point: points.append(point) or theory(**point), start={"A": 30, "tilt": 0.2}, draws=1, tune=0)
    assert points[0] == pytest.approx({"A": 30, "tilt": 0.2})
    assert min(point["A"] for point in points[:5]) > 15


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"A": 1}, "a value for each of A, tilt"),
        ([1, 0], "give a dictionary"),
        ({"A": 50, "tilt": 0}, r"start\['A'\] is 50; give a value within its prior"),
        ({"A": 1, "tilt": 2}, "fails at the start; at A=1, tilt=2 it raised"),
    ],
)
def test_a_bad_start_is_named(start, message):
    with pytest.raises(ValueError, match=message):
        fit(function=lambda A, tilt: theory(A, tilt) if tilt < 1 else 1 / 0, start=start)


@pytest.mark.parametrize("kind", ["plain", "small"])
def test_it_says_how_many_calls_it_will_make(kind, capsys):
    said = []

    def counting(**point):
        said.append(capsys.readouterr().err)
        return theory(**point)

    fit(kind, counting, progress=True, draws=100)
    first = next(number for number, text in enumerate(said) if "will call the theory" in text)
    assert first < 50
    assert int(re.search(r"about ([\d,]+) times", said[first])[1].replace(",", "")) == pytest.approx(
        len(said) - first, rel=0.05
    )


def test_a_prior_that_the_data_do_not_narrow_is_sampled_to_its_edges():
    priors = {"A": PRIORS["A"], "idle": stats.beta(0.5, 2)}
    idle = fit(function=lambda A, idle: theory(A, 0), priors=priors, draws=500, tune=50).parameters["idle"]
    assert stats.kstest(idle[:, ::3].ravel(), priors["idle"].cdf).pvalue > 1e-3
