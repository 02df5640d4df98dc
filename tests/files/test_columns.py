"""Which part of which file is read: columns, extensions and layouts."""

import healpy as hp
import healsparse
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import almanac
from almanac import Map

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
NPIX = 768
IQU = np.random.default_rng(0).normal(size=(3, NPIX))
ONE, CUT = np.ones(NPIX), (np.arange(NPIX) < 576) * 1.0
STOKES = {"I_STOKES": IQU[0], "Q_STOKES": IQU[1], "U_STOKES": IQU[2]}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, *tables, **header):
    units = [fits.table_to_hdu(Table(table, meta={"ORDERING": "RING", **header})) for table in tables]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path, overwrite=True)
    return path


def noise_of(observed):
    return np.atleast_2d(observed.inv_var)[:, 0] ** -0.5


@pytest.mark.parametrize(
    ("kind", "power", "names"),
    [
        ("noise_std", 1, ["TEMPERATURE", "Q_POLARISATION", "U_POLARISATION"]),
        ("noise_std", 1, ["I_RMS", "Q_RMS", "U_RMS"]),
        ("noise_std", 1, ["sigma_T", "sigma_Q", "sigma_U"]),
        ("noise_var", 2, ["II_COV", "QQ_COV", "UU_COV"]),
        ("noise_var", 2, ["II", "QQ", "UU"]),
        ("inv_var", -2, ["IVAR_T", "IVAR_Q", "IVAR_U"]),
        ("inv_var", -2, ["T_WEIGHT", "Q_WEIGHT", "U_WEIGHT"]),
    ],
)
def test_each_spin_gets_its_own_noise(kind, power, names):
    levels = {name: ONE * level**power for name, level in zip(names, (1.0, 2.0, 3.0), strict=True)}
    path = write("noise.fits", dict(reversed(levels.items())))
    assert noise_of(Map(IQU[0], **{kind: path})) == pytest.approx([1])
    assert noise_of(Map(IQU[1:], **{kind: path})) == pytest.approx([2, 3])


@pytest.mark.parametrize("names", [("TMASK", "PMASK"), ("MASK_T", "MASK_POL"), ("INT_MASK", "POL_MASK")])
def test_each_spin_gets_its_own_mask(names):
    path = write("all.fits", STOKES | dict(zip(names, (ONE, CUT), strict=True)) | {"TMASKINP": 0 * ONE})
    assert Map.read(path, noise_std=1, mask=path).f_sky == 1
    assert Map.read(path, field=(1, 2), noise_std=1, mask=path).f_sky == 0.75


def test_a_planck_frequency_map_brings_its_variances_in_its_own_units():
    table = Table(STOKES | {"HITS": ONE, "II_COV": 4 * ONE, "QQ_COV": 9 * ONE, "QU_COV": 0 * ONE, "UU_COV": 16 * ONE})
    for units in (None, None), ("K_CMB", "(K_CMB)^2"), ("Kcmb", "Kcmb^2"):
        for name in table.colnames:
            table[name].unit = units["COV" in name]
        with pytest.warns() if units[0] else np.errstate():  # astropy dislikes Planck's spellings
            path = write("planck.fits", table)
        assert noise_of(Map.read(path, scale=1e6, noise_var=path)) == pytest.approx([2e6])
        for source in path, (path, ("QQ_COV", "QU_COV", "UU_COV")), (path, ["qq_cov", 7]):
            assert noise_of(Map.read(path, field=(1, 2), scale=1e6, noise_var=source)) == pytest.approx([3e6, 4e6])


def test_doubtful_columns_are_listed_and_can_be_named():
    path = write("wmap.fits", {"TEMPERATURE": 0 * ONE, "N_OBS": CUT})
    for data in IQU[0], IQU[1:]:
        with pytest.raises(ValueError, match=r"TEMPERATURE, N_OBS.*mask=\('wmap.fits', 'N_OBS'\)"):
            Map(data, noise_std=1, mask=path)
        assert (
            Map(data, noise_std=1, mask=(path, "N_OBS")).f_sky == Map(data, noise_std=1, mask=(path, 1)).f_sky == 0.75
        )
    assert Map(IQU[0], noise_std=1, mask=write("same.fits", {"TEMPERATURE": CUT, "N_OBS": CUT})).f_sky == 0.75
    with pytest.raises(ValueError, match="I_STOKES, TMASK"):
        Map(IQU[1:], noise_std=1, mask=write("t.fits", {"I_STOKES": IQU[0], "TMASK": CUT}))
    with pytest.raises(ValueError, match="by its name is noise_var"):
        Map(IQU[0], noise_std=write("cov.fits", {"II_COV": ONE}))
    with pytest.warns(almanac.AlmanacWarning, match="I_STOKES and Q_STOKES"):
        Map.read(write("iqu.fits", STOKES), field=(0, 1), noise_std=1)


