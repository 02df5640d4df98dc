"""Users' slips with catalogues. Each is named, its remedy works, and its clean twin is quiet."""

import re

import dask.array
import fitsio
import healpy as hp
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table

import almanac
from almanac import Map
from helpers.outside_skies import gaussian_alm
from helpers.point_cases import field_at, scattered
from helpers.support import heard, power_law

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
ROWS, ROUTES = 20_000, [{"lmax": 8}, {"nside": 16}]


def noise_at(lon=(0, 200), lat=(-48, 20), seed=0):
    rng = np.random.default_rng(seed)
    return *scattered(ROWS, rng, lon, lat), *rng.normal(0, 0.27, (2, ROWS))


def shear(*columns, **options):
    return almanac.shear_map(*columns, **{"signs": (1, 1)} | (options if "nside" in options else {"lmax": 8} | options))


@pytest.mark.parametrize("route", ROUTES, ids=str)
@pytest.mark.parametrize(
    ("factor", "message"),
    [(2**0.5, "overstated.*not of both together"), (1.05, "overstated[^.]*;"), (0.7, "understated")],
)
def test_a_stated_noise_that_the_shapes_contradict(route, factor, message):
    columns = noise_at()
    with pytest.warns(almanac.AlmanacWarning, match=f"noise that shape_noise states.*{message}") as caught:
        wrong = shear(*columns, shape_noise=0.27 * factor, **route)
    almanac.Model(wrong, lmax=8, bands=7)  # it does not say so again
    advised = float(re.search(r"multiply it by ([\d.]+)", str(caught[0].message))[1])
    assert factor * advised == pytest.approx(1, abs=0.01)
    shear(*columns, shape_noise=0.27 * factor * advised, **route)


def test_other_points_name_their_own_argument():
    ra, dec, values, _ = noise_at()
    with pytest.warns(almanac.AlmanacWarning, match=r"that inv_var states, so it is overstated.*by (3\.9|4)"):
        Map.from_points(ra, dec, values, lmax=8, inv_var=0.54**-2)


@pytest.mark.parametrize("route", ROUTES, ids=str)
@pytest.mark.parametrize("where", [((0, 200), (-48, 20)), ((130, 235), (-5, 5)), ((0, 360), (-90, 90))], ids=str)
def test_an_additive_bias_is_named_and_constant_templates_cure_it(route, where):
    ra, dec, e1, e2 = noise_at(*where)
    biased, one = e2 + 12 * 0.27 / ROWS**0.5 - e2.mean(), np.ones(ROWS)
    with pytest.warns(almanac.AlmanacWarning, match=r"mean of P is \(.*, 0\.023\).*1[23] times.*constant templates"):
        shear(ra, dec, e1, biased, **route)
    shear(ra, dec, e1, biased, templates=[(one, 0 * one), (0 * one, one)], **route)


def test_a_monopole_that_is_not_marginalised():
    ra, dec, values, _ = noise_at()
    with pytest.warns(almanac.AlmanacWarning, match="mean of T.*marginalize_dipole=True"):
        Map.from_points(ra, dec, values + 0.03, lmax=8, noise_std=0.27, marginalize_dipole=False)


@pytest.mark.parametrize("where", [((40, 55), (20, 35)), ((0, 360), (-33, -27)), ((0, 360), (-90, 90))], ids=str)
def test_a_real_mean_of_the_shear_passes(where):
    (ra, dec, *noise), means, said = noise_at(*where), [], []
    for rng in np.random.default_rng(1).spawn(8):
        signal = field_at([alm := gaussian_alm(power_law(100, 6e-6, -1.5), rng), 0 * alm], ra, dec, 1e-5)
        means.append(np.hypot(*signal.mean(axis=1)) * ROWS**0.5 / 0.27)
        with heard() as texts:
            shear(ra, dec, *signal + noise, nside=32)
        said += texts
    assert max(means) > 5
    assert said == []


@pytest.mark.parametrize(
    ("slip", "named"),
    [
        (lambda ra, dec: (ra / 15, dec), "hours"),
        (lambda ra, dec: (ra / 15 - 12, dec / 30), "hours"),
        (lambda ra, dec: (ra / 60 + 8, dec / 2), "hours"),
        (lambda ra, dec: (np.radians(ra), np.radians(90 - dec)), "φ and colatitude"),
        (lambda ra, dec: (np.radians(90 - dec), np.radians(ra)), "colatitude θ and φ"),
        (lambda ra, dec: np.radians([ra, dec], dtype="f4"), "like radians"),
    ],
)
def test_positions_that_do_not_look_like_degrees(slip, named):
    ra, dec, *shapes = noise_at((0, 360), (-90, 90))
    lon, lat = slip(ra, dec)
    for route in ROUTES:
        with pytest.warns(almanac.AlmanacWarning, match=f"{named}.*say so with ra"):
            shear(lon, lat, *shapes, **route)
    shear(lon * units.deg, lat, *shapes)


def test_ordinary_fields_near_the_origin_pass():
    for where in ((0, 20), (-10, 10)), ((10, 20), (-40, -25)), ((0, 30), (-80, 80)):
        shear(*noise_at(*where))


