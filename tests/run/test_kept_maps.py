"""Kept maps go to a table of their own, and stay there."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import almanac
from almanac import StoreError
from almanac._run import launch
from almanac._store.run_folder import Store
from helpers.support import heard, run, same_run, small_model

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")


def test_they_are_float32_on_disk_and_the_checkpoint_does_not_grow(tmp_path):
    model, sizes = small_model(spin=2, lmax=12, bands=6, tail=True), []
    for count in 2, 200:
        result = run(model, draws=260, tune=10, chains=2, map_samples=count, store=tmp_path / str(count))
        sizes.append((tmp_path / f"{count}/chain-1/checkpoint.npz").stat().st_size)
    table = np.load(tmp_path / "200/chain-1/maps.npy", mmap_mode="r")
    assert (table.shape, table.dtype, sizes[0]) == ((200, 2, 13**2 - 4), np.float32, sizes[1])
    assert result.maps["Q"].samples.shape == (400, 768)
    assert same_run(result, run(model, draws=260, tune=10, chains=2, map_samples=200, threads=1))
    result.save(tmp_path / "saved")
    assert same_run(almanac.load(tmp_path / "saved"), result)


def test_a_longer_run_keeps_them_and_adds_no_more_than_were_asked_for(tmp_path):
    model = small_model()
    short = run(model, draws=20, chains=2, map_samples=4, std_maps=20, store=tmp_path).maps["T"]
    before = short.samples.reshape(2, 4, -1)
    longer = almanac.resume(tmp_path, 400, progress=False).maps["T"]
    assert longer.draws.tolist() == [0, 5, 10, 15, 100, 200, 300]
    assert np.array_equal(longer.samples.reshape(2, 7, -1)[:, :4], before)
    every = run(model, draws=400, chains=2, map_samples=400).maps["T"].samples.reshape(2, 400, -1)
    assert np.array_equal(longer.samples.reshape(2, 7, -1), every[:, longer.draws])
    summed = every[:, [*range(0, 20, 2), *range(40, 400, 40)]].reshape(38, -1)
    np.testing.assert_allclose(longer.std, summed.std(axis=0, ddof=1), rtol=1e-5)


def test_chains_of_different_lengths_share_the_draws_of_the_shortest(tmp_path):
    run(small_model(), draws=20, chains=2, map_samples=4, store=tmp_path / "run")
    shutil.copytree(tmp_path / "run/chain-0", tmp_path / "behind")
    whole = almanac.resume(tmp_path / "run", 40, progress=False)
    expected = whole.maps["T"].statistic(np.max)
    shutil.rmtree(tmp_path / "run/chain-0")
    shutil.move(tmp_path / "behind", tmp_path / "run/chain-0")
    uneven = almanac.load(tmp_path / "run").maps["T"]
    assert (uneven.draws.tolist(), len(uneven.samples)) == ([0, 5, 10, 15], 4 + 6)
    assert np.array_equal(uneven.statistic(np.max), expected[:, :4])
    assert same_run(almanac.resume(tmp_path / "run", progress=False), whole)


def test_a_run_that_would_fill_the_disk_is_refused_before_it_starts(tmp_path, monkeypatch):
    model, options = small_model(32, bands=16), {"draws": 2000, "tune": 0, "chains": 1}
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=1e9, free=2e7))
    with pytest.raises(StoreError, match=r"34 MB for kept maps.*has 20 MB free.*a lower map_samples"):
        run(model, map_samples=2000, store=tmp_path / "new/run", **options)
    assert not (tmp_path / "new").exists()
    run(model, store=tmp_path, **options | {"draws": 10})
    monkeypatch.setattr(launch, "_run_stored", lambda store, inputs, _: launch.read_run(store, inputs))
    with pytest.raises(StoreError, match=r"for draws.*fewer draws"):
        almanac.resume(tmp_path, 135_000)  # of 144 bytes each
    assert Store(tmp_path).settings.draws == 10
    with heard() as texts:
        almanac.resume(tmp_path, 10**6)
        almanac.resume(tmp_path, 10)
    assert ["stop the run before it is 14% done" in text for text in texts if "disk" in text] == [True]
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=1e9, free=0))
    assert almanac.resume(tmp_path, progress=False).finished