def test_extensions():
    path = write("cut.fits", *({"SIGNAL": IQU[i], "SERROR": (i + 1) * ONE} for i in range(3)))
    with pytest.raises(ValueError, match="SIGNAL, SERROR in extension 1; SIGNAL, SERROR in extension 2"):
        Map.read(path, noise_std=path)
    with pytest.raises(ValueError, match="in the extensions 1, 2, 3"):
        Map.read(path, noise_std=(path, "SERROR"))
    with pytest.raises(ValueError, match="choose one of 1, 2, 3"):
        Map.read(path, hdu=4, noise_std=1)
    fits.setval(path, "EXTNAME", value="Third", ext=3)
    observed = Map.read([(path, "SIGNAL", 2), (path, 0, "third")], noise_std=[(path, None, 2), (path, "SERROR", 3)])
    assert np.array_equal(observed.data, IQU[1:])
    assert noise_of(observed) == pytest.approx([2, 3])
    assert np.array_equal(Map.read(path, hdu=2, noise_std=1).data, IQU[1])


def test_q_and_u_from_two_files():
    q = write("q.fits", {"T": IQU[1]}, COORDSYS="G", POLCCONV="IAU")
    u = write("u.fits", {"T": hp.reorder(-IQU[2], r2n=True)}, ORDERING="NESTED", POLCCONV="IAU")
    assert np.array_equal(Map.read((q, u), noise_std=1).data, IQU[1:])
    with pytest.raises(ValueError, match="one nside and one convention"):
        Map.read([q, write("cosmo.fits", {"T": IQU[2]}, POLCCONV="COSMO")], noise_std=1)
    with pytest.raises(ValueError, match=r"galactic.*equatorial"):
        Map.read([q, write("c.fits", {"T": IQU[2]}, COORDSYS="C")], noise_std=1)


def test_templates_from_files_keep_their_own_convention():
    dust = write("dust.fits", STOKES, POLCCONV="IAU")
    assert np.array_equal(Map(IQU[1:], noise_std=1, templates=[dust, dust]).templates, [IQU[1:] * [[1], [-1]]] * 2)
    assert np.array_equal(Map(IQU[0], noise_std=1, templates=dust).templates, IQU[:1])


@pytest.mark.parametrize("index", ["PIXEL", "HPXPIXEL", "hpix_8", "IPIX"])
@pytest.mark.parametrize("count", [310, 192, NPIX])
def test_an_index_that_the_header_does_not_declare(index, count):
    pixels = np.random.default_rng(1).permutation(NPIX)[:count]
    for table in {index: pixels, "DENSITY": IQU[0, pixels]}, {"DENSITY": IQU[0, pixels], index: pixels}:
        observed = Map.read(write("part.fits", table, NSIDE=8), noise_std=1)
        assert np.array_equal(observed.data, IQU[0] * np.isin(np.arange(NPIX), pixels))


def test_an_undeclared_index_counts_on_a_full_sky_as_in_healpy():
    path = write("full.fits", {"ROW": np.arange(NPIX), "A": IQU[1], "B": IQU[2]})
    assert np.array_equal(Map.read(path, field=(1, 2), noise_std=1).data, hp.read_map(path, (1, 2)))
    assert np.array_equal(Map.read(path, noise_std=1).data, IQU[1])


def test_rows_are_held_to_the_header():
    cap = Map.read(write("cap.fits", {"T": IQU[0, 100:292]}, NSIDE=8, FIRSTPIX=100, LASTPIX=291), noise_std=1)
    assert np.array_equal(np.flatnonzero(cap.mask), np.arange(100, 292))
    assert np.array_equal(cap.data[100:292], IQU[0, 100:292])
    for table, header, message in [
        ({"T": IQU[0, :192]}, {"NSIDE": 8}, r"192 values.*NSIDE = 8"),
        ({"T": IQU[0]}, {"NSIDE": 8, "FIRSTPIX": 0, "LASTPIX": 500}, "LASTPIX = 500"),
        ({"PIXEL": [1, 1, 2], "T": [1.0, 2, 3]}, {"NSIDE": 8}, "3 values for 2 different pixels"),
        ({"PIXEL": [1, 5, 2], "T": [1.0, 2, 3]}, {}, "PIXEL does not fit NSIDE"),
    ]:
        with pytest.raises(ValueError, match=message):
            Map.read(write("bad.fits", table, **header), noise_std=1)
    with pytest.raises(MemoryError, match="nside 1048576"):
        Map.read(write("fine.fits", {"PIXEL": [1], "T": [1.0]}, NSIDE=2**20), noise_std=1)


