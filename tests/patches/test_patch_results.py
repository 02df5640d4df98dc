"""What a patch gives is in true multipoles and coordinates, and agrees with what the whole sphere gives."""

from functools import cache

import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from scipy import stats

import almanac
from almanac import Patch, plot
from helpers import ccl_cases
from helpers.outside_skies import gaussian_alm
from helpers.patch_cases import CENTRE, EDGES, EE, LMAX, NOISE, RADIUS, in_field, offset_by, small_field, small_map
from helpers.point_cases import field_at
from helpers.support import heard, run, same_bands
from helpers.tomography import estimate, scores

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
THEORY, PAIR, PATCH = {("E", "E"): EE}, ("E", "E"), Patch(*CENTRE, RADIUS + 0.01)


def model_of(observed):
    return almanac.Model(observed, lmin=EDGES[0], bands=EDGES, band_shape=EE, cross="parity")


@cache
def bands():
    return estimate(model_of(small_map()), THEORY)


@cache
def result():
    return run(bands().model, draws=200, tune=50, chains=2, map_samples=30)


@pytest.mark.long
def test_band_powers_are_of_true_multipoles_and_recover_the_sky():
    found, table = bands(), bands().table(PAIR, ell=70)
    assert (table["lmin"], table["lmax"], table["ell"]) == (64, 107, found.ell[1])
    assert found.windows[PAIR].shape == (2, LMAX + 1)
    np.testing.assert_allclose(found.windows[PAIR] @ EE[: LMAX + 1], EE[found.ell], rtol=0.01)
    assert np.all(np.abs(found.cl[PAIR] - EE[found.ell]) < 3 * found.std[PAIR])
    assert np.all(found.std[PAIR] < 0.5 * EE[found.ell])
    assert found.select(lmin=60).band_edges.tolist() == [64, 108]
    assert "zoom of 4" in repr(found)


@pytest.mark.long
def test_band_powers_and_added_errors_agree_with_those_of_no_patch():
    """The field is so wide that both are cheap. Their hidden bands differ, so they scatter a little apart."""
    rng, cl = np.random.default_rng(0), 3.5 * EE * (np.arange(len(EE)) > 1)
    places, options = in_field(CENTRE, 6000, rng, 17), {"lmax": 47, "shape_noise": 0.03}

    def both_maps():
        modes = gaussian_alm(cl[:62], rng)
        columns = *places, *rng.normal(field_at([modes, 0 * modes], *places), 0.03)
        return [small_map(columns, patch=patch, **options) for patch in (Patch(*CENTRE, 17.01), None)]

    binning = {"lmin": 16, "bands": [16, 30, 48], "band_shape": cl, "cross": "parity"}
    firsts = [estimate(almanac.Model(observed, **binning), {PAIR: cl}) for observed in both_maps()]
    pulls = [
        [scores(first.apply(own), {PAIR: cl}) for first, own in zip(firsts, both_maps(), strict=True)] for _ in range(8)
    ]
    assert np.sqrt(np.mean(np.diff(pulls, axis=1) ** 2)) < 0.25 < 0.3 * np.std(pulls)
    np.testing.assert_allclose(*(first.std[PAIR] / cl[first.ell] for first in firsts), rtol=0.05)
    arguments = ccl_cases.cosmology(), {"P": ccl_cases.tracers(1.0)["z"]}
    for connected in False, True:
        added = [almanac.ccl.covariance(first.select(PAIR), *arguments, connected=connected) for first in firsts]
        np.testing.assert_allclose(*added, rtol=0.15)


@pytest.mark.study
def test_mean_maps_agree_with_those_of_no_patch():
    plain = run(model_of(small_map(patch=None)), draws=300, tune=100, chains=2, map_samples=100, std_maps=0)
    ours = run(bands().model, draws=300, tune=100, chains=2, map_samples=100, std_maps=0)
    ra, dec = in_field(CENTRE, 500, np.random.default_rng(1), RADIUS - 1)
    for name in "Q", "U", "kappa":
        first, second = (r.maps[name].smoothed(60).at(ra, dec) for r in (ours, plain))
        assert np.std(first.mean - second.mean) < 0.3 * second.std.mean() < 0.3 * second.mean.std()
        assert first.std.mean() == pytest.approx(second.std.mean(), rel=0.1)


