"""Markers for missing values are never data."""

import healpy as hp
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.utils.masked import Masked

import almanac
from almanac import Map

KEEP = np.arange(768) < 576
SKY = np.round(20 * np.random.default_rng(0).normal(size=768))


def table(column, kind=fits.BinTableHDU, **cards):
    return kind.from_columns([column], header=fits.Header({"ORDERING": "RING", **cards}))


def scaled(unit, **cards):
    unit.header.update(cards)
    return unit


MARKED = {
    "BAD_DATA": lambda: table(fits.Column("T", "D", array=np.where(KEEP, SKY, -7777)), BAD_DATA=-7777.0),
    "BAD_DATA in float32": lambda: table(fits.Column("T", "E", array=np.where(KEEP, SKY, 0.1)), BAD_DATA="0.1"),
    "TNULL": lambda: table(fits.Column("T", "J", null=777, array=np.where(KEEP, SKY, 777))),
    "scaled TNULL": lambda: scaled(
        table(fits.Column("T", "I", null=777, array=np.where(KEEP, 2 * SKY - 2, 777))), TSCAL1=0.5, TZERO1=1
    ),
    "TNULL in text": lambda: scaled(
        table(fits.Column("T", "I6", array=np.where(KEEP, SKY, 777)), fits.TableHDU), TNULL1="777"
    ),
    "BLANK": lambda: fits.ImageHDU(
        np.where(KEEP, SKY, 777).astype("i2"), fits.Header({"ORDERING": "RING", "BLANK": 777})
    ),
    "UNSEEN as an integer": lambda: table(fits.Column("T", "J", array=np.where(KEEP, SKY, -(2**31)))),
}


@pytest.mark.parametrize("marker", MARKED)
def test_declared_markers_mask_their_pixels(tmp_path, marker):
    MARKED[marker]().writeto(tmp_path / "t.fits")
    observed = Map.read(tmp_path / "t.fits", scale=2, noise_std=1)
    assert np.array_equal(observed.mask, KEEP)
    assert np.array_equal(observed.data, 2 * SKY * KEEP)


@pytest.mark.parametrize("kind", ["noise_std", "noise_var", "inv_var"])
def test_markers_in_a_noise_map_mask_their_pixels(tmp_path, kind):
    for name, hole in ("unseen", hp.UNSEEN), ("nan", np.nan):
        hp.write_map(tmp_path / f"{name}.fits", np.where(KEEP, 2, hole), dtype=np.float32)
    arrays = np.where(KEEP, 2, hp.UNSEEN), 1e6 * np.where(KEEP, 2, hp.UNSEEN), np.ma.array(2 + 0 * SKY, mask=~KEEP)
    for source in tmp_path / "unseen.fits", tmp_path / "nan.fits", *arrays:
        assert np.array_equal(Map(SKY, **{kind: source}).mask, KEEP)


@pytest.mark.parametrize("factor", [1e6, 1e-6, 1e3, -1, 2.7255e6, 1 / 2.7255e6, 287.45, 1e-20])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_rescaled_unseen_is_missing(factor, dtype):
    observed = Map((np.where(KEEP, SKY, hp.UNSEEN) * factor).astype(dtype), noise_std=abs(factor))
    assert np.array_equal(observed.mask, KEEP)
    assert "192 pixels UNSEEN" in repr(observed)


def test_astropy_masks_count():
    assert np.array_equal(Map(Masked(SKY * units.K, mask=~KEEP), noise_std=1).mask, KEEP)


def test_smeared_unseen_and_undeclared_codes_are_refused_but_large_data_are_not():
    with pytest.raises(ValueError, match="If UNSEEN was smoothed"):
        Map(np.convolve(np.where(KEEP, SKY, hp.UNSEEN), [0.3, 0.4, 0.3], "same"), noise_std=1)
    coded = np.where(KEEP, SKY, -9999)
    with pytest.raises(ValueError, match=r"192 values of -9999.*mask=\(data != -9999\)"):
        Map(coded, noise_std=1)
    assert Map(coded, noise_std=1, mask=coded != -9999).f_sky == 0.75
    assert Map(1.6375e21 + 1e19 * SKY, noise_std=1e19).f_sky == 1  # a column density


def shear(e1, weights, ra=None):
    rng = np.random.default_rng(1)
    position, e2 = rng.uniform(0, 40, (2, 500)), rng.normal(0, 0.3, 500)
    return almanac.shear_map(
        position[0] if ra is None else ra, position[1], e1, e2, nside=4, signs=(1, 1), weights=weights
    )


@pytest.mark.parametrize("code", [np.nan, -9999, -999, -99, 99, -9, -10, hp.UNSEEN])
def test_codes_for_missing_shapes_are_refused_unless_they_have_no_weight(code):
    e1, lost = np.random.default_rng(2).normal(0, 0.3, 500), np.arange(500) < 3
    with pytest.raises(ValueError, match=r"e1 must be finite.*3 rows.*zero weight"):
        shear(np.where(lost, code, e1), None)
    assert np.array_equal(shear(np.where(lost, code, e1), 1.0 * ~lost).data, shear(e1, 1.0 * ~lost).data)
    with pytest.raises(ValueError, match="ra must be"):
        shear(e1, None, ra=np.where(lost, -9999, 10))


@pytest.mark.parametrize("code", [-9999, -99, 999, -9, -32768, 1e30, np.float32(-999.9), 1e20, -7777])
@pytest.mark.parametrize("spin", [0, 2])
def test_a_code_in_a_template_is_refused_unless_it_is_masked(code, spin):
    data, seeing = np.squeeze([SKY] * (1 + spin // 2)), 0.9 + SKY / 400
    clean, filled = (np.broadcast_to(t, data.shape) for t in (seeing, np.where(KEEP, seeing, code)))
    with pytest.raises(ValueError, match=r"templates\[1\] has \d+ values of .*code for missing pixels; mask them"):
        Map(data, noise_std=1, templates=[clean, filled])
    assert np.array_equal(Map(data, noise_std=1, mask=KEEP, templates=filled).templates[0], clean * KEEP)


def test_templates_of_flags_and_spikes_are_no_codes():
    templates = [1.0 * KEEP, 1e4 * (np.arange(768) < 2), np.arange(768) % 100, 1000 + SKY]
    assert len(Map(SKY, noise_std=1, templates=templates).templates) == 4
