"""Stores: their contents and their faults."""

import errno
import json
import os
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest

import almanac
from almanac import StoreError
from almanac._store.run_folder import Store
from helpers.support import python, run, same_run, small_model

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
OPTIONS = {"draws": 40, "tune": 20, "chains": 2}


@pytest.fixture
def store(tmp_path):
    run(small_model(), store=tmp_path / "run", **OPTIONS)
    return tmp_path / "run"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("method", ["overrelax", "hmc"])
def test_a_stored_run_equals_one_in_memory_and_can_be_extended(tmp_path, method):
    rng = np.random.default_rng(0)
    maps = [
        almanac.Map(
            rng.normal(size=192), noise_std=rng.uniform(1, 2, 192), pixwin=True, templates=rng.normal(size=192)
        ),
        almanac.Map(rng.normal(size=(2, 192)), noise_std=[[1] * 192, [2] * 192], name="z", fwhm_arcmin=600, shear=True),
    ]
    model, options = (
        almanac.Model(maps, bands=4, lmax=9, cross="parity", q=0.5),
        {**OPTIONS, "method": method, "thin": 2},
    )
    assert same_run(run(model, store=tmp_path, **options), run(model, **options))
    extended, whole = almanac.resume(tmp_path, draws=70, progress=False), run(model, **options | {"draws": 70})
    assert np.array_equal(extended.cl["T", "z_E"], whole.cl["T", "z_E"])
    assert np.array_equal(extended.maps["z_kappa"].std, whole.maps["z_kappa"].std)
    assert extended.evaluations == whole.evaluations
    assert same_run(almanac.load(tmp_path), extended)
    with pytest.raises(ValueError, match="already has 70"):
        almanac.resume(tmp_path, draws=10)


@pytest.mark.parametrize("method", ["overrelax", "hmc"])
def test_a_saved_result_is_a_store_that_resumes(tmp_path, method):
    model, options = small_model(spin=2), {**OPTIONS, "method": method, "map_samples": 0}
    result = run(model, **options)
    result.save(tmp_path / "saved")
    assert same_run(almanac.load(tmp_path / "saved"), result)
    assert same_run(almanac.resume(tmp_path / "saved", 60, progress=False), run(model, **options | {"draws": 60}))
    almanac.load(tmp_path / "saved", chains=[1]).save(tmp_path / "one")
    assert np.array_equal(almanac.load(tmp_path / "one").cl["E", "B"][0, :40], result.cl["E", "B"][1])
    with pytest.raises(StoreError, match="already holds another run"):
        result.save(tmp_path / "saved")


def failing_fsync(monkeypatch, is_target, number):
    def fsync(descriptor, real=os.fsync):
        if is_target(os.fstat(descriptor)):
            raise OSError(number, os.strerror(number))
        real(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)


def test_a_save_that_fails_can_be_repeated(tmp_path, monkeypatch):
    result = run(small_model(), **OPTIONS)
    with monkeypatch.context() as patch, pytest.raises(StoreError, match="No space left"):
        failing_fsync(patch, lambda file: file.st_size > 10_000, errno.ENOSPC)
        result.save(tmp_path)
    result.save(tmp_path)
    assert same_run(almanac.load(tmp_path), result)


def test_a_file_system_that_cannot_sync_folders(tmp_path, monkeypatch):
    failing_fsync(monkeypatch, lambda file: stat.S_ISDIR(file.st_mode), errno.EINVAL)
    assert run(small_model(), store=tmp_path, checkpoint_seconds=np.int64(5), **OPTIONS).finished


def test_slips_in_numbers_leave_the_store_usable(store):
    assert almanac.load(store, chains=[0.0]).draws == 40
    with pytest.raises(ValueError, match="ask for fewer"):
        almanac.resume(store, draws=10**19)
    Store(store).update(10**12)  # as if that had been asked for, and interrupted
    assert almanac.resume(store, draws=50, progress=False).finished


def test_plain_numpy_reads_every_file(store):
    manifest = json.loads((store / "manifest.json").read_text())
    assert (manifest["format"], manifest["spectra"]) == (4, [["T", "T"]])
    cl = np.load(store / "chain-1" / "cl.npy", mmap_mode="r")
    np.testing.assert_array_equal(cl[:, 0], almanac.load(store).cl["T", "T"][1])
    for path in store.rglob("*.npz"):
        with np.load(path, allow_pickle=False) as arrays:
            assert all(arrays[name].dtype == np.float64 for name in arrays)


