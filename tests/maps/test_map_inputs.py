"""What users bring. An ordinary input gives the draws of its clean twin; a wrong one gets a clear error."""

import gzip

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

import almanac
from almanac import Map, toy
from helpers.support import all_spectra, run

NSIDE, NPIX = 8, 768
RNG = np.random.default_rng(0)
IQU = np.round(40 * RNG.standard_normal((3, NPIX)))  # whole numbers survive every type
T, QU = IQU[0], IQU[1:]
MASK = toy.galactic_cut(NSIDE)
NOISE = np.round(RNG.uniform(20, 40, NPIX))


def draws(observed, **options):
    return all_spectra(run(almanac.Model(observed, **options), draws=5, tune=5, chains=1))


def assert_twins(given, clean):
    np.testing.assert_array_equal(draws(given), draws(clean))


def write(path, maps, **options):
    hp.write_map(str(path), maps, dtype=np.float64, **options)
    return path


@pytest.mark.parametrize("hole", [hp.UNSEEN, np.float32(hp.UNSEEN), np.nan, np.inf, -np.inf])
def test_missing_values_are_masked_and_counted(hole):
    given = Map(np.where(MASK, T, hole), noise_std=30)
    assert_twins(given, Map(T, noise_std=30, mask=MASK))
    assert f"{np.sum(~MASK)} pixels UNSEEN" in repr(given)


def test_masked_arrays_and_what_lies_under_a_mask():
    clean = Map(QU, noise_std=NOISE, mask=MASK)
    assert_twins(Map((np.ma.array(QU[0], mask=~MASK), QU[1]), noise_std=NOISE), clean)
    assert_twins(Map(hp.ma(np.where(MASK, QU, hp.UNSEEN)), noise_std=NOISE), clean)
    assert_twins(Map(np.where(MASK, QU, 1e300), noise_std=np.where(MASK, NOISE, np.nan), mask=MASK), clean)


def test_a_pixel_missing_in_q_is_masked_in_u():
    assert_twins(Map([np.where(MASK, QU[0], np.nan), QU[1]], noise_std=30), Map(QU, noise_std=30, mask=MASK))


def test_unseen_is_found_before_scaling(tmp_path):
    hp.write_map(str(tmp_path / "t.fits"), np.where(MASK, T, hp.UNSEEN), dtype=np.float32)
    assert_twins(Map.read(tmp_path / "t.fits", scale=1e3, noise_std=3e4), Map(1e3 * T, noise_std=3e4, mask=MASK))


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(">f8"),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(np.int16),
        lambda x: np.repeat(x, 2, axis=-1)[..., ::2],
        np.asfortranarray,
        read_only,
        np.ndarray.tolist,
        tuple,
    ],
)
def test_array_types_are_converted(convert):
    assert_twins(Map(convert(QU), noise_std=convert(NOISE), mask=MASK), Map(QU, noise_std=NOISE, mask=MASK))


def test_the_callers_arrays_are_never_changed():
    arrays = [QU.copy(), NOISE.copy(), MASK.astype(float), QU[None] ** 2]
    before = [array.copy() for array in arrays]
    draws(Map(arrays[0], inv_var=arrays[1], mask=arrays[2], templates=arrays[3], convention="iau"))
    assert all(np.array_equal(a, b) and a.flags.writeable for a, b in zip(arrays, before, strict=True))


@pytest.mark.parametrize("dtype", [bool, np.uint8])
def test_mask_types(dtype):
    assert_twins(Map(T, noise_std=30, mask=MASK.astype(dtype)), Map(T, noise_std=30, mask=MASK.astype(float)))


def test_infinite_noise_and_zero_weight_mask_a_pixel():
    clean = Map(T, noise_std=32, mask=MASK)
    assert_twins(Map(T, noise_std=np.where(MASK, 32, np.inf)), clean)
    assert_twins(Map(T, inv_var=MASK / 32**2), clean)