def test_healpix_vectors_stored_as_images():
    header = fits.Header({"PIXTYPE": "HEALPIX", "ORDERING": "NESTED"})
    fits.writeto("vector.fits", hp.reorder(IQU[0], r2n=True), header)
    fits.writeto("rows.fits", np.array(hp.reorder(IQU, r2n=True)), header)
    fits.writeto("folded.fits", hp.reorder(IQU[0], r2n=True).reshape(24, 32), header)
    fits.writeto("bare.fits", IQU[0])
    for name, options in ("vector", {}), ("rows", {}), ("folded", {}), ("bare", {"nest": False}):
        assert np.array_equal(Map.read(f"{name}.fits", noise_std=1, **options).data, IQU[0])
    assert np.array_equal(Map.read("rows.fits", field=(1, 2), noise_std=1).data, IQU[1:])
    fits.writeto("flat.fits", np.zeros((24, 32)), fits.Header({"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "NSIDE": 8}))
    with pytest.raises(ValueError, match="FITS image"):
        Map.read("flat.fits", noise_std=1, nest=False)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("f4", {}),
        ("f8", {"sentinel": -9999.0}),
        ("i4", {}),
        ("i2", {}),
        ("u2", {}),
        (bool, {}),
        (bool, {"bit_packed": True}),
    ],
)
def test_healsparse_files(dtype, options, compress):
    pixels = np.concatenate([np.arange(500, 700), np.arange(3, 100)])  # so that the blocks are out of order
    values = (1 + pixels % 50).astype(dtype)
    sparse = healsparse.HealSparseMap.make_empty(2, 8, np.dtype(dtype).type, **options)
    sparse[pixels[:200]], sparse[pixels[200:]] = values[:200], values[200:]
    sparse.write("map.hsp", nocompress=not compress)
    expected = np.zeros(NPIX)
    expected[hp.nest2ring(8, pixels)] = values
    observed = Map.read("map.hsp", noise_std=1)
    assert np.array_equal(observed.data, expected)
    assert np.array_equal(observed.mask, expected > 0)


def test_healsparse_records_and_wide_masks():
    kind = [("depth", "f4"), ("var", "f8")]
    sparse = healsparse.HealSparseMap.make_empty(2, 8, kind, primary="depth")
    sparse[np.arange(192)] = np.array([(24.0, 4.0)] * 192, kind)
    sparse.write("records.hsp")
    observed = Map.read("records.hsp", field="depth", noise_var="records.hsp")
    assert (observed.f_sky, observed.data.max(), observed.inv_var.max()) == (0.25, 24, 0.25)
    healsparse.HealSparseMap.make_empty(2, 8, healsparse.WIDE_MASK, wide_mask_maxbits=16).write("wide.hsp")
    with pytest.raises(ValueError, match="wide mask"):
        Map(IQU[0], noise_std=1, mask="wide.hsp")


@pytest.mark.parametrize("nest", [False, True])
def test_nest_against_the_header_is_not_silent(nest):
    path = write("t.fits", {"T": IQU[0]}, ORDERING="RING" if nest else "NESTED")
    with pytest.warns(almanac.AlmanacWarning, match=f"nest={nest} contradicts ORDERING"):
        Map.read(path, noise_std=1, nest=nest)
    Map.read(path, noise_std=1, nest=not nest)


def test_coefficients_and_coverage_maps_are_named_for_what_they_are():
    hp.write_alm("alm.fits", hp.map2alm(IQU[0], lmax=11))
    with pytest.raises(ValueError, match=r"harmonic coefficients.*alm2map"):
        Map.read("alm.fits", noise_std=1)
    for column, order in ("UNIQ", "NUNIQ"), ("RANGE", "RANGE"):
        Table({column: 256 + np.arange(192)}, meta={"PIXTYPE": "HEALPIX", "ORDERING": order}).write(f"{order}.fits")
        with pytest.raises(ValueError, match=r"MOC.*at the data's nside"):
            Map(IQU[0], noise_std=1, mask=f"{order}.fits")
    with pytest.raises(TypeError, match=r"noise_cl is the path 'noise.txt'.*loadtxt"):
        Map(IQU[0], noise_std=1, noise_cl="noise.txt")
