"""A catalogue's sums on any number of cores, on another process, and where they are large."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import almanac
from almanac._catalogues.points import passes, record, sums
from almanac._catalogues.points.rings import rings_for, zones_of
from almanac._store.stored_model import model_arrays
from helpers.point_cases import scattered
from helpers.support import all_spectra, run

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")


def shear(lat=(-90, 70), noise=0.3, signal=0.0):
    rng = np.random.default_rng(0)
    ra, dec = scattered(70_000, rng, (0, 300), lat)
    e1, e2 = rng.normal(0, noise, (2, ra.size)) + signal * np.cos(np.radians(dec)) ** 2
    options = {"weights": rng.uniform(0.5, 1, ra.size), "shape_noise": noise, "templates": [(e2**2, e1**2)]}
    return almanac.shear_map(ra, dec, e1, e2, lmax=40, signs=(1, 1), **options)


def density():
    rng = np.random.default_rng(0)
    return almanac.density_map(*scattered(9000, rng, (0, 300)), randoms=scattered(70_000, rng, (0, 300)), lmax=30)


def arrays(observed):
    return model_arrays(almanac.Model(observed, bands=10, cross="none")._record)


def assert_same_bits(first, second):
    for (name, ours), theirs in zip(arrays(first).items(), arrays(second).values(), strict=True):
        assert np.array_equal(ours, theirs), name


@pytest.mark.parametrize("make", [shear, lambda: shear((-35, -30)), density])
def test_the_number_of_cores_changes_no_bit(make, monkeypatch):
    monkeypatch.setattr(passes, "PIECE_ROWS", 4000)
    made = []
    for cores in 1, 5:
        monkeypatch.setattr(os, "sched_getaffinity", lambda _, cores=cores: range(cores), raising=False)
        made.append(make())
    assert_same_bits(*made)


def test_bins_on_one_stripe_get_the_same_rings():
    rng = np.random.default_rng(0)
    zones = [zones_of(rng.uniform(1.0, 1.1, 300)) for _ in range(5)]
    assert len({tuple(np.flatnonzero(own)[[0, -1]]) for own in zones}) > 1
    assert len({tuple(rings_for(own, 1000).colatitudes) for own in zones}) == 1


def test_a_refusal_counts_the_rows_of_every_piece(monkeypatch):
    monkeypatch.setattr(passes, "PIECE_ROWS", 500)
    rng = np.random.default_rng(0)
    values = np.where(np.arange(4000) % 100, rng.normal(size=4000), -9999)
    with pytest.raises(ValueError, match="values has 40 values of -9999"):
        almanac.Map.from_points(*scattered(4000, rng), values, lmax=8, noise_std=1)


@pytest.mark.long
def test_a_map_can_be_made_as_an_executors_task():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_bits(pool.submit(shear).result(), shear())


@pytest.mark.parametrize(("degree", "tolerance"), [(7, 1e-11), (150, 1e-11), (620, 1e-7)])
@pytest.mark.parametrize("colatitudes", [(0, np.pi), (2.0, 2.03)])
def test_the_sums_on_rings_are_those_over_the_points(degree, tolerance, colatitudes):
    rng = np.random.default_rng(0)
    theta, phi = (
        np.append(rng.uniform(*colatitudes, 200), colatitudes),
        np.append(rng.uniform(0, 6, 200), [0, 2 * np.pi]),
    )
    values, grid, rings = rng.normal(size=202), sums.PointSums(1, degree), rings_for(zones_of(theta), degree)
    for part in np.array_split(np.arange(202), 3):
        grid.add(theta[part], phi[part], [values[part]])
    total, difference = grid.take(0, rings).transpose(1, 0, 2)
    on_rings, angles = np.vstack([total + difference, total - difference]) / 2, rings.colatitudes
    k = np.arange(degree + 1)
    for odd, wave in enumerate((np.cos, np.sin)):
        expected = (wave(np.outer(k, theta)) * values) @ np.exp(-1j * np.outer(phi, k[odd::2]))
        found = wave(np.outer(k, np.append(angles, np.pi - angles))) @ on_rings[:, odd::2]
        assert np.abs(found - expected).max() < tolerance * expected.std()


@pytest.mark.parametrize("lat", [(-90, 70), (-35, -30)])
def test_a_large_shallow_map_holds_singles_and_is_stored_with_them(lat, monkeypatch, tmp_path):
    whole = shear(lat)
    monkeypatch.setattr(record, "_LEAN_FROM", 0)
    lean, deep = shear(lat), shear(lat, noise=1e-5, signal=0.01)
    sizes = [observed._record.points.weight_sums.nbytes for observed in (whole, lean, deep)]
    assert sizes[0] == 2 * sizes[1] == sizes[2]

    def draws(observed, count, **options):
        model = almanac.Model([observed], bands=[2, 20, 41], cross="none")
        return all_spectra(run(model, draws=count, tune=12, chains=1, precision="double", **options))

    draws(lean, 4, store=tmp_path / "run")
    resumed, expected = all_spectra(almanac.resume(tmp_path / "run", draws=8, progress=False)), draws(whole, 8)
    assert np.array_equal(resumed, draws(lean, 8))
    assert np.all(np.abs(resumed - expected) < 0.01 * expected.std(axis=1))
