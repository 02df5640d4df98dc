"""Posterior maps that are smoothed, evaluated at places, drawn on a plane, or reduced to a statistic."""

import pickle
import warnings
from functools import cache

import arviz
import healpy as hp
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

import almanac
from almanac._model.fields import Output
from almanac._results.maps import posterior
from almanac._results.maps.places import Evaluator, Places
from helpers import dense
from helpers.outside_skies import gaussian_alm
from helpers.point_cases import field_at, scattered
from helpers.support import heard, run, small_model, two_bin_run, unit_noise

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
POLES = [0, 77, 200, 360], [90, 90, -90, -90]


def places(count=20):
    return np.hstack([POLES, scattered(count, np.random.default_rng(0), lon=(-400, 400))])


@pytest.mark.parametrize("lmax", [2, 7, 64, 601])
@pytest.mark.parametrize(("spin", "row"), [(0, 0), (2, 0), (2, 1)])
def test_values_at_places_match_ducc0_at_the_poles_too(lmax, spin, row):
    rng, (lon, lat) = np.random.default_rng(lmax), places()
    alm = np.array([gaussian_alm(1.0 * (np.arange(lmax + 1) > 1), rng) for _ in range(1 + spin // 2)])
    ours, theirs = Evaluator(Places(lon, lat), Output((), spin, row), lmax)(alm), field_at(alm, lon, lat)[row]
    np.testing.assert_allclose(ours, theirs, atol=(1e-10 if lmax < 600 else 1e-7) * theirs.std())


@pytest.mark.parametrize("name", ["z2_Q", "z2_U", "z1_B", "z2_kappa"])
def test_at_the_pixels_centres_a_map_is_healpys(name):
    sky = two_bin_run()[1].maps[name].smoothed(500)
    chosen = np.arange(0, 768, 16).reshape(6, 8)
    found = sky.at(*hp.pix2ang(8, chosen, lonlat=True))
    for kind in "mean", "std", "samples":
        np.testing.assert_allclose(getattr(found, kind), getattr(sky, kind)[..., chosen], atol=1e-9 * sky.std.min())
    np.testing.assert_allclose(sky.std, sky.samples.std(axis=0, ddof=1), rtol=1e-9)
    assert sky.at(10 * units.deg, 60 * units.arcmin).mean == sky.at(10, 1).mean
    assert sky.at([], []).samples.shape == (400, 0)


def test_smoothing_is_healpys_for_both_spins_and_adds_in_quadrature():
    maps = two_bin_run()[1].maps
    rough = [maps[f"z1_{part}"].mean for part in ("kappa", "Q", "U")]
    expected = hp.smoothing(rough, np.radians(10), lmax=16, iter=30)
    for part, theirs in zip(("kappa", "Q", "U"), expected, strict=True):
        ours = maps[f"z1_{part}"].smoothed(6 * units.deg).smoothed(fwhm_arcmin=480).mean
        np.testing.assert_allclose(ours, theirs, atol=1e-6 * theirs.std())


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.long
def test_smoothed_means_and_deviations_match_dense_gibbs(spin):
    rng, lmax, (lon, lat), fwhm = np.random.default_rng(3), 6, places(6), 30.0
    data = rng.normal(0, 2.5 * unit_noise(4), (2, 192) if spin else 192)
    observed = almanac.Map(data, noise_std=unit_noise(4), mask=almanac.toy.galactic_cut(4), shear=bool(spin))
    model = almanac.Model(observed, lmax=lmax, bands=[2, 7], band_shape="flat", cross="none")
    ell, unit_alm = dense.real_modes(lmax)
    draws = dense.Dense(model).gibbs([[0], [1]][: 1 + spin // 2], 6000, 0)[1]
    beams = hp.gauss_beam(np.radians(fwhm), lmax, pol=True)[ell]
    to_kappa = np.sqrt(ell * (ell + 1) / (ell + 2) / (ell - 1))
    scalars = np.array([field_at([alm], lon, lat)[0] for alm in unit_alm])
    expected = {"kappa" if spin else "T": draws[:, 0] * beams[:, 0] * (to_kappa if spin else 1) @ scalars}
    if spin:
        of_e, of_b = (np.array([field_at([e * alm, (1 - e) * alm], lon, lat)[1] for alm in unit_alm]) for e in (1, 0))
        expected["U"] = draws[:, 0] * beams[:, 1] @ of_e + draws[:, 1] * beams[:, 1] @ of_b

    runs = [run(model, draws=1500, chains=1, map_samples=150, seed=seed) for seed in range(20)]
    for name, theirs in expected.items():
        batches, found = theirs.reshape(40, -1, len(lon)), [r.maps[name].smoothed(60 * fwhm).at(lon, lat) for r in runs]
        for kind, reference in ("mean", batches.mean(axis=1)), ("std", batches.std(axis=1, ddof=1)):
            ours = np.array([getattr(values, kind) for values in found])
            error = np.sqrt(sum(x.var(axis=0, ddof=1) / len(x) for x in (ours, reference)))
            assert np.all(error < 0.04 * theirs.std(axis=0))
            assert np.all(np.abs(ours.mean(axis=0) - reference.mean(axis=0)) < 4.5 * error), (name, kind)


def test_a_statistic_pairs_with_its_draws_spectra_and_goes_into_arviz():
    result = two_bin_run()[1]
    sky = result.maps["z2_E"]
    ell = np.arange(*result.band_edges[:2])

    def first_band(pixels):
        power = hp.anafast(pixels, lmax=16, iter=20)[ell] * ell * (ell + 1) / result.ell[0] / (result.ell[0] + 1)
        return np.average(power, weights=2 * ell + 1), pixels.max()

    found = sky.statistic(first_band)
    assert (found.shape, sky.draws.tolist()) == ((4, 100, 2), list(range(0, 1000, 10)))
    np.testing.assert_allclose(found[..., 0], result.realised_cl["z2_E", "z2_E"][:, sky.draws, 0], rtol=1e-5)
    np.testing.assert_allclose(found[..., 1].ravel(), sky.samples.max(axis=1), rtol=1e-10)
    assert 100 < arviz.ess(sky.statistic(np.max)) < 1000
    assert np.array_equal(
        sky.at([3, 4], 5).statistic(lambda values: values[1]).ravel(), sky.at([3, 4], 5).samples[:, 1]
    )


def test_a_view_that_has_been_used_can_be_pickled():
    values = run(small_model(), draws=20).maps["T"].smoothed(100).at([1, 2], 3)
    assert np.array_equal(values.statistic(np.max), pickle.loads(pickle.dumps(values)).statistic(np.max))


@cache
def run_in(frame):
    rng = np.random.default_rng(0)
    options = {"lmax": 8, "signs": (1, 1), "frame": frame, "progress": False}
    observed = almanac.shear_map(*scattered(3000, rng), *rng.normal(0, 0.3, (2, 3000)), **options)
    return run(almanac.Model(observed, bands=7), draws=60, chains=1, map_samples=60)


@pytest.mark.parametrize("centre", [(0, 0), (359, -40), (120, 85), (30, 90), (30, -90)])
def test_an_images_q_and_u_are_measured_against_its_own_axes(centre):
    maps = run_in("equatorial").maps
    q, u = (maps[name].image(*centre, (30, 20), pixel_arcmin=120) for name in "QU")
    assert q.mean.shape == (10, 15)
    here, middle = q.wcs.pixel_to_world(*np.meshgrid(range(15), range(10))), SkyCoord(*centre, unit="deg")
    assert middle.position_angle(here[-1, 7]).wrap_at("180d").deg == pytest.approx(0, abs=1e-6)  # north is up
    assert 80 < middle.position_angle(here[5, 0]).deg < 90  # and east is left
    # A direction that is carried along a great circle keeps its angle to it.
    up = here.position_angle(middle).rad + np.pi - middle.position_angle(here).rad
    local = maps["Q"].at(here.ra, here.dec).mean + 1j * maps["U"].at(here.ra, here.dec).mean
    np.testing.assert_allclose(q.mean + 1j * u.mean, local * np.exp(2j * up), atol=1e-8 * np.abs(local).max())


@pytest.mark.parametrize(("frame", "named"), [("equatorial", "icrs"), ("galactic", "galactic")])
def test_astropy_reads_an_image_and_finds_its_places(tmp_path, frame, named):
    sky = run_in(frame).maps["kappa"].smoothed(300)
    sky.image(1, -30, 25).write(tmp_path / "kappa.fits", samples=3)
    with warnings.catch_warnings(), fits.open(tmp_path / "kappa.fits") as file:
        warnings.simplefilter("error")
        file.verify("exception")
        assert [hdu.name for hdu in file] == ["MEAN", "STD", "SAMPLES"]
        assert (file[0].header["FWHM"], file[0].header["LMAX"]) == (5, 8)
        for hdu in file:
            place = WCS(hdu.header).celestial.pixel_to_world(50, 7)
            assert place.frame.name == named
            expected = getattr(sky.at(place.spherical.lon, place.spherical.lat), hdu.name.lower())
            np.testing.assert_allclose(hdu.data[..., 7, 50], expected[:3] if expected.ndim else expected, rtol=1e-7)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        sky.image(1, -30, 25).write(tmp_path / "kappa.fits")


def test_a_map_with_no_frame_does_not_claim_one(tmp_path):
    two_bin_run()[1].maps["z1_E"].image(20, 10, 5).write(tmp_path / "e.fits", samples=0)
    wcs = WCS(fits.getheader(tmp_path / "e.fits"))
    assert list(wcs.wcs.ctype) == ["XLON-TAN", "XLAT-TAN"]
    assert wcs.pixel_to_world_values(31.5, 31.5) == pytest.approx((20, 10))


@pytest.mark.parametrize("draws", [100, 2000])
@pytest.mark.long
def test_the_deviations_own_noise_is_small_and_is_the_one_that_is_stated(draws):
    model = small_model(spin=2, bands=5)
    skies = [run(model, draws=draws, seed=seed).maps["Q"] for seed in range(6)]
    scatter = np.sqrt(np.log([sky.std for sky in skies]).var(axis=0, ddof=1).mean())
    assert scatter < (0.07 if draws == 100 else 0.045)
    stated = [float(repr(sky).split("400 maps; its own noise is ")[1].split("%")[0]) / 100 for sky in skies]
    assert np.mean(stated) == pytest.approx(scatter, rel=0.2)


def test_with_no_std_maps_the_deviation_is_that_of_the_kept_maps():
    model = small_model(spin=2)
    lean, usual = (run(model, draws=30, chains=2, map_samples=30, std_maps=count) for count in (0, 400))
    assert lean._record.chains[0].state["moment_sq"].size == 0
    assert np.array_equal(lean.cl["E", "B"], usual.cl["E", "B"])
    np.testing.assert_allclose(lean.maps["U"].std, usual.maps["U"].std, rtol=1e-5)
    assert "from 60 kept maps; its own noise is at least 9.2%" in repr(lean.maps["U"])


def test_a_deviation_that_rests_on_few_maps_warns_and_names_the_cause():
    model = small_model()
    for options, smooth, expected in [
        (
            {"draws": 100},
            True,
            "rests on 8 maps, so it is itself uncertain by at least 27%. Sample again with more kept",
        ),
        (
            {"draws": 100, "std_maps": 20},
            False,
            "rests on 20 maps, so it is itself uncertain by at least 16%. Sample a",
        ),
        ({"draws": 5}, False, "rests on 20 maps, so it is itself uncertain by at least 16%. Take more draws"),
    ]:
        sky = run(model, **options).maps["T"]
        with pytest.warns(almanac.AlmanacWarning, match=expected) as caught:
            assert np.all((sky.smoothed(60) if smooth else sky).std > 0)
        assert caught[0].filename == __file__
    with heard() as texts:
        assert np.all(run(model, draws=100, map_samples=13).maps["T"].smoothed(60).std > 0)
    assert not texts


def test_progress_is_shown_only_once_the_work_has_taken_a_while(monkeypatch, capsys):
    sky = two_bin_run()[1].maps["z1_E"]
    sky.at(0, 0).statistic(float)
    assert not capsys.readouterr().err
    monkeypatch.setattr(posterior, "_QUIET_SECONDS", 0)
    sky.at(0, 0, progress=False).statistic(float)
    assert not capsys.readouterr().err
    sky.at(0, 0).statistic(float)
    assert "z1_E, 1 of 400 maps" in capsys.readouterr().err


@pytest.mark.long
def test_slips_are_named(tmp_path):
    sky, bare = two_bin_run()[1].maps["z1_E"], run(small_model(), draws=60, map_samples=0).maps["T"]
    many = run(small_model(4), draws=250, map_samples=250).maps["T"]
    for attempt, error, message in [
        (lambda: sky.at(20, 150), ValueError, "lat reaches 150, beyond a pole; give the longitudes first"),
        (lambda: sky.at([1, 2, 3], [1, 2]), ValueError, r"lon has shape \(3,\) and lat \(2,\)"),
        (lambda: sky.at(np.nan, 0), ValueError, "lon has 1 values that are not finite"),
        (lambda: sky.smoothed(-1), ValueError, "fwhm_arcmin is -1"),
        (lambda: sky.smoothed(None), TypeError, "fwhm_arcmin is None"),
        (lambda: sky.image(0, 0, 600), ValueError, "size is 600; give degrees"),
        (lambda: sky.image([0, 1], 0, 5), ValueError, "give the image's centre"),
        (lambda: sky.image(0, 0, 5, pixel_arcmin=0), ValueError, "pixel_arcmin is 0"),
        (lambda: sky.image(0, 0, 100, pixel_arcmin=1e-3), MemoryError, "larger pixel_arcmin"),
        (lambda: sky.statistic(3), TypeError, "function is a int"),
        (lambda: sky.statistic(lambda x: x[x > 0]), ValueError, "numbers of one shape"),
        (lambda: sky.statistic(lambda x: None), ValueError, "function gave object"),
        (lambda: bare.statistic(np.max), ValueError, "kept no maps.*map_samples=100"),
        (lambda: bare.smoothed(9).std, ValueError, "kept no maps.*map_samples=100"),
        (lambda: many.write(tmp_path / "t.fits"), ValueError, "cannot hold 1,000 samples; give samples=997"),
    ]:
        with pytest.raises(error, match=message):
            attempt()
    many.write(tmp_path / "t.fits", samples=997)
    assert fits.getheader(tmp_path / "t.fits", 1)["TFIELDS"] == 999
