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
def test_lean_maps_equal_whole_ones(units):
    maps = [small_model(spin=spin).maps[0] for spin in (0, 2)]
    maps = [
        almanac.Map(unit * m.data, noise_std=unit * 8, mask=m.mask, name=name)
        for m, unit, name in zip(maps, units, "ab", strict=True)
    ]
    model = almanac.Model(maps, lmax=12, bands=6, tail=True)
    lean, whole = (run_keeping(model, lean=choice) for choice in (True, False))
    for name, expected in whole.maps.items():
        np.testing.assert_array_equal(lean.maps[name].mean, expected.mean)
        np.testing.assert_array_equal(lean.maps[name].samples, expected.samples)
        np.testing.assert_allclose(lean.maps[name].std, expected.std, rtol=1e-6)
        assert expected.std.min() > 0
    sizes = [result._record.chains[0].state["total"].size for result in (lean, whole)]
    assert sizes[0] < 0.7 * sizes[1]


def test_a_sample_of_hansons_statistics_is_part_of_the_whole():
    model = small_model(32, spin=2, bands=8)
    some, every = (run_keeping(model, hanson_stride=stride).diagnostics().hanson for stride in (3, 1))
    assert 0.3 < some.size / every.size < 0.5
    places = np.flatnonzero(np.isin(every, some))
    np.testing.assert_array_equal(every[places], some)
    assert np.sum(places < every.size / 2) == some.size / 2  # as many of E as of B
