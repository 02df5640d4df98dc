"""ArviZ and GetDist. This file also runs under ArviZ 1.x: make test-arviz1."""

import arviz
import numpy as np
import pytest
from matplotlib import pyplot

import almanac
from helpers.support import run, small_model


@pytest.fixture(scope="module", params=["overrelax", "hmc"])
def result(request):
    return run(small_model(spin=2, bands=5), method=request.param, draws=400, chains=3)


def test_arviz_labels_statistics_and_settings(result, tmp_path):
    data = result.to_arviz()
    assert data.posterior["cl"].dims == ("chain", "draw", "spectrum", "ell")
    np.testing.assert_array_equal(data.posterior["cl"].sel(spectrum="EB", ell=9), result.cl["B", "E"][:, :, 1])
    assert {"seed": 1, "method": result.method, "draws": 400}.items() <= data.posterior.attrs.items()
    assert data.attrs["inference_library_version"] == almanac.__version__
    assert "lp" in data.sample_stats
    data.to_netcdf(str(tmp_path / "run.nc"))
    np.testing.assert_array_equal(arviz.from_netcdf(tmp_path / "run.nc").posterior["cl"], data.posterior["cl"])


def test_arviz_functions_work_and_agree_with_the_diagnostics(result):
    data, checks = result.to_arviz(), result.diagnostics()
    np.testing.assert_allclose(arviz.rhat(data)["cl"], list(checks.r_hat.values()), rtol=2e-3)
    assert np.median(arviz.ess(data)["cl"] / list(checks.ess_bulk.values())) == pytest.approx(1, abs=0.3)
    assert arviz.plot_trace(data, coords={"spectrum": ["EE"]}) is not None
    if result.method == "hmc":
        fmi = arviz.bfmi(data)
        np.testing.assert_allclose(fmi if isinstance(fmi, np.ndarray) else fmi["energy"], checks.fmi, rtol=5e-3)
        assert arviz.plot_energy(data) is not None
    pyplot.close("all")


def test_getdist(result):
    samples = result.to_getdist([("B", "E"), ("E", "E")], ell=range(7, 13))
    assert samples.getParamNames().list() == ["EB_9", "EB_14", "EE_9", "EE_14"]
    assert samples.getParamNames().names[2].label == "C^{EE}_{7-11}"
    assert (samples.getLower("EE_9"), samples.getLower("EB_9")) == (0, None)
    assert [len(chain.weights) for chain in samples.getSeparateChains()] == [400] * 3
    np.testing.assert_array_equal(samples.loglikes, -result.stats["lp"].ravel())
    assert samples.mean("EE_9") == pytest.approx(result.cl["E", "E"][:, :, 1].mean())


def test_getdist_with_one_chain_and_tiny_spectra():
    sky = almanac.simulate(almanac.toy.shear_spectra(16, 1), 8, noise_std=1e-5, seed=1)
    result = run(almanac.Model(sky.maps), draws=500, chains=1)
    limits = result.to_getdist(("z1_E", "z1_E"), 10).getMargeStats().parWithName("z1_E_z1_E_10").limits[0]
    assert limits.lower < np.median(result.cl["z1_E", "z1_E"][:, :, 8]) < limits.upper < 1e-6