def test_the_likelihood_sacc_and_files_follow(tmp_path):
    found, like = bands().select(PAIR), almanac.Likelihood(bands().select(PAIR))
    assert (like.lmin, like.lmax, almanac.Likelihood(found, lmin=50).lmin) == (32, LMAX, 64)
    other = {PAIR: 1.3 * EE * (1 + np.arange(len(EE)) / 300)}
    residuals = found.cl[PAIR] - found.windows[PAIR] @ other[PAIR][: LMAX + 1]
    expected = residuals @ np.linalg.solve(found.covariance(), residuals)
    assert like.chi2(other).chi2 == pytest.approx(expected, rel=0.03)  # the likelihood's windows end at its lmin
    with pytest.raises(ValueError, match="from 0 to 107"):
        like({PAIR: EE[:100]})
    data = found.to_sacc(nz={"P": (ccl_cases.Z, ccl_cases.Z)})
    window = data.get_bandpower_windows(np.arange(2))
    residuals = data.mean - other[PAIR][window.values.astype(int)] @ window.weight
    assert residuals @ data.covariance.inverse @ residuals == pytest.approx(expected)
    assert data.get_tag("ell") == found.ell.tolist()
    like.save(tmp_path / "like.npz")
    found.save(tmp_path / "bands.npz")
    assert almanac.Likelihood.load(tmp_path / "like.npz")(other) == like(other)
    loaded = almanac.BandPowers.load(tmp_path / "bands.npz")
    assert same_bands(loaded, found)
    np.testing.assert_allclose(loaded.apply(small_map()).cl[PAIR], found.cl[PAIR], rtol=1e-3)
    with pytest.raises(ValueError, match=r"in its patch: it has Patch\(359, -50, 8.1"):
        loaded.apply(small_map(patch=Patch(*CENTRE, 8.1)))


@pytest.mark.long
def test_band_powers_serve_as_the_fiducial_and_a_far_one_is_named_in_true_multipoles(tmp_path):
    again = estimate(bands().model, bands(), store=tmp_path)
    assert np.all(np.abs(again.cl[PAIR] - bands().cl[PAIR]) < 0.3 * bands().std[PAIR])
    assert same_bands(estimate(model_of(small_map()), bands(), store=tmp_path), again)
    with heard() as texts:
        bands().apply(small_map([*small_field()[0][:2], *(4 * np.array(small_field()[0][2:]))]))
    assert any("for l = 32 to 107" in text for text in texts)


@pytest.mark.long
def test_templates_and_constants_are_in_the_catalogues_own_basis():
    (ra, dec, e1, e2), rng = small_field()[0], np.random.default_rng(2)
    psf = rng.normal(0, 0.05, (2, ra.size))
    columns = ra, dec, *([e1, e2] + 0.3 * psf + [[0.02], [-0.01]])
    found = estimate(model_of(small_map(columns, templates={"psf": psf}, marginalize_mean=True)), THEORY)
    for name, truth, most in ("psf", 0.3, 0.01), ("c1", 0.02, 0.005), ("c2", -0.01, 0.005):
        fit = found.templates["P", name]
        assert abs(fit.amplitude - truth) < 3.5 * fit.std < 3.5 * most
    assert np.all(np.abs(found.cl[PAIR] - bands().cl[PAIR]) < 0.15 * bands().std[PAIR])


@pytest.mark.long
def test_a_wrong_sign_is_named():
    (ra, dec, *_), modes = small_field()
    columns = ra, dec, *np.random.default_rng(1).normal(field_at([modes, 0 * modes], ra, dec), NOISE / 3)
    with heard() as texts:
        estimate(model_of(small_map(columns, signs=(1, -1))), THEORY)
    assert any("the sign of U or γ₂ may be wrong" in text for text in texts)


@pytest.mark.long
@pytest.mark.parametrize(("signs", "wrong"), [((-1, 1), False), ((1, 1), True)])
def test_one_wrong_sign_is_named_in_the_few_modes_of_a_cluster(signs, wrong):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform([149.85, -0.15], [150.15, 0.15], (10_000, 2)).T
    offset = 60 * (150 - lon + 1j * lat)  # arcminutes to the west and the north
    gamma = -0.28 * offset**2 / (abs(offset) ** 2 + 1) ** 1.5
    shapes, patch = rng.normal([gamma.real, gamma.imag], 0.26), Patch.around(lon, lat)
    observed = almanac.shear_map(lon, lat, *shapes, signs=signs, lmax=5000, patch=patch)
    model = almanac.Model(observed, bands=[8 * patch.zoom, 3000, 5001], cross="parity")
    theory = {PAIR: 4e-10 * (np.maximum(np.arange(5001), 1) / 3000) ** -2}
    for report in estimate(model, theory), run(model, draws=100, tune=50, chains=1).diagnostics():
        assert ("sign of U or γ₂ may be wrong" in " ".join(str(report).split())) == wrong


