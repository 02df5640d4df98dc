"""R-hat against ArviZ, and effective sample sizes against ArviZ and closed forms."""

import arviz
import numpy as np
import pytest
from scipy.signal import lfilter

from almanac._results.convergence import convergence


def autoregression(pole, shape, seed):
    """Chains of unit variance, shaped (chain, draw, series), and their correlation time. A complex pole oscillates."""
    real, imaginary = np.random.default_rng(seed).standard_normal((2, shape[0], shape[1] + 500, shape[2]))
    values = lfilter([np.sqrt(1 - abs(pole) ** 2)], [1, -pole], real + 1j * imaginary, axis=1).real[:, 500:]
    return values, np.real((1 + pole) / (1 - pole))


@pytest.mark.parametrize("correlation", [-0.3, 0, 0.9])
def test_a_reversible_chain_agrees_with_arviz(correlation):
    x = np.exp(autoregression(correlation, (4, 3000, 8), 0)[0])
    x[:, :, 1] = np.round(x[:, :, 1], 1) + 1e-3 * (x[:, :, 1] > 1)  # ties
    theirs = [
        [
            arviz.rhat(draws),
            arviz.ess(draws),
            arviz.ess(draws, method="tail", prob=(0.05, 0.95)),
            arviz.ess(np.abs(draws - np.median(draws))),
        ]
        for draws in np.moveaxis(x, 2, 0)
    ]
    ratios = np.array(convergence(1e-20 * x)) / np.array(theirs, dtype=float).reshape(8, 4).T
    np.testing.assert_allclose(ratios[0], 1, rtol=1e-4)
    np.testing.assert_allclose(np.median(ratios[1:], axis=1), 1, rtol=0.15)


def test_a_chain_that_swings_fast_and_drifts_slowly():
    fast, fast_time = autoregression(0.98 * np.exp(0.8j), (4, 5000, 40), 1)
    slow, slow_time = autoregression(0.98, (4, 5000, 40), 2)
    x, true = np.sqrt(0.8) * fast + np.sqrt(0.2) * slow, 20000 / (0.8 * fast_time + 0.2 * slow_time)
    assert np.median(convergence(x).ess_bulk) == pytest.approx(true, rel=0.2)
    assert arviz.ess(x[:, :, 0]) > 5 * true


def test_a_chain_that_oscillates_gets_the_credit():
    x, time = autoregression(0.95 * np.exp(0.15j), (4, 8000, 40), 3)
    assert np.median(convergence(x).ess_bulk) == pytest.approx(32000 / time, rel=0.25)


def test_chains_that_are_stuck_apart():
    x = autoregression(0, (4, 1000, 10), 4)[0] + np.array([0, 0, 0, 2])[:, None, None]
    measured = convergence(x)
    assert measured.r_hat[0] == pytest.approx(float(arviz.rhat(x[:, :, 0])), rel=1e-4)
    assert measured.ess_bulk.max() < 40


@pytest.mark.parametrize("draws", [8, 9, 11, 20])
def test_the_shortest_chains_and_a_constant_one(draws):
    x = autoregression(0.5, (1, draws, 3), 5)[0]
    x[:, :, 2] = 1
    sizes = convergence(x).ess_bulk
    assert np.all((sizes[:2] > 0) & (sizes[:2] < 2 * draws))
    assert np.isnan(sizes[2])
