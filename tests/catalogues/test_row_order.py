"""The order of a catalogue's rows, the size of its blocks and the scale of its weights change nothing."""

from functools import cache

import healpy as hp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import almanac
from almanac._base.coefficients import from_alm
from almanac._catalogues.points import passes as points
from almanac._catalogues.points.weights import MeasuredScatter
from almanac._maps import repeats
from helpers.point_cases import scattered

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
ROWS = 30_000
KINDS = "measured", "stated", "spin 0", "spin 2"


@cache
def catalogue():
    """Near and far galaxies with different weights share a footprint whose depth is uneven."""
    rng = np.random.default_rng(0)
    ra, dec = scattered(ROWS, rng, (0, 70), (-20, 20))
    weights = np.where(rng.random(ROWS) < 0.5, 0.25, 1) * rng.uniform(0.5, 1.5, ROWS) * np.where(dec < 0, 1, 2)
    noise = np.where(ra < 30, 0.2, 0.35) * rng.uniform(0.8, 1.2, ROWS)
    e1, e2, template = noise * rng.standard_normal((3, ROWS))
    columns = {"ra": ra, "dec": dec, "weights": weights * (rng.random(ROWS) < 0.9), "e1": e1, "e2": e2}
    return columns | {"noise": noise, "template": template}


def made(kind, rows, scale=1):
    where, shapes = (rows["ra"], rows["dec"]), (rows["e1"], rows["e2"])
    if kind == "spin 0":
        return almanac.Map.from_points(*where, 5 + shapes[0], lmax=8, noise_std=rows["noise"])
    templates = [(rows["template"], rows["noise"])]
    if kind == "spin 2":
        return almanac.Map.from_points(*where, shapes, lmax=8, noise_std=rows["noise"], templates=templates)
    options = {"weights": scale * rows["weights"], "shape_noise": rows["noise"] if kind == "stated" else None}
    return almanac.shear_map(*where, *shapes, lmax=8, signs=(1, 1), templates=templates, **options)


def all_that_matters(observed):
    """b, χ², the gradient at one point, which holds H, and what is shown."""
    posterior, record = almanac.LogPosterior(almanac.Model(observed, bands=7, cross="none", q=-0.4)), observed._record
    point = np.cos(np.arange(posterior.start(0).size))
    sums = record.points
    numbers = sums.chi2, sums.expected_chi2, sums.total_weight, sums.concentration + 1, record.rows_mark, record.area
    return [from_alm(sums.b, sums.reach), posterior(point)[1], observed.inv_var, observed.data, *numbers]


@cache
def in_one_block(kind):
    return all_that_matters(made(kind, catalogue()))


@pytest.mark.filterwarnings("ignore:under this mask")
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(
    key=st.sampled_from(["weights", "ra", "dec", "e1", "noise", "template"]),
    block=st.integers(2000, ROWS),
    piece=st.integers(500, ROWS),
    decades=st.floats(-100, 100),
)
def test_order_blocks_and_scale_change_nothing(kind, key, block, piece, decades):
    expected, order = in_one_block(kind), np.argsort(catalogue()[key])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(points, "BLOCK_ROWS", block)
        patch.setattr(points, "PIECE_ROWS", piece)
        observed = made(kind, {name: column[order] for name, column in catalogue().items()}, 10**decades)
    for ours, theirs in zip(all_that_matters(observed), expected, strict=True):
        assert np.linalg.norm(ours - theirs) <= 1e-8 * np.linalg.norm(theirs)


def test_the_sketch_is_the_same_in_any_order_and_blocks(monkeypatch):
    monkeypatch.setattr(repeats, "_MOST_ENTRIES", 1000)
    ra, dec = catalogue()["ra"], catalogue()["dec"]
    whole, parts = repeats.Sketch().with_rows(ra, dec), repeats.Sketch()
    for rows in np.array_split(np.argsort(ra), 37):
        parts = parts.with_rows(ra[rows], dec[rows])
    assert 400 < len(whole.entries) <= 1000
    assert np.array_equal(whole.entries, parts.entries)


def test_the_moments_give_each_rows_offset_from_its_pixels_mean():
    rows = {name: column[catalogue()["weights"] > 0] for name, column in catalogue().items()}
    pixel, w = hp.ang2pix(32, rows["ra"], rows["dec"], lonlat=True, nest=True), rows["weights"]
    shapes, scatter = np.array([rows["e1"] + 0.5, rows["e2"]]), MeasuredScatter(12 * 32**2)
    columns = np.array([w, *shapes, np.sum(shapes**2, axis=0)])
    for sums, factors in scatter.moments():
        np.add.at(sums, pixel, columns[list(factors)].prod(axis=0))
    count, total = np.bincount(pixel)[pixel], np.bincount(pixel, w)[pixel]
    offsets = shapes - [np.bincount(pixel, w * e)[pixel] / total for e in shapes]
    squares = np.mean(offsets**2, axis=0)
    direct = np.where(count > 1, squares * count / np.maximum(count - 1, 1), squares.mean())
    terms = np.array([np.ones(len(w)), *shapes, np.sum(shapes**2, axis=0)])
    np.testing.assert_allclose(np.sum(scatter._coefficients()[:, pixel] * terms, axis=0), direct, atol=1e-12)