def spoiled(value):
    return np.where(np.arange(NPIX) < 3, value, NOISE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": hp.smoothing(MASK * 1.0, 0.2).clip(0, 1)}, "binary mask.*inv_var"),
        ({"mask": MASK * NOISE}, "binary mask.*inv_var"),
        ({"mask": np.zeros(NPIX)}, "0 of 768 pixels"),
        ({"mask": np.ones(192)}, r"192 pixels \(nside 4\).*768 pixels \(nside 8\).*ud_grade"),
        ({"mask": []}, "0 pixels.*768 pixels.*ud_grade"),
        ({"noise_std": spoiled(0)}, "on 3 kept pixels"),
        ({"noise_std": spoiled(-1)}, "on 3 kept pixels"),
        ({"noise_std": spoiled(np.nan)}, "on 3 kept pixels"),
        ({"noise_std": 0}, "on 768 kept pixels"),
        ({"noise_std": None, "inv_var": spoiled(-1)}, "inv_var.*on 3 kept pixels"),
        ({"noise_std": None}, "noise is missing: give noise_std"),
        ({"inv_var": 1}, "not both"),
        ({"data": IQU}, r"Map\(data\[0\], ...\), Map\(data\[1:\]"),
        ({"data": QU.T}, r"Map\(data.T"),
        ({"data": T[:-1]}, "767 pixels"),
        ({"data": [T, T[:192]]}, "different lengths"),
        ({"data": np.zeros(108), "nest": True}, "nside is 3.*power of two"),
        ({"templates": np.ones(5)}, r"shape \(5,\)"),
        ({"templates": spoiled(np.nan)}, "3 missing values"),
        ({"convention": "healpix"}, "'cosmo', 'iau'"),
        ({"beam": np.ones(30), "fwhm_arcmin": 5}, "give one"),
    ],
)
def test_wrong_arrays(options, message):
    with pytest.raises(ValueError, match=message):
        Map(**{"data": T, "noise_std": 30, **options})


def test_wrong_types():
    with pytest.raises(TypeError, match=r"Map\.read"):
        Map("sky.fits", noise_std=1)
    with pytest.raises(TypeError, match="two real maps"):
        Map(QU[0] + 1j * QU[1], noise_std=1)


def test_nested_arrays():
    nested = {
        key: hp.reorder(x, r2n=True) for key, x in {"noise_std": NOISE, "mask": MASK * 1, "templates": T**2}.items()
    }
    clean = Map(T, noise_std=NOISE, mask=MASK, templates=T**2)
    assert_twins(Map(hp.reorder(T, r2n=True), nest=True, **nested), clean)


@pytest.mark.parametrize("spelling", ["NESTED", "NEST", "nested"])
@pytest.mark.parametrize("which", ["map", "mask", "noise"])
def test_each_file_has_its_own_ordering(tmp_path, which, spelling):
    paths = {}
    for name, values in {"map": T, "mask": MASK * 1.0, "noise": NOISE}.items():
        paths[name] = write(tmp_path / f"{name}.fits", hp.reorder(values, r2n=True) if name == which else values)
    fits.setval(paths[which], "ORDERING", value=spelling, ext=1)
    given = Map.read(paths["map"], mask=paths["mask"], noise_std=str(paths["noise"]))
    assert_twins(given, Map(T, noise_std=NOISE, mask=MASK))


def test_a_file_without_ordering_needs_nest(tmp_path):
    path = write(tmp_path / "t.fits", hp.reorder(T, r2n=True))
    fits.delval(path, "ORDERING", ext=1)
    with pytest.raises(ValueError, match=r"no ORDERING.*nest=True"):
        Map.read(path, noise_std=30)
    assert_twins(Map.read(path, noise_std=30, nest=True), Map(T, noise_std=30))


@pytest.mark.parametrize("nest", [False, True])
def test_partial_sky_file(tmp_path, nest):
    maps = np.where(MASK, IQU, hp.UNSEEN)
    path = write(tmp_path / "part.fits", hp.reorder(maps, r2n=True) if nest else maps, partial=True, nest=nest)
    assert fits.getval(path, "INDXSCHM", ext=1) == "EXPLICIT"
    assert_twins(Map.read(path, field=(1, 2), noise_std=30), Map(QU, noise_std=30, mask=MASK))


@pytest.mark.parametrize("wide_rows", [False, True])
def test_compressed_files_row_widths_and_column_names(tmp_path, wide_rows):
    maps = hp.ud_grade(IQU, 16)
    path = write(tmp_path / "iqu.fits.gz", maps, fits_IDL=wide_rows, column_names=["I", "Q_STOKES", "U_STOKES"])
    assert fits.getval(path, "TFORM1", ext=1) == ("1024D" if wide_rows else "D")
    assert_twins(Map.read(path, field=("q_stokes", "U_STOKES"), noise_std=30), Map(maps[1:], noise_std=30))
    with pytest.raises(ValueError, match=r"no field 'V'.*I, Q_STOKES, U_STOKES"):
        Map.read(path, field="V", noise_std=30)
    with pytest.raises(ValueError, match=r"field=\(1, 2\)"):
        Map.read(path, field=(0, 1, 2), noise_std=30)


