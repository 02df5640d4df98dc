"""A short pass through every library that the package uses. make test-oldest runs it under their oldest versions."""

import healpy as hp
import numpy as np
import pytest
from scipy import stats

import almanac
from helpers.support import run

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")


def test_shape_noise_of_unweighted_catalogues():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        ra, dec, e = rng.uniform(0, 360, 5000), rng.uniform(-60, 60, 5000), rng.normal(0, 0.3, (2, 5000))
        measured, stated = (almanac.shear_map(ra, dec, *e, nside=4, signs=(1, 1), shape_noise=s) for s in (None, 0.3))
        np.testing.assert_allclose(measured.inv_var, stated.inv_var, rtol=0.07)


def test_from_a_file_to_parameters_exports_and_figures(tmp_path):
    spectra = almanac.toy.cmb_spectra(8)
    t, p = almanac.simulate(spectra, 4, noise_std={"T": 10, "P": 0.05}, seed=1).maps
    hp.write_map(tmp_path / "iqu.fits", [t.data, *p.data], dtype=np.float64)
    maps = [almanac.Map.read(tmp_path / "iqu.fits", field=f, noise_std=n) for f, n in ((0, 10), ((1, 2), 0.05))]
    result = run(almanac.Model(maps, cross="parity", bands=4), draws=200, tune=200)
    result.save(tmp_path / "run")
    assert np.array_equal(almanac.load(tmp_path / "run").cl["T", "E"], result.to_arviz().posterior["cl"][:, :, 1])
    assert result.to_getdist().mean("TT_3") == pytest.approx(result.table()["mean"][0])

    def theory(A):
        return {pair: A * cl for pair, cl in spectra.items()}

    like = almanac.Likelihood(result)
    assert like(theory(0.1)) < like(theory(1)) > like(theory(10))
    fit = almanac.sample_parameters(
        result.model, theory, {"A": stats.uniform(0, 9)}, draws=50, tune=100, chains=1, seed=1
    )
    assert 0.4 < fit.parameters["A"].mean() < 2.5
    for figure in almanac.plot.spectra(result, spectra), almanac.plot.maps(result), almanac.plot.trace(result):
        figure.savefig(tmp_path / "figure.png", dpi=20)
        assert all(ax.has_data() for ax in figure.axes if ax.get_visible())
