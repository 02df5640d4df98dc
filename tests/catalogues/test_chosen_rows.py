"""Rows that are chosen, calibrated and given templates as they are read equal those that were prepared by hand."""

import dask.array
import fitsio
import h5py
import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy.table import MaskedColumn, Table

import almanac
from almanac._catalogues import chosen_rows
from almanac._catalogues.points import passes
from helpers.point_cases import scattered
from helpers.support import heard

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
ROWS, NAMES = 9000, ("ra", "dec", "e1", "e2", "weights")
CHOSEN = np.arange(ROWS) % 3 == 1


def catalogue():
    """The rows that are not chosen hold nothing usable."""
    rng = np.random.default_rng(0)
    values = *scattered(ROWS, rng, (0, 200), (-50, 30)), *rng.normal(0, 0.3, (4, ROWS)), *rng.uniform(0.5, 1, (2, ROWS))
    names = "ra", "dec", "e1", "e2", "p1", "p2", "weights", "R"
    return {name: np.where(CHOSEN, column, np.nan) for name, column in zip(names, values, strict=True)}


def shear(columns, **options):
    resolution = {} if "nside" in options else {"lmax": 4}
    return almanac.shear_map(**{name: columns[name] for name in NAMES}, signs=(-1, 1), **resolution, **options)


def by_hand(stated=None, mask=None, **options):
    columns = {name: column[CHOSEN] for name, column in catalogue().items()}
    inside = True if mask is None else mask[hp.ang2pix(4, columns["ra"], columns["dec"], lonlat=True)]
    response = np.average(columns["R"], weights=columns["weights"] * inside)
    one, zero = np.ones(CHOSEN.sum()), np.zeros(CHOSEN.sum())
    templates = [(columns["p1"], columns["p2"]), (one, zero), (zero, one)]
    columns |= {name: columns[name] / response for name in ("e1", "e2")}
    return shear(columns, templates=templates, shape_noise=stated and stated / response, mask=mask, **options)


def streamed(columns, rows, **options):
    templates = {"psf": (columns["p1"], columns["p2"])}
    return shear(columns, rows=rows, response=columns["R"], templates=templates, marginalize_mean=True, **options)


def assert_same(found, expected):
    arrays = [[one.data, one.inv_var, one._record.template_rows] for one in (found, expected)]
    if hasattr(found._record, "points"):
        arrays = [[*own, one._record.points.b] for own, one in zip(arrays, (found, expected), strict=True)]
    for ours, theirs in zip(*arrays, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8 * np.abs(theirs).max())


@pytest.mark.parametrize("resolution", [{}, {"nside": 4}])
@pytest.mark.parametrize("stated", [None, 0.3])
@pytest.mark.parametrize("mask", [None, np.arange(192) % 7 > 0])
def test_rows_response_and_means_equal_those_done_by_hand(resolution, stated, mask):
    found = streamed(catalogue(), CHOSEN, shape_noise=stated, mask=mask, **resolution)
    assert_same(found, by_hand(stated, mask, **resolution))
    assert "3 templates (psf, c1, c2)" in repr(found)


def test_every_way_to_choose_rows_from_every_kind_of_column_in_small_pieces(tmp_path, monkeypatch):
    expected, plain, numbers = by_hand(), catalogue(), np.flatnonzero(CHOSEN)
    monkeypatch.setattr(passes, "BLOCK_ROWS", 3500)
    monkeypatch.setattr(chosen_rows, "_WINDOW", 1000)
    Table(plain | {"chosen": CHOSEN}).write(tmp_path / "rows.fits")
    lazy = {name: dask.array.from_array(column, 700) for name, column in plain.items()}
    with h5py.File(tmp_path / "rows.h5", "w") as file, fitsio.FITS(tmp_path / "rows.fits") as extensions:
        file.update(plain | {"numbers": numbers[::-1], "chosen": CHOSEN})
        for columns, rows in [
            (file, file["numbers"]),
            (file, file["chosen"]),
            (extensions[1], extensions[1]["chosen"]),
            (lazy, lazy["weights"] > 0),
            (Table.read(tmp_path / "rows.fits"), np.where(CHOSEN)),
            (pd.DataFrame(plain, index=np.arange(ROWS)[::-1]), pd.Series(CHOSEN)),
            (plain, slice(1, None, 3)),
            (plain, slice(-2, None, -3)),
            (plain, numbers.tolist()),
        ]:
            assert_same(streamed(columns, rows), expected)


