"""Maps of points in every task, against dense algebra on the points' own harmonics."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import healpy as hp
import numpy as np
import pytest
from scipy import stats

import almanac
from almanac import toy
from helpers.dense import Dense, harmonics
from helpers.dense_estimate import dense_estimate
from helpers.marks import long
from helpers.outside_skies import gaussian_alm, synthesis
from helpers.point_cases import DensePoints, dipoles, field_at, scattered
from helpers.support import all_spectra, assert_same_maps, assert_same_quantiles, power_law, run, same_run, unit_noise
from helpers.tomography import estimate

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
LMAX, EDGES = 7, [2, 6, 8]
BEAM = np.exp(-(np.arange(40) ** 2) / 300)


@cache
def case(name):
    """The model, and its dense form."""
    rng, spin, signal = np.random.default_rng(0), 2 * (name == "spin 2"), 3e4 if name == "deep" else 3
    alms = [gaussian_alm(power_law(LMAX, signal / k), rng) for k in (1, 2)[: 1 + spin // 2]]
    lon, lat = scattered(3000, rng, (0, 360), (-20, 90))
    noise, template = rng.uniform(12, 25, 3000), np.cos(lon / 9) * np.ones((len(alms), 1))
    values = field_at([hp.almxfl(a, BEAM) for a in alms], lon, lat) + noise * rng.standard_normal(template.shape)
    values, template = np.squeeze(values + 30 * template + 1e5 * (not spin)), template.squeeze()
    maps = [almanac.Map.from_points(lon, lat, values, lmax=LMAX, noise_std=noise, templates=template, beam=BEAM)]
    if name == "with pixels":
        data = synthesis(alms, 4) + unit_noise(4) * rng.standard_normal(192)
        maps.append(almanac.Map(data, noise_std=unit_noise(4), mask=toy.galactic_cut(4, 0.5)))
    model = almanac.Model(maps, bands=EDGES, band_shape="flat", tail=False)
    reference = DensePoints(model, (lon, lat, values, noise, [template, *dipoles(lon, lat) * (not spin)], BEAM))
    if name == "with pixels":
        pixels = Dense(almanac.Model(maps[1], lmax=LMAX, bands=EDGES))
        reference.h, reference.b = reference.h + pixels.h, reference.b + pixels.b
    return model, reference


@cache
def gibbs(name):
    model, reference = case(name)
    power, a = reference.gibbs([list(range(len(model.components)))], 12000, seed=1)
    place = [tuple(map(model.components.index, pair)) for pair in model.spectra]
    return np.concatenate([power[:, :, i, j] for i, j in place], axis=1)[None], a


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("spin 0", "overrelax"),
        *(long(name, "overrelax") for name in ("spin 2", "with pixels", "deep")),
        long("spin 2", "hmc"),
    ],
)
def test_spectra_match_dense_gibbs(name, method):
    result = run(case(name)[0], method=method, draws=4000, chains=3)
    assert_same_quantiles(all_spectra(result), gibbs(name)[0])
    assert result.diagnostics().chi2 == pytest.approx(result.diagnostics().observed, rel=0.08)
    assert ("trajectories" in result._record.chains[0].state) == (name == "deep")


@pytest.mark.long
def test_posterior_maps_are_healpix_maps_that_match_dense_gibbs():
    runs = [run(case("spin 0")[0], draws=1500, chains=1, seed=seed) for seed in range(16)]
    sky = gibbs("spin 0")[1][:, 0] @ harmonics(runs[0].maps["T"].nside, LMAX, "scalar").T
    assert_same_maps(runs, {"T": sky}, most_square=3)


@pytest.mark.long
def test_band_powers_and_parameters_match_dense_algebra():
    (model, reference), theory = case("spin 2"), {("E", "E"): power_law(LMAX, 3), ("B", "B"): power_law(LMAX, 1.5)}
    bands, dense = estimate(model, theory), dense_estimate(reference, theory, EDGES, np.ones(LMAX + 1))
    assert np.abs((list(bands.cl.values()) - dense.values) / dense.errors).max() < 0.005
    np.testing.assert_allclose(list(bands.std.values()), dense.errors, rtol=0.002)

    def scaled(a):
        return {pair: a * cl for pair, cl in theory.items()}

    grid = np.linspace(0.3, 3, 120)
    density = np.exp((logs := np.array([reference.log_likelihood(scaled(a)) for a in grid])) - logs.max())
    cdf = (np.cumsum(density) - density / 2) / density.sum()
    options = {"draws": 1500, "tune": 200, "chains": 2, "seed": 1, "progress": False}
    fit = almanac.sample_parameters(model, scaled, {"a": stats.uniform(0.3, 2.7)}, **options)
    assert_same_quantiles(fit.parameters["a"][..., None], lambda level: [np.interp(level, cdf, grid)])


def survey(rows):
    """Shear at points, with the density of other galaxies in pixels."""
    rng = np.random.default_rng(2)
    (ra, dec), alm = scattered(rows, rng, (0, 180)), gaussian_alm(power_law(160, 1e-6, -1.3), rng)
    shapes = field_at([alm, 0 * alm], ra, dec) + rng.normal(0, 0.1, (2, rows))
    shear = almanac.shear_map(ra, dec, *shapes, lmax=16, signs=(1, 1), weights=rng.uniform(1, 2, rows), name="z")
    return almanac.Model([shear, almanac.density_map(*scattered(30_000, rng), np.ones(3072))], bands=8)


def test_a_survey_is_stored_resumed_and_shared_out_and_its_rows_are_not(tmp_path):
    model, options = survey(20_000), {"tune": 100, "chains": 2, "map_samples": 0}
    assert (model.lmax, model.tail) == (16, True)
    run(model, store=tmp_path / "few", draws=30, **options)
    with ThreadPoolExecutor(2) as pool:
        resumed = almanac.resume(tmp_path / "few", 70, executor=pool, progress=False)
    assert same_run(resumed, run(model, draws=70, **options))
    assert "χ²" not in resumed.diagnostics().verdict
    assert almanac.plot.maps(resumed, "z_Q").axes[0].has_data()
    run(survey(200_000), store=tmp_path / "many", draws=1, **options)
    assert (tmp_path / "few/inputs.npz").stat().st_size == (tmp_path / "many/inputs.npz").stat().st_size


def test_a_lower_lmax_takes_more_of_the_signal_as_noise():
    (observed, _), leaks = survey(20_000).maps, []
    for lmax in 16, 8:
        record = almanac.Model(observed, lmax=lmax)._record
        leaks.append(record.far_power(0).leak)
    cl = power_law(160, 1e-6, -1.3)
    assert leaks[1] - leaks[0] == pytest.approx((2 * np.arange(17, 33) + 1) @ cl[17:33] / (8 * np.pi), rel=0.35)


def test_density_with_under_one_galaxy_a_pixel():
    rng, nside, cl = np.random.default_rng(3), 128, power_law(40, 1e-4, -1)
    cover = np.where(hp.pix2vec(nside, np.arange(12 * nside**2))[2] > 0.2, rng.uniform(0.05, 1, 12 * nside**2), 0)
    ra, dec = scattered(300_000, rng)
    chance = cover[hp.ang2pix(nside, ra, dec, lonlat=True)] * (1 + field_at([gaussian_alm(cl, rng)], ra, dec)[0]) / 2
    kept = rng.random(ra.size) < chance
    assert kept.sum() < 0.5 * np.count_nonzero(cover)
    model = almanac.Model(almanac.density_map(ra[kept], dec[kept], cover), lmax=32, bands=10, band_shape=cl)
    bands, pair = estimate(model, {("density", "density"): cl}), ("density", "density")
    assert np.abs((bands.cl[pair] - bands.windows[pair] @ cl[:33]) / bands.std[pair]).max() < 3
    assert "warning" not in repr(bands)
    assert "χ²" not in run(model, draws=100, tune=100, chains=1).diagnostics().verdict