@pytest.mark.long
def test_a_beam_is_given_in_true_angles():
    rng, fwhm = np.random.default_rng(3), 100
    beam, (ra, dec) = hp.gauss_beam(np.radians(fwhm / 60), 2 * LMAX), in_field(CENTRE, 8000, rng, RADIUS)
    values = rng.normal(field_at([hp.almxfl(gaussian_alm(EE, rng), beam)], ra, dec)[0], NOISE / 4)
    found, theory = [], {("T", "T"): EE}
    for options, cl in ({"fwhm_arcmin": fwhm}, EE), ({"beam": beam}, EE), ({}, EE * beam**2):
        observed = almanac.Map.from_points(ra, dec, values, lmax=LMAX, noise_std=NOISE / 4, patch=PATCH, **options)
        made = estimate(almanac.Model(observed, bands=EDGES, band_shape=cl), dict.fromkeys(theory, cl))
        found.append(made.cl["T", "T"] / cl[made.ell])
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=0.03)
    assert np.all(np.abs(found[0] - 1) < 3 * made.std["T", "T"] / cl[made.ell])


@pytest.mark.parametrize("east", [0, 6.8])
def test_a_tangential_shear_gives_positive_convergence_at_its_place(east):
    """A Gaussian lens, in closed form. The second lies one of its widths from the field's edge."""
    rng, width, peak = np.random.default_rng(4), 1.2, 0.1
    places, lens = (SkyCoord(*x, unit="deg") for x in (in_field(CENTRE, 8000, rng, RADIUS), offset_by(CENTRE, east, 0)))
    squared = (places.separation(lens).deg / width) ** 2 / 2
    tangential = peak * (-np.expm1(-squared) / squared - np.exp(-squared))
    # Shapes lie across the direction to the lens. healpy's angles run from south to east, against astropy's.
    shear = -tangential * np.exp(-2j * places.position_angle(lens).rad)
    columns = places.ra.deg, places.dec.deg, *rng.normal([shear.real, shear.imag], 0.003)
    observed = small_map(columns, shape_noise=0.003)
    model = almanac.Model(observed, bands=[32, 56, 80, 108], b_modes=False)
    image = run(model, draws=100, tune=100, chains=1).maps["kappa"].image(lens.ra, lens.dec, 4, pixel_arcmin=2)
    highest = image.wcs.array_index_to_world(*np.unravel_index(image.mean.argmax(), image.mean.shape))
    assert highest.separation(lens).deg < 0.1 * 180 / LMAX
    in_band = np.exp(-((np.radians(width) * np.array([32, 108])) ** 2) / 2) @ [1, -1]
    assert image.mean.max() == pytest.approx(peak * in_band, rel=0.1)