def test_a_file_is_read_only_in_windows(monkeypatch):
    class Watched:
        shape, longest = (ROWS,), 0

        def __getitem__(self, rows):
            self.longest = max(self.longest, rows.stop - rows.start)
            return catalogue()["e1"][rows]

    monkeypatch.setattr(chosen_rows, "_WINDOW", 1000)
    shear(catalogue() | {"e1": (column := Watched())}, rows=CHOSEN)
    assert 900 < column.longest <= 1000


def test_a_number_as_the_response_and_templates_of_every_kind_together():
    columns, maps = catalogue(), np.random.default_rng(0).normal(size=(2, 48))
    pixel = hp.ang2pix(2, np.nan_to_num(columns["ra"]), np.nan_to_num(columns["dec"]), lonlat=True)
    found = shear(columns, rows=CHOSEN, response=2, templates={"map": maps, "half": (columns["p1"], 0), "c": (1, 2)})
    one, halved = np.ones(ROWS), {name: columns[name] / 2 for name in ("e1", "e2")}
    templates = [[[-1], [1]] * maps[:, pixel], (columns["p1"], 0 * one), (one, 2 * one)]
    assert_same(found, shear(columns | halved, rows=CHOSEN, templates=templates))
    assert_same(*(shear(columns, rows=CHOSEN, templates=given) for given in ((1, 0), [(one, 0 * one)])))


def test_a_density_in_pixels_takes_rows_too():
    columns, footprint = catalogue(), np.ones(12)
    with heard():
        found = almanac.density_map(columns["ra"], columns["dec"], footprint, rows=CHOSEN)
        expected = almanac.density_map(columns["ra"][CHOSEN], columns["dec"][CHOSEN], footprint)
    np.testing.assert_array_equal(found.data, expected.data)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"rows": CHOSEN[1:]}, ValueError, "Boolean column of 8,999 rows, and the catalogue has 9,000"),
        ({"rows": CHOSEN.astype(int)}, ValueError, r"repeats 8,998 .* rows=\(column == 1\)"),
        ({"rows": [1, 4, ROWS]}, ValueError, "from 1 to 9000, but .* from 0 to 8999"),
        ({"rows": [-1, 4]}, ValueError, "from -1 to 4"),
        ({"rows": CHOSEN & False}, ValueError, "chooses none"),
        ({"rows": []}, ValueError, "chooses none"),
        ({"rows": 3}, ValueError, r"shape \(\); give a Boolean column"),
        ({"rows": [1.0, 4.0]}, TypeError, "type float64"),
        ({"rows": MaskedColumn(CHOSEN, mask=~CHOSEN)}, ValueError, r"masked entries; .*filled\(False\)"),
        ({"rows": [1, 4, 8]}, ValueError, r"ra must be finite.*\(row 8 has nan\)"),
        ({"response": -0.009}, ValueError, r"mean of -0.009, but must be positive.* give 1 \+ m"),
        ({"response": 0.007}, almanac.AlmanacWarning, r"mean of 0.007, far below.* give 1 \+ m"),
        ({"response": np.nan}, ValueError, "response must be finite"),
        ({"response": np.ones((2, ROWS))}, ValueError, r"response has shape \(2, 9000\)"),
        ({"response": np.where(np.arange(ROWS) == 4, -9999, catalogue()["R"])}, ValueError, "values of -9999"),
        ({"templates": {"c1": (1, 1)}, "marginalize_mean": True}, ValueError, "one named 'c1'"),
        ({"templates": {"psf": np.ones(ROWS)}}, ValueError, r"each of templates\['psf'\] must be a pair"),
        ({"templates": {"psf": np.ones((4, ROWS))}}, ValueError, "holds 2 templates"),
        ({"templates": {("a", "b"): (1, 0)}}, ValueError, "name each with a short string"),
        ({"templates": {"c": (np.inf, 0)}}, ValueError, "give a finite number"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        shear(catalogue(), **{"rows": CHOSEN} | options)
