import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import almanac

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
LMAX = 16
ELL = np.arange(25)
BEAM = np.round(np.exp(-ELL * (ELL + 1) / 500), 6)


def transfer(spin=0, nside=8, lmax=LMAX, **options):
    blank = almanac.Map(np.zeros((2, 12 * nside**2) if spin else 12 * nside**2), noise_std=1, **options)
    return almanac.Model(blank, lmax=lmax)._record.transfers[0][2:]


def lines(template, first=0):
    return "".join(template.format(l=ell, b=BEAM[ell], less=0.9 * BEAM[ell]) for ell in ELL[first:])


@pytest.mark.parametrize(
    "content",
    [
        lines("{b}\n").encode(),
        lines("{b} ").encode(),
        lines("{l} {b}\n").encode(),
        lines("{l:.3e}  {b:.6e}\n", first=2).replace("e-", "D-").encode(),
        ("# l B_l error\n" + lines("{l}\t{b}\t0.01\n")).encode(),
        ("Beam of the W band\n\nell,beam\n" + lines("{l},{b}\r\n") + "\n\n").encode("utf-8-sig"),
        ("ℓ;B_ℓ\n" + lines("{l};{b};\n").replace(".", ",")).encode("utf-16"),
        (",l,error,bl\n" + lines('{l},{l},{less},"{b}"\n')).encode(),
        ("B_l\n" + lines("{b}\n")).encode(),
        ("# measured W beam\n" + lines("{l} {b} 0.01\n")).encode(),
        ("# solid angle 4.8e-7\n" + lines("{l} {b} 0.01\n")).encode(),
    ],
)
def test_text_tables(tmp_path, content):
    (tmp_path / "beam.txt").write_bytes(content)
    np.testing.assert_array_equal(transfer(beam=tmp_path / "beam.txt"), BEAM[2 : LMAX + 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("{l} {b}\n", first=3), "every l in order"),
        ("0 1\n10 0.9\n20 0.7\n", "every l in order"),
        ("0 1\n1 0.9\n2 n/a\n", "line 3"),
        ("0 1\n1\n2 0.8\n", "line 2"),
        ("nothing\n", "no table"),
        ("l,T,E\n" + lines("{l},{b},\n"), "line 4.*no number in column 3"),
        ("l,E,T\n" + lines("{l},#DIV/0!,{b}\n"), "line 4.*no number in column 2"),
        (lines("{l} {b} {less}\n"), "2 columns that could be the spin-2 beam"),
    ],
)
def test_ambiguous_tables(tmp_path, text, message):
    (tmp_path / "beam.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        transfer(spin=2, beam=tmp_path / "beam.txt")


def test_fits_and_named_columns_give_each_spin_its_beam(tmp_path):
    hp.write_cl(tmp_path / "beam.fits", [BEAM, 0.9 * BEAM, 0.85 * BEAM])
    fits.TableHDU.from_columns([fits.Column("BEAM", "D20.12", array=BEAM)]).writeto(tmp_path / "ascii.fits")
    (tmp_path / "beam.csv").write_text("l,T,E\n" + lines("{l},{b},{less}\n"))
    for name, spin, factor in ("beam.fits", 0, 1), ("beam.fits", 2, 0.9), ("beam.csv", 2, 0.9), ("ascii.fits", 2, 1):
        np.testing.assert_allclose(transfer(spin, beam=tmp_path / name), factor * BEAM[2 : LMAX + 1])


@pytest.mark.parametrize("spin", [0, 2])
def test_gaussian_beam_matches_healpy(spin):
    reference = hp.gauss_beam(np.radians(5), LMAX, pol=True)
    np.testing.assert_allclose(transfer(spin, fwhm_arcmin=300), reference[2:, spin // 2], rtol=1e-12)
    np.testing.assert_array_equal(transfer(spin, beam=reference), reference[2:, spin // 2])


@pytest.mark.parametrize(
    ("beam", "message"),
    [(BEAM[:10], "ends at l = 9"), (BEAM * (ELL != 7), "is 0 at l = 7"), (5 * BEAM - 4, "is -0.16.* at l = 11")],
)
def test_short_and_non_positive_beams(beam, message):
    with pytest.raises(ValueError, match=message):
        transfer(beam=beam)


POLARISED = hp.gauss_beam(0.1, 24, pol=True)
WMAP = "# Column 1 = multipole moment l\n# Column 2 = b_l\n# Column 3 = fractional error\n"


@pytest.mark.parametrize("spin", [0, 2])
def test_published_layouts(tmp_path, spin):
    (tmp_path / "wmap.txt").write_text(WMAP + "".join(f"{ell} {BEAM[ell]} {1e-5 * ell}\n" for ell in ELL))
    (tmp_path / "notes.csv").write_text("ell,beam,note\n" + lines("{l},{b},ok\n"))
    (tmp_path / "gap.csv").write_text("ell,T,E\n0,,1\n" + lines("{l},{b},{b}\n", first=1))
    for name in "wmap.txt", "notes.csv", "gap.csv":
        np.testing.assert_array_equal(transfer(spin, beam=tmp_path / name), BEAM[2 : LMAX + 1])
    np.savetxt(tmp_path / "healpy.txt", POLARISED)
    for beam in tmp_path / "healpy.txt", np.c_[ELL, POLARISED[:, :3]], np.c_[ELL, POLARISED]:
        np.testing.assert_array_equal(transfer(spin, beam=beam), POLARISED[2 : LMAX + 1, spin // 2])


def write_tables(path, *tables):
    fits.HDUList([fits.PrimaryHDU(), *map(fits.table_to_hdu, tables)]).writeto(path)
    return path


def test_the_beam_is_found_beside_the_map_and_can_be_named(tmp_path):
    sky = Table({"I_STOKES": 50 + np.random.default_rng(0).normal(size=768)}, meta={"ORDERING": "RING"})
    planck = write_tables(tmp_path / "smica.fits", sky, Table({"INT_BEAM": BEAM, "POL_BEAM": 0.9 * BEAM}))
    channels = [Table({"NOMINAL": BEAM**i, "EIGEN_1": BEAM / 99}, meta={"EXTNAME": f"F{i}"}) for i in (2, 1)]
    rimo = write_tables(tmp_path / "rimo.fits", *channels)
    for spin, beam, factor in (
        (0, planck, 1),
        (2, planck, 0.9),
        (0, (planck, "POL_BEAM"), 0.9),
        (2, (rimo, None, "F1"), 1),
    ):
        np.testing.assert_allclose(transfer(spin, beam=beam), factor * BEAM[2 : LMAX + 1])
    with pytest.raises(ValueError, match="extensions 1 F2, 2 F1"):
        transfer(beam=rimo)
    for beam in write_tables(tmp_path / "map.fits", sky), np.array(sky["I_STOKES"]):
        with pytest.raises(ValueError, match=r"holds maps|as a map does"):
            transfer(beam=beam)


@pytest.mark.parametrize(
    ("columns", "header", "message"),
    [
        ([np.linspace(0, 100, 25), BEAM], "", "every l in order"),
        ([np.linspace(0, 0.01, 25), BEAM], "", "every l in order"),
        ([ELL, BEAM], "theta_arcmin profile", "profile by angle"),
        ([ELL, BEAM], "Column 1 = radius from the beam's centre", "profile by angle"),
        ([ELL, BEAM**2], "l B_l^2", "square"),
        ([ELL, BEAM, BEAM**2], "l f090 f150", "'f090', 'f150'"),
        ([ELL], "", "only l"),
        ([ELL / 100], "", "rises steadily"),
    ],
)
def test_what_is_no_beam_is_refused(tmp_path, columns, header, message):
    np.savetxt(tmp_path / "beam.txt", np.transpose(columns), header=header)
    with pytest.raises(ValueError, match=message):
        transfer(beam=tmp_path / "beam.txt")


def test_normalisation():
    for factor in 5e-8, 100:
        with pytest.warns(almanac.AlmanacWarning, match="has been divided.*B_0"):
            np.testing.assert_allclose(transfer(beam=factor * BEAM), BEAM[2 : LMAX + 1])
    with pytest.warns(almanac.AlmanacWarning, match="used as it is.*divide it by B_0"):
        np.testing.assert_allclose(transfer(beam=0.28 * BEAM), 0.28 * BEAM[2 : LMAX + 1])
    filtered = BEAM * (1 - np.exp(-((ELL / 3) ** 2)))
    np.testing.assert_array_equal(transfer(beam=filtered), filtered[2 : LMAX + 1])


def test_a_high_pass_filter_is_named_for_what_it_is():
    with pytest.raises(ValueError, match="0 below l = 5, as if a filter had removed"):
        almanac.Model(almanac.Map(np.zeros(768), noise_std=1, beam=1.0 * (np.arange(24) >= 5)))
