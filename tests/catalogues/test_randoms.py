"""Density from galaxies and randoms: its sums, its band powers, what bins share, and what is refused."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import h5py
import healpy as hp
import numpy as np
import pytest
from scipy import stats

import almanac
from almanac._base.coefficients import from_alm
from almanac._catalogues.points import passes
from helpers.dense import real_modes
from helpers.dense_estimate import dense_estimate
from helpers.outside_skies import gaussian_alm, ragged
from helpers.point_cases import DensePoints, dipoles, harmonics_at, scattered
from helpers.randoms_cases import density, galaxies, randoms
from helpers.support import heard, run
from helpers.tomography import draw_alms, estimate, scores

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
LMAX, EDGES = 8, [2, 6, 9]
CL = np.full(LMAX + 1, 0.008)
THEORY = {("density", "density"): CL}
SEEING = np.cos(3 * hp.pix2ang(8, np.arange(768))[1]) + 2


@cache
def catalogues(seed=0):
    rng = np.random.default_rng([0, seed])
    return galaxies(2000, rng, gaussian_alm(CL, rng)), randoms(8000, np.random.default_rng(1))


def direct_sums(galaxy_rows, random_rows):
    """H and b by the definition, with the five templates as further modes; and κ."""
    alpha = galaxy_rows[2].sum() / random_rows[2].sum()
    galaxy_weights, random_weights = galaxy_rows[2], alpha * random_rows[2]
    columns = [
        np.column_stack(
            [harmonics_at(ra, dec, LMAX, 0), *dipoles(ra, dec), SEEING[hp.ang2pix(8, ra, dec, lonlat=True)]]
        )
        for ra, dec, _ in (galaxy_rows, random_rows)
    ]
    h, b = columns[1].T * random_weights @ columns[1], galaxy_weights @ columns[0] - random_weights @ columns[1]
    fitted = 1 + columns[1][:, -5:] @ np.linalg.solve(h[-5:, -5:], b[-5:])  # the selection, with the templates
    shot = np.sum(galaxy_weights**2) + np.sum((fitted * random_weights) ** 2)
    scale = galaxy_weights.sum() / shot
    return scale * h, scale * b, random_weights @ random_weights / shot


def without_templates(h, b):
    fit = np.linalg.solve(h[-5:, -5:], h[-5:, :-5])
    return h[:-5, :-5] - h[:-5, -5:] @ fit, b[:-5] - b[-5:] @ fit


@pytest.mark.parametrize("block", [passes.BLOCK_ROWS, 1500])
def test_h_b_and_band_powers_match_direct_sums(block, monkeypatch):
    monkeypatch.setattr(passes, "BLOCK_ROWS", block)
    observed = density(*catalogues(), templates={"seeing": SEEING})
    model = almanac.Model(observed, bands=EDGES, band_shape="flat", tail=False)
    h, b, share = direct_sums(*catalogues())
    far = model._record.far_power(0)
    weight = 1 / (1 + share * far.leak)
    h, b = weight * far.gain**2 * h, weight * far.gain * b
    dense = DensePoints(model)
    dense.h, dense.b = without_templates(h, b)

    posterior = almanac.LogPosterior(model)
    point = posterior.start(1)
    x, alm = point[:-2], posterior.decode(point)[0]["density"]
    to_map = from_alm(alm, LMAX) / x
    ours_b = posterior(np.append(0 * x, point[-2:]))[1][:-2] / to_map
    ours_h = ours_b - (posterior(point)[1][:-2] + x) / to_map
    order = from_alm(real_modes(LMAX)[1], LMAX)  # from the core's modes to the reference's
    np.testing.assert_allclose(order @ ours_b, dense.b, atol=1e-8 * np.abs(dense.b).max())
    direct = dense.h @ order @ (to_map * x)
    np.testing.assert_allclose(order @ ours_h, direct, atol=1e-8 * np.abs(direct).max())

    bands, expected = estimate(model, THEORY), dense_estimate(dense, THEORY, EDGES, CL)
    assert np.abs((bands.cl["density", "density"] - expected.values) / expected.errors).max() < 0.005
    np.testing.assert_allclose(bands.std["density", "density"], expected.errors[0], rtol=0.002)
    covariance = np.linalg.inv(h + np.diag(np.append(1 / CL[dense.ell], np.zeros(5))))
    fit = bands.templates["density", "seeing"]
    assert (fit.amplitude, fit.std) == pytest.approx(((covariance @ b)[-1], covariance[-1, -1] ** 0.5), rel=2e-3)


def test_the_randoms_noise_times_the_field_is_allowed_for_as_the_true_spectrum_would_have_it():
    rng, ell = np.random.default_rng(0), np.arange(41)
    alm = gaussian_alm(np.full(41, 7e-4), rng)
    observed = density(galaxies(12_000, rng, alm), randoms(36_000, rng), 40)._record
    far, share = observed.far_noise(40), observed.randoms_share
    variances = (2 * ell + 1) * hp.alm2cl(alm) / (4 * np.pi)
    missed = variances.sum() * observed.noise_power / (7e-4 + observed.noise_power)
    assert (far.leak, far.gain - 1) == pytest.approx((variances.sum(), share * missed), rel=0.15)


def test_the_order_of_rows_the_scale_of_weights_and_the_kind_of_column_change_nothing(tmp_path):
    (ra, dec, weights), random_rows = catalogues()
    expected, rng = density(*catalogues())._record, np.random.default_rng(0)
    with h5py.File(tmp_path / "randoms.h5", "w") as file:
        file.update(zip("xyw", rng.permutation(np.array(random_rows) * [[1], [1], [1e-3]], axis=1), strict=True))
        columns = np.column_stack([[ra, dec, 7 * weights], np.full((3, 50), np.nan)])
        found = density(columns, (file["x"], file["y"], file["w"]), rows=slice(-50))._record
    np.testing.assert_allclose(found.points.b, expected.points.b, atol=1e-8 * abs(expected.points.b).max())
    np.testing.assert_allclose(found.shuffles, expected.shuffles, atol=1e-8 * abs(expected.shuffles).max())


def test_the_noise_follows_the_weights_from_place_to_place():
    """Half of the galaxies are lost in the north, and the rest weigh twice as much. The randoms know nothing of it."""
    rng = np.random.default_rng(0)
    ra, dec = scattered(60_000, rng)
    kept = (dec < 0) | (rng.random(ra.size) < 0.5)
    observed = density((ra[kept], dec[kept], 1 + (dec[kept] > 0)), scattered(300_000, rng))
    latitude = hp.pix2ang(observed.nside, np.arange(observed.mask.size), lonlat=True)[1]
    depths = [observed.inv_var[side].mean() * observed.mask.size for side in (latitude < -45, latitude > 45)]
    assert depths == pytest.approx([60_000 / 1.2, 60_000 / 2.2], rel=0.03)


def test_it_is_sampled_stored_saved_and_applied(tmp_path):
    model = almanac.Model(density(*catalogues()), bands=EDGES, band_shape="flat")
    result = run(model, draws=300, chains=2, store=tmp_path / "run")
    assert not [problem for problem in result.diagnostics().problems if "χ²" in problem]
    assert repr(almanac.load(tmp_path / "run").model.maps[0]) == repr(model.maps[0])
    bands = estimate(model, THEORY)
    pair = ("density", "density")
    assert np.abs((np.median(result.cl[pair], axis=(0, 1)) - bands.cl[pair]) / bands.std[pair]).max() < 1
    bands.save(tmp_path / "bands.npz")
    loaded = pickle.loads(pickle.dumps(almanac.BandPowers.load(tmp_path / "bands.npz")))
    assert repr(loaded.model.maps[0]) == repr(model.maps[0])
    np.testing.assert_allclose(loaded.apply(loaded.model.maps).cl[pair], bands.cl[pair], rtol=1e-6)

    other = density(*catalogues(1))
    own = estimate(almanac.Model(other, bands=EDGES, band_shape="flat"), THEORY)
    assert np.abs((loaded.apply(other).cl[pair] - own.cl[pair]) / own.std[pair]).max() < 0.15
    with pytest.raises(ValueError, match="the positions or weights of its rows"):
        bands.apply(density(catalogues()[0], randoms(8000, np.random.default_rng(2))))


def two_bins(rng, lmax, count, shared=True, alms=(None, None)):
    """With three randoms for each galaxy. The second bin weighs them otherwise, and has only those of the north."""
    first = randoms(3 * count, rng)
    second = first if shared else randoms(3 * count, rng)
    rows = [galaxies(count, rng, alm) for alm in alms]
    north = [np.array(columns)[:, columns[1] > -20] for columns in (rows[1], second)]
    north[1][2] *= rng.uniform(0.6, 1.4, north[1].shape[1])
    return [density(rows[0], first, lmax, name="a"), density(*north, lmax, name="b")]


@pytest.mark.parametrize("shared", [True, False])
def test_shared_randoms_leave_no_cross_spectrum_and_the_posterior_is_warned_of_them(shared):
    model = almanac.Model(
        two_bins(np.random.default_rng(0), 40, 8000, shared), bands=[2, 41], band_shape="flat", tail=False
    )
    zero = np.zeros(41)
    bands = estimate(model, {("a", "a"): zero, ("b", "b"): zero})
    assert np.abs(scores(bands, {})).max() < 3  # left in, the shared noise would give 7σ
    with heard() as texts:
        almanac.sample(model, draws=1, tune=1, chains=1, progress=False)
    said = [text for text in texts if "share their randoms" in text]
    assert len(said) == shared
    assert not shared or 5 < float(re.search(r"by (\S+)σ", said[0])[1]) < 10


def test_shared_randoms_give_the_same_on_an_executor_with_a_store_and_sample_parameters_is_warned(tmp_path):
    model = almanac.Model(two_bins(np.random.default_rng(0), LMAX, 600), bands=[2, 9], tail=False)
    theory = {("a", "a"): CL / 100, ("b", "b"): CL / 100}
    with ThreadPoolExecutor(2) as pool:
        found = estimate(model, theory, store=tmp_path / "bands", executor=pool)
    np.testing.assert_array_equal(found.table()["cl"], estimate(model, theory).table()["cl"])
    with heard() as texts:
        options = {"draws": 1, "tune": 1, "chains": 1, "seed": 1, "progress": False}
        almanac.sample_parameters(model, lambda A: theory, {"A": stats.norm()}, **options)
    assert "a, b share their randoms" in texts[0]


def test_randoms_that_are_dealt_out_as_that_warning_says_are_not_shared():
    rng = np.random.default_rng(0)
    ra, dec, weights = randoms(40_000, rng)
    part = np.random.default_rng(0).integers(2, size=len(ra))
    maps = [density(galaxies(4000, rng), (ra, dec, weights * (part == k)), 30, name=f"d{k}") for k in range(2)]
    with heard() as texts:
        almanac.sample(almanac.Model(maps, bands=[2, 31], tail=False), draws=1, tune=1, chains=1, progress=False)
    assert not [text for text in texts if "randoms" in text]


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
def test_over_many_skies_with_few_shared_randoms_the_band_powers_are_unbiased_and_have_the_right_covariance():
    theory, rows = {("a", "a"): CL, ("b", "b"): CL, ("a", "b"): 0.7 * CL}, []
    for rng in np.random.default_rng(0).spawn(100):
        maps = two_bins(rng, LMAX, 600, alms=draw_alms(theory, "ab", LMAX, rng).values())
        bands = estimate(almanac.Model(maps, bands=[2, 9], band_shape="flat", tail=False), theory, threads=1)
        rows.append(scores(bands, theory)[:, 0])
    assert np.abs(np.mean(rows, axis=0)).max() < 0.33
    assert np.abs(np.std(rows, axis=0) - 1).max() < 0.25


def messages(*arguments, **options):
    with heard() as texts:
        density(*arguments, **options)
    return texts


def test_each_fault_of_the_randoms_is_named():
    rng = np.random.default_rng(0)
    rows, enough = galaxies(20_000, rng), np.array(randoms(100_000, rng))
    (text,) = messages(rows, enough[:, :20_000])
    assert re.match(r"density has too few randoms, (1|0.9\d) for each galaxy: their own shot noise adds 100%", text)
    (text,) = messages(rows, enough * [[1], [1], [0]] + [[0], [0], [1]] * rng.gamma(0.2, 1, enough.shape[1]))
    assert "Their weights are very uneven" in text
    (text,) = messages(rows, enough[:, enough[0] > 20])
    assert re.search(r"cover another area than its galaxies: at least [6-9]\.\d% of the galaxies lie where", text)
    (text,) = messages(np.array(rows)[:, rows[0] > 20], enough)
    assert re.search(r"cover another area than its galaxies: at least [\d.]+ square degrees that they cover", text)
    holes = rng.random(12 * 32**2) < 0.05
    (text,) = messages(rows, enough[:, ~holes[hp.ang2pix(32, *enough[:2], lonlat=True)]])
    assert "lie where there are no randoms" in text
    with pytest.raises(ValueError, match=r"cover another area than its galaxies.*frame and units"), heard():
        density(rows, (*np.radians(enough[:2]), enough[2]))
    (text,) = messages(rows, np.hstack([enough, enough[:, :5000]]))
    assert "of the rows of the randoms of density repeat" in text
    (text,) = messages((*scattered(10_000, rng), None), hp.pix2ang(64, np.arange(12 * 64**2), lonlat=True), 20)
    assert "more even than chance" in text
    with pytest.raises(ValueError, match=r"the 1,500 randoms are too sparse for lmax=60.* use lmax=\d+ or less"):
        density(np.array(rows)[:, :300], enough[:, :1500], 60)


@pytest.mark.parametrize("seed", range(3))
def test_clustered_galaxies_on_a_ragged_footprint_get_no_warning(seed):
    rng = np.random.default_rng(seed)
    mask, ell = ragged(64, rng), np.arange(128)
    gaussian = hp.alm2map(gaussian_alm(2e-4 * ((ell + 10) / 50) ** -1.3, rng), 64)
    chances = [mask * np.exp(gaussian), mask]
    pixels = [rng.choice(mask.size, n, p=p / p.sum()) for n, p in zip((20_000, 100_000), chances, strict=True)]
    fine = [hp.ring2nest(64, own) * 4**10 + rng.integers(4**10, size=own.size) for own in pixels]
    rows, random_rows = (hp.pix2ang(64 * 2**10, own, nest=True, lonlat=True) for own in fine)
    almanac.Model(density((*rows, None), random_rows, 40), bands=10)


def test_a_model_says_when_that_allowance_is_too_large_to_be_trusted():
    """The rough spectrum is replaced by that of a field with many modes and a variance of 1 or 10."""
    record = density(*catalogues())._record
    signal = np.full(8000, 4 * np.pi / 400**2) * (np.arange(8000) < 400)
    points = replace(record.points, total_weight=1e5, power=replace(record.points.power, signal=signal))
    with pytest.warns(almanac.AlmanacWarning, match=r"too few randoms for so strongly .* Give \d+ times as many"):
        replace(record, points=points).check_weights(2, 399)
    points = replace(record.points, power=replace(record.points.power, signal=10 * signal))
    with pytest.raises(ValueError, match=r"too few for a field whose variance is 10 up to l = 399; give more"):
        replace(record, points=points).far_noise(399)


@pytest.mark.parametrize("nside", [16, 12])
@pytest.mark.parametrize("each", [3, 20, None])
def test_a_footprint_that_was_made_by_counting_randoms_is_named(nside, each):
    """With no randoms, the footprint is a true selection that scatters as much."""
    rng, npix = np.random.default_rng(0), 12 * nside**2
    selection = (hp.pix2vec(nside, np.arange(npix))[0] > -0.5) * (1.0 if each else rng.uniform(0.7, 1, npix))
    ra, dec = scattered(100_000, rng)
    found = rng.random(ra.size) < selection[hp.ang2pix(nside, ra, dec, lonlat=True)]
    counts = rng.poisson(each * ra.size / npix * selection) if each else selection
    with heard() as texts:
        almanac.density_map(ra[found], dec[found], counts / counts.max())
    assert ["made by counting randoms" in text for text in texts] == [True] * bool(each)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "needs a footprint or randoms=.* neither"),
        ({"footprint": np.ones(12), "randoms": ([1], [1])}, TypeError, "both were given"),
        ({"footprint": np.ones(12), "lmax": 8}, TypeError, "give it to the Model"),
        ({"randoms": ([1], [1])}, TypeError, "lmax is None"),
        ({"randoms": "randoms.fits", "lmax": 8}, TypeError, r"randoms is a str; give its columns as \(ra, dec\)"),
        ({"randoms": np.ones((9, 2)), "lmax": 8}, TypeError, "of length 9"),
        ({"randoms": ([1, 2], [1]), "lmax": 8}, ValueError, r"randoms\[1\] has shape \(1,\)"),
        ({"randoms": ([1, 2], [1, 99]), "lmax": 8}, ValueError, r"randoms\[1\] must be a latitude.*row 1 has 99"),
        ({"randoms": ([1], [1]), "lmax": 8, "templates": np.ones(3)}, ValueError, "known at the randoms too"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        almanac.density_map([10, 120, 230], [0, 10, 20], **options)
