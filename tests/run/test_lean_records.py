"""A chain keeps maps to lmax alone, their squares in single precision, and only some of Hanson's sums."""

from dataclasses import replace

import numpy as np
import pytest

import almanac
from almanac._run import launch
from helpers.support import run, small_model


def run_keeping(model, **changes):
    plan_run = launch.plan_run

    def changed(*given, **options):
        settings, probes = plan_run(*given, **options)
        return replace(settings, **changes), probes

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(launch, "plan_run", changed)
        return run(model, draws=60, tune=20, chains=2)


@pytest.mark.parametrize("units", [(1, 1), (1e-25, 1e25)])  # whose squares no float32 holds
def test_the_running_sums_give_the_moments_of_the_sampled_maps(units):
    maps = [small_model(spin=spin).maps[0] for spin in (0, 2)]
    maps = [
        almanac.Map(unit * m.data, noise_std=unit * 8, mask=m.mask, name=name)
        for m, unit, name in zip(maps, units, "ab", strict=True)
    ]
    model = almanac.Model(maps, lmax=12, bands=6, tail=True)
    result = run(model, draws=25, map_samples=25, tune=20, chains=2)  # every draw is in both
    for found in result.maps.values():
        np.testing.assert_allclose(found.mean, found.samples.mean(axis=0), atol=1e-6 * found.std.max())
        np.testing.assert_allclose(found.std, found.samples.std(axis=0, ddof=1), rtol=1e-6)
    assert model._record.reach > 12
    assert result._record.chains[0].state["total"].size == 3 * (13**2 - 4)


def test_a_sample_of_hansons_statistics_is_part_of_the_whole():
    model = small_model(32, spin=2, bands=8)
    some, every = (run_keeping(model, hanson_stride=stride).diagnostics().hanson for stride in (3, 1))
    assert 0.3 < some.size / every.size < 0.5
    places = np.flatnonzero(np.isin(every, some))
    np.testing.assert_array_equal(every[places], some)
    assert np.sum(places < every.size / 2) == some.size / 2  # as many of E as of B