@pytest.mark.parametrize(("nside", "contrast"), [(16, 0), (12, 0.1), (128, 0.2)])
def test_a_tile_with_no_galaxies_is_named(nside, contrast):
    rng, cl = np.random.default_rng(0), power_law(100, 1, -1.2)
    field = hp.alm2map(gaussian_alm(cl, rng), 64)
    ra, dec = scattered(300_000, rng)
    chance = np.exp(contrast * field / field.std())[hp.ang2pix(64, ra, dec, lonlat=True)] / 2.5
    ra, dec = np.array([ra, dec])[:, rng.random(chance.size) < chance]
    cover, lost = np.ones(12 * nside**2), (abs(ra - 70) < 10) & (abs(dec) < 10)
    almanac.density_map(ra, dec, cover)
    with pytest.warns(almanac.AlmanacWarning, match=r"footprint have no galaxies.*ra = [67]\d\.\d°, dec = -?\d\.\d°"):
        almanac.density_map(ra[~lost], dec[~lost], cover)
    lon, lat = hp.pix2ang(nside, np.arange(cover.size), lonlat=True)
    almanac.density_map(ra[~lost], dec[~lost], 1.0 * ((abs(lon - 70) > 13) | (abs(lat) > 13)))


@pytest.mark.parametrize(
    ("step", "zero", "null", "count"), [(1e-4, 0, -32768, 1), (5e-5, 0, 32767, 2), (2e-4, 0.3, -12345, 20)]
)
def test_the_null_of_a_scaled_column_is_refused(tmp_path, step, zero, null, count):
    ra, dec, e1, e2 = noise_at()
    raw, path = np.round((e1 - zero) / step).astype("i2"), tmp_path / "rows.fits"

    def readings():
        fits.BinTableHDU.from_columns([fits.Column("e1", "I", array=raw)]).writeto(path, overwrite=True)
        for key, value in {"TSCAL1": step, "TZERO1": zero, "TNULL1": null}.items():
            fits.setval(path, key, value=value, ext=1)
        with fitsio.FITS(path) as file:
            yield from (fits.getdata(path)["e1"], Table.read(path)["e1"], file[1]["e1"])

    for column in readings():
        np.testing.assert_allclose(shear(ra, dec, column, e2).data, shear(ra, dec, e1, e2).data, atol=step)
    raw[5 : 5 + count] = null
    for column in readings():
        with pytest.raises(ValueError, match=rf"e1 must be.* {count} rows are not \(row 5"):
            shear(ra, dec, column, e2, nside=8)
    shear(ra, dec, fits.getdata(path)["e1"], e2, weights=raw != null)


def test_a_masked_dask_array_keeps_its_mask():
    ra, dec, e1, e2 = noise_at()
    lazy = dask.array.from_array(np.ma.masked_array(e1, np.arange(ROWS) < 50), 3000, asarray=False)
    with pytest.raises(ValueError, match=r"e1 must be finite.* 50 rows"):
        shear(ra, dec, lazy, e2)
    assert Map([lazy[:768], e2[:768]], noise_std=1).mask.sum() == 718


def test_points_keep_their_units():
    ra, dec, q, u = noise_at()

    def made(values, noise=0.27 * units.K, **options):
        return Map.from_points(ra, dec, values, lmax=8, noise_std=noise, **options)

    plain = made([q, u], 0.27)
    for values in [q * units.K, u * units.K], [q, u] * units.K:
        np.testing.assert_allclose(made(values, 270 * units.mK).inv_var, plain.inv_var)
    with pytest.raises(ValueError, match="channels of T are in K and in mK"):
        almanac.Model([made(q * units.K), made(1e3 * u * units.mK)])
    with pytest.raises(ValueError, match="values has rows in K and mK"):
        made([q * units.K, 1e3 * u * units.mK])
    with pytest.raises(ValueError, match=r"templates\[0\] has rows in K and no unit"):
        made([q, u], 0.27, templates=[u * units.K, q])


def test_readings_at_one_place_are_repeats_only_if_they_agree():
    ra, dec, first, second = noise_at()
    where = np.tile(ra[:2000], 10), np.tile(dec[:2000], 10)
    almanac.Model(
        [Map.from_points(*where, v, lmax=8, noise_std=0.27, name=n) for n, v in [("a", first), ("b", second)]], bands=7
    )
    with pytest.warns(almanac.AlmanacWarning, match="about 90% of the rows of T repeat another row's reading"):
        Map.from_points(*where, np.tile(first[:2000], 10), lmax=8, noise_std=0.27)
    with pytest.warns(almanac.AlmanacWarning, match="share about 100% of"):
        almanac.Model([shear(ra, dec, first, second, name=name) for name in "ab"], bands=7)


@pytest.mark.parametrize("side", [0.3, 1.3, 40])
def test_a_small_field_shows_its_own_area_and_noise_power(side):
    observed = shear(*noise_at((150, 150 + side), (-side / 2, side / 2)))
    area = np.radians(side) * 2 * np.sin(np.radians(side / 2))
    assert 4 * np.pi * observed.f_sky == pytest.approx(area, rel=0.12)
    assert float(re.search(r"the power (\S+)", repr(observed))[1]) == pytest.approx(0.27**2 * area / ROWS, rel=0.12)


@pytest.mark.parametrize("route", [{"lmax": 24}, {"lmax": 100}, {"nside": 512}], ids=str)
def test_the_real_cosmos_catalogue_is_read_with_no_warning(real_data, route):
    with np.load(real_data / "cosmos_shear.npz") as file:
        observed = almanac.shear_map(**file, signs=(-1, 1), **route)
    assert observed.f_sky * 41253 == pytest.approx(1.64, rel=0.1 if "lmax" in route else 0.3)  # Schrabback et al. 2010
