"""Tables, maps, verdicts and figures."""

import csv
import pickle
import tracemalloc

import healpy as hp
import numpy as np
import pytest
from matplotlib import pyplot

import almanac
from almanac import plot, toy
from support import power_law, run, small_model, unit_noise


@pytest.fixture(scope="module")
def shear():
    sky = almanac.simulate(toy.shear_spectra(16), 8, noise_std=3e-4, mask=toy.galactic_cut(8), shear=True, seed=1)
    return sky, run(almanac.Model(sky.maps, bands=5), draws=1000, map_samples=100)


def test_table_and_covariance(shear, tmp_path):
    result = shear[1]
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


def test_running_moments_agree_with_the_sample_maps_and_cover_the_truth(shear):
    sky, result = shear
    assert list(result.maps)[:5] == ["z1_Q", "z1_U", "z1_E", "z1_B", "z1_kappa"]
    for name, posterior in result.maps.items():
        assert posterior.samples.shape == (400, 768)
        assert np.abs((posterior.samples.mean(axis=0) - posterior.mean) / posterior.std).max() < 0.4
        assert np.mean(posterior.samples.std(axis=0) / posterior.std) == pytest.approx(1, abs=0.05)
        assert np.std((sky.truth[name] - posterior.mean) / posterior.std) < 1.3


def test_maps_are_written_for_healpy(shear, tmp_path):
    posterior = shear[1].maps["z2_kappa"]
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


@pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
def test_a_good_run_gets_no_warning():
    checks = almanac.sample(small_model(16), seed=1, progress=False).diagnostics()
    assert checks.ok
    assert np.median(checks.hanson) == pytest.approx(1, abs=0.05)
    assert "T: least observed place" in checks.map_modes


def test_a_short_run_is_flagged():
    with pytest.warns(almanac.AlmanacWarning, match=r"have not converged.*Run longer, with about draws=\d+"):
        almanac.sample(small_model(16), draws=20, seed=1, progress=False)


@pytest.mark.parametrize(
    ("factor", "message"),
    [(0.7, "too high.*understated.*by 1.[234]. or more"), (1.5, "too low.*overstated.*by 0.[67]")],
)
def test_a_wrong_noise_level_is_flagged(factor, message):
    (observed,) = small_model(16).maps
    wrong = almanac.Map(observed.data, noise_std=factor * unit_noise(16), mask=observed.mask)
    with pytest.warns(almanac.AlmanacWarning, match=message):
        almanac.sample(almanac.Model(wrong), seed=1, progress=False)


def test_power_above_lmax_is_flagged():
    sky = almanac.simulate({("T", "T"): power_law(32, 1)}, 16, noise_std=unit_noise(16), seed=1)
    assert "use tail=True" in run(almanac.Model(sky.maps, lmax=16), draws=200).diagnostics().verdict


def test_the_followed_place_lies_deep_in_the_mask():
    height = hp.pix2vec(16, np.arange(3072))[2]
    sky = almanac.simulate({("T", "T"): power_law(32, 1)}, 16, noise_std=unit_noise(16), mask=height < 0.5, seed=1)
    result = run(almanac.Model(sky.maps), draws=40, chains=1, map_samples=40)
    at_pole = result.maps["T"].samples[:, :4].mean(axis=1)
    assert np.corrcoef(result._record.chains[0].probes[:, 3], at_pole)[0, 1] > 0.95


def test_figures(shear, tmp_path):
    sky, result = shear
    triangle = plot.spectra(result, sky.spectra)
    shown = np.reshape([ax.get_visible() for ax in triangle.axes], (4, 4))
    assert np.array_equal(shown, np.tri(4))
    np.testing.assert_allclose(
        triangle.axes[0].lines[0].get_ydata()[8], 110 * sky.spectra["z1_E", "z1_E"][10] / (2 * np.pi)
    )
    hamiltonian = run(small_model(), method="hmc", draws=50, tune=100)
    figures = [plot.maps(result, "z2_Q", sky.truth), plot.eb_contours(result, [5], name="z2"), plot.energy(hamiltonian)]
    figures += [plot.trace(result), plot.convergence(result), plot.eb_correlation(result)]
    for figure in figures:
        figure.savefig(tmp_path / "figure.png", dpi=30)
        assert all(ax.has_data() for ax in figure.axes)
    pyplot.close("all")
    with pytest.raises(ValueError, match="only HMC"):
        plot.energy(result)
    with pytest.raises(ValueError, match="no spin-2 map"):
        plot.eb_contours(hamiltonian)
