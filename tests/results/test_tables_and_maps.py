"""A result's tables and maps."""

import csv
import pickle
import tracemalloc

import healpy as hp
import numpy as np
import pytest

import almanac
from helpers.support import run, small_model, two_bin_run


def test_table_and_covariance(tmp_path):
    result = two_bin_run()[1]
    table, draws = result.table([("z2_E", "z1_E")], ell=[2, 12]), result.cl["z1_E", "z2_E"][:, :, [0, 2]]
    assert (table["lmin"].tolist(), table["lmax"].tolist()) == ([2, 12], [6, 16])
    for level, fraction in (68, 0.683), (95, 0.954):
        assert np.mean((table[f"low_{level}"] < draws) & (draws < table[f"high_{level}"])) == pytest.approx(
            fraction, abs=1e-3
        )
    np.testing.assert_allclose(np.sqrt(np.diag(result.covariance())), result.table()["std"], rtol=1e-3)
    table.write(tmp_path / "bands.csv")
    written = np.genfromtxt(tmp_path / "bands.csv", delimiter=",", names=True, encoding="utf-8")
    np.testing.assert_array_equal(written["median"], table["median"])


def test_selecting_a_band_copies_only_that_band_and_statistics_are_kept():
    result = run(small_model(16), draws=500, tune=0, chains=2)
    result.table(ell=2)  # NumPy's own first-use allocations
    tracemalloc.start()
    result.table(ell=10), result.covariance(ell=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result.cl["T", "T"].nbytes / 3
    assert result.stats is result.stats


def test_running_moments_agree_with_the_sample_maps_and_cover_the_truth():
    sky, result = two_bin_run()
    assert list(result.maps)[:5] == ["z1_Q", "z1_U", "z1_E", "z1_B", "z1_kappa"]
    for name, posterior in result.maps.items():
        assert posterior.samples.shape == (400, 768)
        assert np.abs((posterior.samples.mean(axis=0) - posterior.mean) / posterior.std).max() < 0.4
        assert np.mean(posterior.samples.std(axis=0) / posterior.std) == pytest.approx(1, abs=0.05)
        least = 0.3 if name.endswith("B") else 0.7  # the prior lifts a B that is truly zero
        assert least < np.std((sky.truth[name] - posterior.mean) / posterior.std) < 1.3


def test_maps_are_written_for_healpy(tmp_path):
    posterior = two_bin_run()[1].maps["z2_kappa"]
    posterior.write(tmp_path / "kappa.fits")
    np.testing.assert_array_equal(
        hp.read_map(tmp_path / "kappa.fits", (0, 1, 2)), [posterior.mean, posterior.std, posterior.samples[0]]
    )
    with pytest.raises(FileExistsError, match="overwrite=True"):
        posterior.write(tmp_path / "kappa.fits")


def test_any_nside_name_and_home_folder_can_be_written(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    maps = [almanac.Map(np.zeros(1728), noise_std=1, name=name) for name in ("=1+1", "κ")]
    result = run(almanac.Model(maps, lmax=6, cross="none"), draws=100, tune=0)
    result.maps["κ"].write("~/map.fits")
    np.testing.assert_array_equal(hp.read_map(tmp_path / "map.fits"), result.maps["κ"].mean)
    result.table().write("~/bands.csv")
    names = {row[0] for row in csv.reader((tmp_path / "bands.csv").read_text("utf-8").splitlines())}
    assert names == {"spectrum", "'=1+1×=1+1", "κκ"}
    (name,) = result.to_getdist(("κ", "κ"), ell=5).paramNames.names
    assert (name.name, name.label) == ("kappakappa_5", r"C^{{\kappa}{\kappa}}_{5}")
    assert np.array_equal(pickle.loads(pickle.dumps(result.cl))["κ", "κ"], result.cl["κ", "κ"])