def test_posterior_maps_hold_the_true_sky_and_refuse_healpix(tmp_path):
    (ra, dec, *_), modes = small_field()
    shown = hp.almxfl(modes, np.arange(LMAX + 20) // 4 * 4 >= 32) * (hp.Alm.getlm(LMAX + 19)[0] <= LMAX)
    truths = dict(zip("QUE", [*field_at([shown, 0 * shown], ra, dec), *field_at([shown], ra, dec)], strict=True))
    for name, truth in truths.items():
        found = result().maps[name].at(ra, dec)
        assert 0.7 < np.std((found.mean - truth) / found.std) < 1.3
        assert found.std.mean() < 0.6 * truth.std()
    sky = result().maps["kappa"]
    sky.smoothed(30).write(tmp_path / "kappa.fits", samples=1)
    wcs, header = WCS(fits.getheader(tmp_path / "kappa.fits")), fits.getheader(tmp_path / "kappa.fits")
    assert (header["LMIN"], header["LMAX"]) == (32, LMAX)
    assert 0.48 < np.abs((np.array(wcs.world_to_pixel_values(ra, dec)) + 0.5) / header["NAXIS1"] - 0.5).max() < 0.5
    for attempt in lambda: sky.mean, lambda: sky.smoothed(9).std, lambda: sky.samples, lambda: sky.statistic(np.max):
        with pytest.raises(ValueError, match=r"no HEALPix map of the whole sky; use .image\(\)"):
            attempt()
    with pytest.raises(ValueError, match="a place lies 50° from the centre"):
        sky.at(359, 0)
    assert "use image()" in repr(sky)


@pytest.mark.long
def test_a_runs_tables_stores_and_figures_follow(tmp_path):
    found = result()
    assert found.table(PAIR)["lmin"].tolist() == EDGES[:-1]
    assert np.all(np.abs(np.log(found.table(PAIR)["median"] / bands().cl[PAIR])) < 0.4)
    assert found.to_arviz().posterior["ell"].values.tolist() == bands().ell.tolist()
    assert found.to_getdist(PAIR, ell=100).paramNames.names[0].name == f"EE_{found.ell[1]}"
    found.save(tmp_path)
    longer = almanac.resume(tmp_path, 201, progress=False)
    assert np.array_equal(longer.maps["U"].at(1, -49).samples, found.maps["U"].at(1, -49).samples)
    ax = plot.spectra(found, THEORY, [PAIR], bands=bands(), dl=False).axes[0]
    assert ax.get_xlim() == (31.5, 107.5)
    (curve,) = (line for line in ax.lines if line.get_label() == "fiducial")
    np.testing.assert_allclose(curve.get_ydata(), EE[32:108])
    residuals = plot.spectra(found, THEORY, [PAIR], residuals=True).axes[0].patches[2].get_data()
    assert (residuals.edges.tolist(), np.abs(residuals.values).max() < 3) == ([31.5, 63.5, 107.5], True)
    panels = {ax.get_title(): ax.images[0] for ax in plot.maps(found, ["Q", "kappa"]).axes}
    left, right, bottom, top = panels["kappa: mean"].get_extent()
    assert (left - right < 32, -60 < bottom < top < -40) == (True, True)
    middle = tuple(np.array(panels["kappa: mean"].get_array().shape) // 2)
    assert panels["kappa: deviation"].get_array()[middle] == pytest.approx(found.maps["kappa"].at(*CENTRE).std, rel=0.3)


@pytest.mark.study
def test_sampled_parameters_agree_with_the_likelihood_of_the_band_powers():
    def theory(A):
        return {PAIR: A * EE}

    options = {"draws": 2000, "tune": 100, "chains": 1, "seed": 1, "progress": False}
    table = almanac.sample_parameters(bands().model, theory, {"A": stats.uniform(0, 4)}, **options).table()
    like, grid = almanac.Likelihood(bands()), np.linspace(0.01, 4, 200)
    logs = np.array([like(theory(value)) for value in grid])
    mean, error = np.average(grid, weights=np.exp(logs - logs.max())), table["std"] / np.sqrt(table["ess"])
    assert error < 0.2 * table["std"]
    assert abs(table["mean"] - mean) < 0.1 * table["std"] + 4 * error


@pytest.mark.long
def test_the_likelihood_of_a_run_agrees_with_that_of_the_band_powers():
    both = [almanac.Likelihood(found, lmin=50) for found in (run(bands().model, draws=1500, chains=2), bands())]
    assert (both[0].lmin, both[0].lmax) == (64, LMAX)
    logs = np.array([[like({PAIR: amplitude * EE}) for amplitude in (0.5, 0.8, 1.1, 1.4)] for like in both])
    np.testing.assert_allclose(*(logs - logs[:, 1:2]), atol=0.5)


@pytest.mark.long
def test_densities_from_shared_randoms_give_their_spectra():
    """Only the first is clustered. The randoms are few, so much of the noise is shared."""
    rng, cl = np.random.default_rng(5), 3000 * EE * (np.abs(np.arange(len(EE)) - 75) < 55)
    randoms, candidates = in_field(CENTRE, 6000, rng, RADIUS), np.array(in_field(CENTRE, 6000, rng, RADIUS))
    clustered = candidates[:, rng.uniform(0, 2, 6000) < 1 + field_at([gaussian_alm(cl, rng)], *candidates)[0]]
    maps = [
        almanac.density_map(*galaxies, randoms=randoms, lmax=LMAX, patch=PATCH, name=name)
        for name, galaxies in {"a": clustered, "b": in_field(CENTRE, 3000, rng, RADIUS)}.items()
    ]
    theory = {("a", "a"): cl, ("b", "b"): 0 * cl}
    found = estimate(almanac.Model(maps, bands=[32, 108], band_shape=EE), theory)
    assert np.all(np.abs(scores(found, theory)) < 3)
    assert found.cl["a", "a"] > 3 * found.std["a", "a"]
