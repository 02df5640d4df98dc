"""Maps of values at points: their H and b against direct sums, and what they accept and refuse."""

import re

import dask.array
import ducc0
import fitsio
import h5py
import healpy as hp
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table

import almanac
from almanac import Map
from almanac._base.coefficients import from_alm
from almanac._catalogues.points import passes as points
from almanac._catalogues.points import sums as point_sums
from helpers.outside_skies import gaussian_alm
from helpers.point_cases import dipoles, field_at, scattered
from helpers.support import power_law

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
SKIES = {
    "whole": (20, [(-90, 90)]),
    "stripes": (330, [(-4, 3), (-35, -29)]),
    "pole and stripe": (330, [(83, 90), (9, 12)]),
}


def adjoint_at(values, lon, lat, lmax):
    places = np.column_stack([np.radians(90 - lat), np.radians(lon % 360)])
    options = {"spin": 2 * len(values) - 2, "lmax": lmax, "loc": places, "epsilon": 1e-12}
    return from_alm(ducc0.sht.adjoint_synthesis_general(map=values, **options), lmax).ravel()


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize(("sky", "as_if_large"), [*((sky, False) for sky in SKIES), ("whole", True), ("stripes", True)])
def test_h_and_b_match_direct_sums(sky, as_if_large, spin, monkeypatch):
    if as_if_large:
        monkeypatch.setattr(point_sums, "_FINE_BELOW", 0)
        monkeypatch.setattr(points, "BLOCK_ROWS", 9000)
    rng, (lmax, zones) = np.random.default_rng(0), SKIES[sky]
    lon, lat = np.hstack([scattered(10_000, rng, lat=zone) for zone in zones])
    lon[:3], lat[3], lat[4] = (0, 360, -20), zones[0][0], zones[0][1]  # on the poles, where the sky reaches them
    values, template = rng.standard_normal((2, 1 + spin // 2, lon.size))
    noise = rng.uniform(0.5, 2, lon.size)
    observed = Map.from_points(lon, lat, values.squeeze(), lmax=lmax, noise_std=noise, templates=template.squeeze())
    assert (len(observed._record.points.colatitudes) < lmax / 2) == (sky != "whole")

    model = almanac.Model(observed, bands=lmax, band_shape="flat", cross="none", tail=False)
    posterior, size = almanac.LogPosterior(model), len(model.components)
    point = posterior.start(1)
    x, alm = point[:-size], np.array(list(posterior.decode(point)[0].values()))
    to_map = from_alm(alm, lmax).ravel() / x
    ours_b = posterior(np.append(0 * x, point[-size:]))[1][:-size] / to_map
    ours_h = ours_b - (posterior(point)[1][:-size] + x) / to_map

    shapes = [template] + [[row] for row in dipoles(lon, lat)] * (not spin)
    basis = np.linalg.qr(np.transpose([np.ravel(shape / noise) for shape in shapes]))[0]
    for ours, theirs in (ours_b, values), (ours_h, field_at(alm, lon, lat)):
        white = np.ravel(theirs / noise)
        direct = adjoint_at(np.reshape(white - basis @ (basis.T @ white), values.shape) / noise, lon, lat, lmax)
        assert np.linalg.norm(ours - direct) < 1e-8 * np.linalg.norm(direct)


def catalogue(rows=20_000, seed=0):
    rng = np.random.default_rng(seed)
    columns = *scattered(rows, rng, (0, 200), (-50, 30)), *rng.normal(0, 0.3, (2, rows)), rng.uniform(0.5, 1.5, rows)
    return dict(zip(("ra", "dec", "e1", "e2", "weights"), columns, strict=True))


def shear(columns, **options):
    return almanac.shear_map(
        **{name: columns[name] for name in catalogue(1)}, **{"lmax": 8, "signs": (1, 1), **options}
    )


class CountsReads:
    def __init__(self, column):
        self.column, self.shape, self.size, self.lengths = column, column.shape, column.size, []

    def __getitem__(self, rows):
        self.lengths.append(len(self.column[rows]))
        return self.column[rows]


def test_every_kind_of_column_is_read_in_blocks(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(points, "BLOCK_ROWS", 6000)
    plain = catalogue()
    table, counted = Table(plain, units={"ra": "deg", "dec": "deg"}), {n: CountsReads(c) for n, c in plain.items()}
    table.write(tmp_path / "rows.fits")
    np.save(tmp_path / "rows.npy", list(plain.values()))
    mapped = dict(zip(plain, np.load(tmp_path / "rows.npy", mmap_mode="r"), strict=True))
    expected = shear(plain)._record.points.b
    assert not capsys.readouterr().err
    with h5py.File(tmp_path / "rows.h5", "w") as file, fits.open(tmp_path / "rows.fits") as extensions:
        file.update(plain)
        with fitsio.FITS(tmp_path / "rows.fits") as lazy:
            assert np.array_equal(shear(lazy[1])._record.points.b, expected)
        chunked = {name: dask.array.from_array(column, 7000) for name, column in plain.items()}
        for columns in (
            table,
            extensions[1].data,
            mapped,
            file,
            counted,
            chunked,
            {n: c.tolist() for n, c in plain.items()},
        ):
            assert np.array_equal(shear(columns)._record.points.b, expected)
    assert [column.lengths for column in counted.values()] == [[5000] * 8] * 5
    monkeypatch.setattr(points, "_LONG_ROWS", 10_000)
    shear(plain)
    assert "summing, 0 of 20,000 rows" in capsys.readouterr().err
    with pytest.raises(
        ValueError, match=r"e2 must be finite.*1 rows of the first 15,000 are not \(row 12345 has -99\)"
    ):
        shear(plain | {"e2": np.where(np.arange(20_000) == 12345, -99, plain["e2"])})


def test_signs_conventions_units_and_masks_equal_their_plain_twins():
    rows, template = catalogue(), np.random.default_rng(1).standard_normal((2, 20_000))
    where, e, flip = (rows["ra"], rows["dec"]), np.array([rows["e1"], rows["e2"]]), np.array([[1], [-1]])
    plain = Map.from_points(*where, e, lmax=8, noise_std=0.3, templates=template)._record.points.b
    for twin in [
        Map.from_points(
            *where, tuple(flip * e), lmax=8, inv_var=1 / 0.09, templates=[flip * template], convention="iau"
        ),
        Map.from_points(*where, e * units.K, lmax=8, noise_std=300 * units.mK, templates=template),
        almanac.shear_map(*where, *flip * e, lmax=8, signs=(1, -1), shape_noise=0.3, templates=flip * template),
    ]:
        np.testing.assert_allclose(twin._record.points.b, plain, atol=1e-8 * abs(plain).max())
    mask, sky = np.arange(768) < 600, np.random.default_rng(2).standard_normal((2, 768))
    pixel = hp.ang2pix(8, *where, lonlat=True)
    cut = shear(rows | {"weights": rows["weights"] * mask[pixel]}, templates=sky[:, pixel])
    nested = shear(rows, mask=hp.reorder(mask, r2n=True), templates=hp.reorder(sky, r2n=True), nest=True)
    assert np.array_equal(nested._record.points.b, cut._record.points.b)
    binned = [shear(rows, lmax=None, nside=8, templates=given) for given in (sky, sky[:, pixel])]
    np.testing.assert_allclose(binned[0].templates, binned[1].templates)


@pytest.mark.parametrize("stated", [False, True])
def test_the_noise_follows_the_depth_and_leaves_out_the_signal(stated):
    rng, rows = np.random.default_rng(3), catalogue(400_000)
    deviation, alm = np.where(rows["ra"] < 100, 0.2, 0.4), gaussian_alm(power_law(16, 5e-4, 0), rng)
    rows["weights"] *= np.where(rows["dec"] < 0, 1, 3)
    rows["e1"], rows["e2"] = field_at([alm, 0 * alm], rows["ra"], rows["dec"]) + deviation * rng.standard_normal(
        (2, 400_000)
    )
    observed = shear(rows, shape_noise=deviation if stated else None)
    pixel = hp.ang2pix(observed.nside, rows["ra"], rows["dec"], lonlat=True)
    for west, south in np.ndindex(2, 2):
        within = (abs(rows["ra"] - 50 - 100 * west) < 40) & (abs(rows["dec"] - (15, -25)[south]) < 10)
        within = np.isin(pixel, pixel[within])
        w = rows["weights"][within]
        expected = w.sum() ** 2 / np.sum((w * deviation[within]) ** 2)
        assert observed.inv_var[np.unique(pixel[within])].sum() == pytest.approx(expected, rel=0.025)


def test_the_checks_on_catalogues_apply():
    rows = catalogue()
    with pytest.warns(almanac.AlmanacWarning, match="about 4.8% of the rows"):
        shear({name: np.append(column, column[:1000]) for name, column in rows.items()})
    first, second = ({name: column[part] for name, column in rows.items()} for part in (np.s_[:11_000], np.s_[10_000:]))
    with pytest.warns(almanac.AlmanacWarning, match="share about 10%"):
        almanac.Model([shear(first, name="a"), shear(second, name="b")])
    with pytest.warns(almanac.AlmanacWarning, match="outside the mask"):
        shear(rows, mask=np.arange(768) < 400)
    with pytest.raises(ValueError, match="none of the 20,000 galaxies"):
        shear(rows, mask=np.arange(768) < 40)
    with pytest.raises(ValueError, match=r"templates\[0\] has 2 values of -9999"):
        shear(rows, templates=np.where(np.arange(20_000) == 7, -9999, [rows["e2"], rows["e1"]]))
    with pytest.warns(almanac.AlmanacWarning, match="channels of one sky"):
        almanac.Model(
            [shear(catalogue(seed=1) | {"e1": rows["e1"] + 0.2 * np.sin(catalogue(seed=1)["ra"] / 20)}), shear(rows)]
        )


@pytest.mark.parametrize("lmax", [200, 100_000])
def test_sparse_points_get_an_lmax_that_works(lmax):
    with pytest.raises(ValueError, match=rf"5,000 points are too sparse for lmax={lmax}.*use lmax=\d+") as error:
        shear(catalogue(5000), lmax=lmax)
    works = int(re.search(r"use lmax=(\d+)", str(error.value))[1])
    assert 30 < almanac.Model(shear(catalogue(5000), lmax=works)).lmax == works


def test_what_makes_no_sense_for_points_is_refused():
    rows = catalogue()
    observed, where = shear(rows), (rows["ra"], rows["dec"])
    for attempt, message in [
        (lambda: observed.regrade(4), "no pixels to regrade"),
        (lambda: Map.from_splits([observed, observed]), "needs maps of pixels"),
        (lambda: almanac.Model(observed, lmax=9), "summed only for lmax=8"),
        (lambda: shear(rows, nside=8), "give lmax, or else nside"),
        (lambda: shear(rows, templates=rows["e1"]), "a pair of columns"),
        (lambda: shear(rows | {"e1": 0 * rows["e1"], "e2": 0 * rows["e1"]}), "give shape_noise"),
        (lambda: Map.from_points(*where, rows["e1"], lmax=8), "exactly one of noise_std and inv_var"),
        (lambda: Map.from_points(*where, np.ones((20_000, 2)), lmax=8, noise_std=1), r"shaped \(2, points\)"),
        (lambda: Map.from_points(*where, rows["e1"], lmax=8, noise_std=-1), "noise_std must be positive"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            attempt()
    assert "20,000 points" in repr(observed)