def test_the_manifest_is_read_once(store, monkeypatch):
    opened, read_bytes = [], Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: opened.append(path.name) or read_bytes(path))
    almanac.load(store)
    assert opened.count("manifest.json") == 1


@pytest.mark.long
def test_loading_needs_no_core(store):
    code = """
import sys, almanac
almanac._native.library._PATH = "absent"
result = almanac.load(sys.argv[1])
print(result.draws, result.maps["T"].std.size, result.diagnostics().observed, almanac._native.library._loaded)
"""
    assert python(code, store).stdout == "40 768 572 None\n"


def truncate(path):
    os.truncate(path, path.stat().st_size - 30)


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[content.index(b'"seed": 1') + 8 if path.suffix == ".json" else len(content) // 2] ^= 2
    path.write_bytes(content)


@pytest.mark.parametrize("damage", [truncate, flip_a_bit])
@pytest.mark.parametrize(
    "name",
    [
        "chain-1/cl.npy",
        "chain-1/stats.npy",
        "chain-1/maps.npy",
        "chain-1/checkpoint.npz",
        "inputs.npz",
        "manifest.json",
    ],
)
def test_damage_is_named_and_nothing_is_changed(store, name, damage):
    intact = np.array(almanac.load(store).cl["T", "T"][0])
    damage(store / name)
    before = contents(store)
    for attempt in almanac.load, lambda path: almanac.resume(path, draws=99):
        with pytest.raises(StoreError, match=f"{name} is.* damaged"):
            attempt(store)
    assert contents(store) == before
    np.testing.assert_array_equal(np.load(store / "chain-0/cl.npy")[:, 0], intact)
    if name.startswith("chain"):
        np.testing.assert_array_equal(almanac.load(store, chains=[0]).cl["T", "T"][0], intact)
        shutil.rmtree(store / "chain-1")
        assert same_run(almanac.resume(store, progress=False), run(small_model(), **OPTIONS))


def test_a_newer_format(store):
    path = store / "manifest.json"
    path.write_text(path.read_text().replace('"format": 4', '"format": 5'))
    for attempt in almanac.load, almanac.resume:
        with pytest.raises(StoreError, match=r"format 5.*upgrade"):
            attempt(store)


def test_a_second_writer(store):
    with Store(store).locked():
        assert "another process is writing" in python("import sys, almanac; almanac.resume(sys.argv[1])", store).stderr
        assert almanac.load(store).draws == 40


def test_a_folder_that_holds_something_else(store, tmp_path):
    before = contents(store)
    with pytest.raises(StoreError, match="already holds another run"):
        run(small_model(seed=1), store=store)
    with pytest.raises(StoreError, match="holds other files, such as run"):
        run(small_model(), store=tmp_path)
    with pytest.raises(StoreError, match="holds no run"):
        almanac.resume(tmp_path / "absent")
    assert contents(tmp_path) == before
    run(small_model(), store=tmp_path / "other", **OPTIONS)
    shutil.copytree(store / "chain-0", tmp_path / "other/chain-0", dirs_exist_ok=True)
    with pytest.raises(StoreError, match="another run or chain"):
        almanac.load(tmp_path / "other")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no /dev/full here")
def test_a_full_disk_during_a_checkpoint(store):
    saved = almanac.load(store)
    for number in range(2):
        (store / f"chain-{number}/checkpoint.npz.partial").symlink_to("/dev/full")
    with pytest.raises(StoreError, match=r"no space left.*resume"):
        almanac.resume(store, draws=80, progress=False)
    assert same_run(almanac.load(store), saved)
    whole = run(small_model(), **OPTIONS | {"draws": 80})
    assert np.array_equal(almanac.resume(store, progress=False).cl["T", "T"], whole.cl["T", "T"])


def test_no_room_for_the_draws(store):
    code = """
import resource, sys, almanac
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
almanac.resume(sys.argv[1], draws=5000, checkpoint_seconds=0.001)
"""
    assert "StoreError: cannot write to the store" in python(code, store).stderr
    assert 40 <= almanac.load(store).draws < 5000
    assert almanac.resume(store, progress=False).draws == 5000
