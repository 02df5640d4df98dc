import numpy as np
import pytest

import almanac
from helpers.support import run, same_run, small_model


@pytest.mark.parametrize("method", ["overrelax", "hmc"])
def test_draws_depend_on_the_seed_and_not_on_the_threads(method):
    def sampled(**options):
        # Large enough to be threaded, with templates and a Wigner block.
        maps = [*small_model(64).maps, *small_model(64, spin=2).maps]
        return run(almanac.Model(maps), **{"draws": 14, "tune": 4, "chains": 1, "method": method, **options})

    one = sampled(threads=1)
    assert same_run(one, sampled(threads=3))
    assert not np.array_equal(one.cl["T", "T"], sampled(seed=2).cl["T", "T"])


def test_chains_differ_and_do_not_depend_on_their_number():
    model = small_model()
    two, three = run(model, draws=20, chains=2).cl["T", "T"], run(model, draws=20, chains=3).cl["T", "T"]
    assert np.array_equal(two, three[:2])
    assert not np.any(three[0] == three[1])


def test_thinning_costs_and_a_recorded_seed():
    model = small_model()
    every = run(model, draws=60, tune=12, seed=None)
    thinned = run(model, draws=20, thin=3, tune=12, seed=every.seed)
    assert np.array_equal(every.cl["T", "T"][:, 2::3], thinned.cl["T", "T"])
    assert every.evaluations == thinned.evaluations == 4 * 70
    assert every.maps["T"].samples.shape == (8, 768)


def test_hmc_options():
    result = run(small_model(), method="hmc", hmc_stages=(200, 300, 600), target_accept=0.9, leapfrog_steps=(3, 5))
    assert result.tune == 1100
    assert set(result.stats["n_steps"].ravel()) == {3, 4}
    assert result.stats["acceptance_rate"].mean() == pytest.approx(0.9, abs=0.04)
    assert result.evaluations == result.stats["n_steps"].sum()
    assert result.diagnostics().hanson.size == almanac.LogPosterior(result.model).size


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws is 0"),
        ({"draws": 2.5}, "whole number"),
        ({"seed": -1}, "seed is -1"),
        ({"method": "nuts"}, "'overrelax', 'hmc'"),
        ({"coordinates": "polar"}, "'cholesky', 'log'"),
        ({"threads": 0}, "threads is 0"),
        ({"target_accept": 70}, "between 0 and 1"),
        ({"leapfrog_steps": (5, 5)}, "at least 6"),
        ({"method": "hmc", "tune": 5, "hmc_stages": (1, 1, 1)}, "adds up to 3"),
        ({"executor": 4}, "Executor"),
        ({"model": [1]}, r"almanac.Model\(maps\)"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        almanac.sample(**{"model": small_model(), **options})


def test_progress_in_a_batch_log(capsys):
    run(small_model(16), method="hmc", draws=1500, chains=2, progress=True)
    log = capsys.readouterr().err
    assert all(text in log for text in ("left", "acceptance 0.", "FMI", "done, 7,000 of 7,000 steps"))
    assert "\r" not in log
    assert len(log.splitlines()) < 8


def test_progress_in_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    run(small_model(), draws=100, tune=100, progress=True)
    assert "100%|" in capsys.readouterr().err
