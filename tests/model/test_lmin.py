"""Models that start above l = 2."""

from types import SimpleNamespace

import healpy as hp
import numpy as np
import pytest

import almanac
from helpers.dense import Dense
from helpers.dense_estimate import dense_estimate
from helpers.marks import long
from helpers.outside_skies import gaussian_alm
from helpers.support import assert_same_quantiles, power_law, run, same_run, unit_noise
from helpers.tomography import estimate, scores


def sky(nside, lmax, seed=0, lowest=1.0, beam=None):
    """The power below l = 6 is `lowest` times the theory's."""
    rng, cl = np.random.default_rng(seed), power_law(lmax, 3, -1)
    alm = hp.almxfl(
        gaussian_alm(cl * np.where(np.arange(lmax + 1) < 6, lowest, 1), rng),
        np.ones(lmax + 1) if beam is None else beam,
    )
    data = hp.alm2map(alm, nside) + unit_noise(nside) * rng.standard_normal(12 * nside**2)
    return almanac.Map(data, noise_std=unit_noise(nside), mask=almanac.toy.galactic_cut(nside, 0.75), beam=beam), {
        ("T", "T"): cl
    }


def with_every_band(model):
    record = model._record
    shown = {name: getattr(model, name) for name in ("maps", "components", "spectra", "lmax", "q")}
    return Dense(SimpleNamespace(**shown, band_edges=record.core_edges))


@pytest.mark.parametrize("method", ["overrelax", "hmc"])
@pytest.mark.long
def test_the_posterior_is_the_marginal_of_dense_gibbs(method):
    model = almanac.Model(sky(4, 9)[0], lmax=9, lmin=6, bands=2)
    reference = with_every_band(model).gibbs([[0]], 12_000, 0, model._record.shapes[0])[0][None, :, -2:, 0, 0]
    result = run(model, draws=3000, method=method)
    assert (result.band_edges.tolist(), result.table()["lmin"].tolist()) == ([6, 8, 10], [6, 8])
    assert_same_quantiles(result.cl["T", "T"], reference)
    assert np.abs(hp.anafast(result.maps["T"].mean, lmax=9)[2:6]).max() < 1e-3


def test_the_estimate_is_the_marginal_of_dense_algebra():
    observed, theory = sky(8, 16)
    model = almanac.Model(observed, lmin=6, bands=[6, 11, 17])
    bands = estimate(model, theory)
    fiducial = bands._record.response.fiducial
    dense = dense_estimate(with_every_band(model), theory, fiducial.edges, np.append([1, 1], fiducial.shapes[0]))
    np.testing.assert_allclose(bands.std["T", "T"], dense.errors[0, -2:], rtol=0.01)
    assert np.abs((bands.cl["T", "T"] - dense.values[0, -2:]) / dense.errors[0, -2:]).max() < 0.05
    assert not bands.windows["T", "T"][:, :6].any()
    like, spoilt = almanac.Likelihood(bands), {("T", "T"): np.where(np.arange(17) < 6, np.nan, theory["T", "T"])}
    assert (like.lmin, like(spoilt)) == (6, like(theory))


@pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
@pytest.mark.parametrize(
    "options", [{"beam": 1.0 * (np.arange(17) >= 6)}, long({"lowest": 30})], ids=["filter", "excess"]
)
def test_what_lies_below_lmin_does_not_bias_the_bands(options):
    observed, theory = sky(8, 16, **options)
    bands = estimate(almanac.Model(observed, lmin=6, bands=[6, 11, 17]), theory)
    offsets = np.array([scores(bands.apply(sky(8, 16, seed, **options)[0]), theory) for seed in range(1, 201)])
    assert np.abs(offsets.mean(axis=0)).max() < 0.3
    assert offsets.std() == pytest.approx(1, abs=0.15 if "beam" in options else 0.3)  # one sky measured the excess


def test_a_filtered_map_is_sampled_stored_and_drawn(tmp_path):
    observed, theory = sky(8, 16, beam=1.0 * (np.arange(17) >= 6))
    with pytest.raises(ValueError, match="give the Model lmin=6"):
        almanac.Model(observed)
    model = almanac.Model(observed, lmin=6, bands=[6, 11, 17], band_shape=theory["T", "T"])
    result = run(model, draws=1500, store=tmp_path)
    assert "Do not trust" not in repr(result.diagnostics())
    draws = result.cl["T", "T"]
    assert np.all(np.abs(draws.mean(axis=(0, 1)) - theory["T", "T"][result.ell]) < 3 * draws.std(axis=(0, 1)))
    assert same_run(almanac.load(tmp_path), result)
    assert almanac.plot.spectra(result, theory).axes[0].get_xlim() == (5.5, 16.5)
    assert np.isfinite(almanac.Likelihood(result)(theory))


@pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
@pytest.mark.long
def test_parameters_ignore_the_theory_below_lmin():
    from scipy import stats

    observed, theory = sky(8, 16, lowest=30)
    model = almanac.Model(observed, lmin=6, bands=[6, 11, 17], band_shape=theory["T", "T"])
    options = {"draws": 500, "seed": 1, "progress": False}
    fit = almanac.sample_parameters(
        model, lambda a: {("T", "T"): a * theory["T", "T"]}, {"a": stats.uniform(0, 9)}, **options
    )
    assert abs(fit.parameters["a"].mean() - 1) < 3 * fit.parameters["a"].std() < 0.7


@pytest.mark.parametrize(
    ("options", "message"),
    [({"lmin": 1}, "lmin"), ({"lmin": 17}, "lmin"), ({"bands": [6, 17]}, "give the Model lmin=6")],
)
def test_bad_limits_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        almanac.Model(sky(8, 16)[0], **options)
