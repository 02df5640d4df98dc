"""Stores whose chains drew their noise in pixels, or kept whole sums over maps, are migrated as they are resumed."""

import json
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import healpy as hp
import numpy as np
import pytest

import almanac
from helpers.dense import Dense, isotropic_covariance
from helpers.marks import long
from helpers.support import all_spectra, assert_same_quantiles, python, same_run

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
STORES = Path(__file__).parents[1] / "stores"
RUNS = sorted(path.parent.name for path in STORES.glob("format-*/manifest.json"))


def copy_of(name, folder):
    return shutil.copytree(STORES / name, folder)


def assert_same_but_for_rounding(result, before):
    np.testing.assert_array_equal(all_spectra(result), all_spectra(before))
    np.testing.assert_array_equal(result.stats["lp"], before.stats["lp"])
    np.testing.assert_array_equal(result.diagnostics().hanson, before.diagnostics().hanson)
    for name, expected in before.maps.items():
        np.testing.assert_array_equal(result.maps[name].mean, expected.mean)
        rounding = 1e-6 * np.abs(expected.samples).max(initial=0)  # their coefficients are now float32
        np.testing.assert_allclose(result.maps[name].samples, expected.samples, rtol=0, atol=rounding)
        np.testing.assert_array_equal(result.maps[name].draws, expected.draws)
        np.testing.assert_allclose(result.maps[name].std, expected.std, rtol=1e-6)


@pytest.mark.parametrize("name", RUNS)
def test_a_store_keeps_its_draws_and_maps(tmp_path, name):
    before, folder = almanac.load(STORES / name), copy_of(name, tmp_path / "run")
    migrated = almanac.resume(folder, progress=False)
    assert_same_but_for_rounding(migrated, before)
    assert all({"moment_units", "map_units"} <= set(chain.state) for chain in migrated._record.chains)
    assert json.loads((folder / "manifest.json").read_text())["format"] == 4


def test_the_last_maps_of_a_lengthened_store_of_eb78ff7_know_their_draws_and_take_the_new_methods(tmp_path):
    """It kept every fourth draw in three slots, and the draws 12 and 16 took the first two."""
    result, in_slots = almanac.load(STORES / "format-3-longer"), np.load(STORES / "format-3-longer-samples.npy")
    sky, expected = result.maps["z_kappa"], in_slots.reshape(2, 3, -1)[:, [2, 0, 1]]
    assert sky.draws.tolist() == [8, 12, 16]
    np.testing.assert_allclose(sky.statistic(lambda pixels: pixels), expected, atol=1e-12)
    np.testing.assert_allclose(sky.smoothed(0).at(*hp.pix2ang(2, 7, lonlat=True)).samples, expected[..., 7].ravel())
    assert sky.image(0, 0, 30).std.shape == (64, 64)
    longer = almanac.resume(copy_of("format-3-longer", tmp_path / "run"), 60, progress=False).maps["z_kappa"]
    assert longer.draws.tolist() == [8, 12, 16, 20, 40]
    np.testing.assert_allclose(longer.samples.reshape(2, 5, -1)[:, :3], expected, atol=1e-6)


def test_an_old_run_that_is_saved_again_is_still_migrated(tmp_path):
    almanac.load(STORES / "format-2").save(tmp_path / "saved")
    folders = tmp_path / "saved", copy_of("format-2", tmp_path / "run")
    assert same_run(*(almanac.resume(folder, 25, progress=False) for folder in folders))


def noise_covariance(observed, leak, reach):
    rows = np.atleast_2d(observed.full_covariance())
    blocks = [[rows[0], rows[1]], [rows[1], rows[2]]] if observed.spin else [[rows[0]]]
    white = np.block([[np.diag(block) for block in row] for row in blocks]) + leak * np.eye(observed.data.size)
    if observed.noise_cl is None:
        return white
    return white + isotropic_covariance(observed.nside, observed.noise_spectra(reach))


def dense_draws(model):
    record = model._record
    noises = [noise_covariance(m, record.far_power(i).leak, record.reach) for i, m in enumerate(record.maps)]
    shown = {name: getattr(model, name) for name in ("maps", "components", "spectra", "q")}
    whole = SimpleNamespace(**shown, lmax=record.reach, band_edges=record.core_edges)
    index = model.components.index
    groups = [list(map(index, group)) for group in record.groups]
    dense = Dense(whole, record.transfers, noises=noises)
    power = dense.gibbs(groups, 8000, 0, record.shapes[0], model.prior)[0][:, record.shown]
    return np.concatenate([power[:, :, index(a), index(b)] for a, b in model.spectra], axis=1)[None]


@pytest.mark.parametrize("name", ["format-1-overrelax", long("format-2"), long("format-2-multilevel")])
def test_a_resumed_store_matches_dense_gibbs(tmp_path, name):
    result = almanac.resume(copy_of(name, tmp_path / "run"), 6000, progress=False)
    assert_same_quantiles(all_spectra(result), dense_draws(result.model), max_error=0.04)


def test_the_migrated_chain_gets_an_eta_as_large_as_those_of_settled_chains(tmp_path):
    """The posterior alone would forget a wrong η within a few steps."""
    result = almanac.resume(copy_of("format-2-multilevel", tmp_path / "run"), progress=False)
    eta = result._record.chains[0].state["data_noise"]
    fresh = almanac.sample(result.model, draws=1, tune=200, chains=8, seed=0, progress=False)._record.chains
    sizes = [np.log(np.sum(chain.state["data_noise"] ** 2)) for chain in fresh]
    assert np.std(sizes) < 0.5
    assert abs(np.log(np.sum(eta**2)) - np.mean(sizes)) < 4 * np.std(sizes)


KILLED = """
import os, signal, sys, almanac
rename, left = os.replace, int(sys.argv[2])
def replace(source, target):
    global left
    left -= 1
    if left < 0:
        os.kill(os.getpid(), signal.SIGKILL)
    rename(source, target)
os.replace = replace
almanac.resume(sys.argv[1], 25, progress=False)
"""


@pytest.mark.parametrize("renames", [long(0), long(1), 2, long(3)])  # of the manifest, and then of each checkpoint
def test_a_kill_during_the_migration_loses_nothing(tmp_path, renames):
    folder = copy_of("format-2", tmp_path / "killed")
    assert python(KILLED, folder, renames).returncode == -signal.SIGKILL
    opened = almanac.load(folder)
    if renames < 3:
        assert ["moment_units" in chain.state for chain in opened._record.chains] == [renames > 1, False]
        assert_same_but_for_rounding(opened, almanac.load(STORES / "format-2"))
    unbroken = almanac.resume(copy_of("format-2", tmp_path / "run"), 25, progress=False)
    assert same_run(almanac.resume(folder, 25, progress=False), unbroken)
    assert [path.name for path in folder.glob("chain-*/*checkpoint*")] == ["checkpoint.npz"] * 2