def test_iau_convention_flips_u(tmp_path):
    path = write(tmp_path / "iau.fits", IQU * [[1], [1], [-1]], extra_header=[("POLCCONV", "IAU")])
    clean = Map(QU, noise_std=30)
    assert_twins(Map.read(path, field=(1, 2), noise_std=30), clean)
    assert_twins(Map.read(path, field=(1, 2), noise_std=30, convention="iau"), clean)
    assert_twins(Map(QU * [[1], [-1]], noise_std=30, convention="iau"), clean)
    assert_twins(Map.read(path, noise_std=30), Map(T, noise_std=30))


def test_different_coordinate_systems(tmp_path):
    sky = write(tmp_path / "t.fits", T, coord="G")
    mask = write(tmp_path / "mask.fits", MASK * 1.0, coord="C")
    with pytest.raises(ValueError, match="data is galactic, mask is equatorial"):
        Map.read(sky, mask=mask, noise_std=30)
    with pytest.raises(ValueError, match="COORDSYS"):
        almanac.Model([Map.read(sky, noise_std=30), Map(QU, noise_std=30, mask=mask)])
    fits.setval(mask, "COORDSYS", value="GALACTIC", ext=1)
    assert Map.read(sky, mask=mask, noise_std=30).f_sky == MASK.mean()


def test_files_that_are_not_maps(tmp_path):
    whole = write(tmp_path / "t.fits", IQU).read_bytes()
    fits.PrimaryHDU(np.zeros((4, 5))).writeto(tmp_path / "image.fits")
    contents = {"cut": whole[:9000], "header": whole[:4000], "zipped": gzip.compress(whole)[:1500], "text": b"<html>"}
    for name, content in contents.items():
        (tmp_path / f"{name}.fits").write_bytes(content)
    messages = {"image": "FITS image", "cut": "truncated", "header": "truncated", "zipped": "truncated"}
    for name, message in {**messages, "text": "not a FITS file"}.items():
        with pytest.raises(ValueError, match=f"{name}.fits is.*{message}"):
            Map.read(tmp_path / f"{name}.fits", noise_std=1)
    with pytest.raises(FileNotFoundError, match=r"absent\.fits does not exist"):
        Map.read(tmp_path / "absent.fits", noise_std=1)


def test_nside_that_is_not_a_power_of_two():
    spectra = {("T", "T"): np.full(13, 100.0)}
    sky = almanac.simulate(spectra, 6, noise_std=0.1, seed=1)
    result = run(almanac.Model(sky.maps), draws=50)
    np.testing.assert_allclose(result.maps["T"].mean, sky.truth["T"], atol=0.4)


@pytest.mark.parametrize("method", ["overrelax", "hmc"])
@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1e6])
def test_units_only_rescale_the_posterior(unit, method):
    def sampled(scale):
        maps = [Map(scale * T, noise_std=scale * 30, mask=MASK), Map(QU, noise_std=30)]
        return run(almanac.Model(maps), draws=8, tune=8, method=method, precision="double")

    scaled, plain = sampled(unit), sampled(1)
    np.testing.assert_allclose(scaled.cl["T", "T"], unit**2 * plain.cl["T", "T"], rtol=1e-6)
    np.testing.assert_allclose(scaled.cl["T", "E"], unit * plain.cl["T", "E"], rtol=1e-5)
    np.testing.assert_allclose(
        scaled.diagnostics().ess_bulk["T", "T"], plain.diagnostics().ess_bulk["T", "T"], rtol=1e-3
    )
    assert f"{scaled.table()['median'][0]:.4g}" in repr(scaled.table())


def test_lmax_limits():
    with pytest.warns(almanac.AlmanacWarning, match="not separately measured"):
        assert np.isfinite(draws(Map(T, noise_std=30), lmax=32)).all()
    with pytest.raises(ValueError, match="lmax is 33, above 4·nside = 32"):
        almanac.Model(Map(T, noise_std=30), lmax=33)


def test_a_run_too_large_for_memory():
    model = almanac.Model(Map(T, noise_std=30))
    for options in {"draws": 10**12}, {"chains": 10**8}:
        with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB"):
            almanac.sample(model, **options)
