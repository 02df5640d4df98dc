"""The power at the scale of the pixels, from every place of a map or from some."""

import numpy as np
import pytest

import almanac
from almanac._maps import pixel_scale

NSIDE, ORDER = 64, 6


def excess_of_white_sky(variance, seed):
    data = np.sqrt(1 + variance) * np.random.default_rng(seed).standard_normal(12 * NSIDE**2)
    return pixel_scale._excess(almanac.Map(data, noise_std=1)._record, data[None], ORDER)


@pytest.mark.parametrize("stride", [1, 2, 4])
def test_spaced_places_keep_the_amplitude_and_state_its_scatter(stride, monkeypatch):
    every = excess_of_white_sky(3, seed=0)
    monkeypatch.setattr(pixel_scale, "_PLENTY_OF_PLACES", 12 * NSIDE**2 // stride**2)
    assert excess_of_white_sky(3, seed=0).amplitude == pytest.approx(every.amplitude, rel=0.1)
    pulls = [found.amplitude / found.error for found in (excess_of_white_sky(0, seed) for seed in range(150))]
    assert abs(np.mean(pulls)) < 0.3
    assert np.std(pulls) == pytest.approx(1, abs=0.2)
