import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

import almanac

LMAX = 16
ELL = np.arange(25)
BEAM = np.round(np.exp(-ELL * (ELL + 1) / 500), 6)


def transfer(spin=0, nside=8, lmax=LMAX, **options):
    blank = almanac.Map(np.zeros((2, 12 * nside**2) if spin else 12 * nside**2), noise_std=1, **options)
    return almanac.Model(blank, lmax=lmax)._record.transfers[0][2:]


def lines(template, first=0):
    return "".join(template.format(l=ell, b=BEAM[ell], half=BEAM[ell] / 2) for ell in ELL[first:])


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
        (",l,error,bl\n" + lines('{l},{l},{half},"{b}"\n')).encode(),
        ("B_l\n" + lines("{b}\n")).encode(),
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
        (lines("{l} {b} {half}\n"), "2 columns that could be the spin-2 beam"),
    ],
)
def test_ambiguous_tables(tmp_path, text, message):
    (tmp_path / "beam.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        transfer(spin=2, beam=tmp_path / "beam.txt")


def test_fits_and_named_columns_give_each_spin_its_beam(tmp_path):
    hp.write_cl(tmp_path / "beam.fits", [BEAM, BEAM / 2, BEAM / 4])
    fits.TableHDU.from_columns([fits.Column("BEAM", "D20.12", array=BEAM)]).writeto(tmp_path / "ascii.fits")
    (tmp_path / "beam.csv").write_text("l,T,E\n" + lines("{l},{b},{half}\n"))
    for name, spin, factor in ("beam.fits", 0, 1), ("beam.fits", 2, 0.5), ("beam.csv", 2, 0.5), ("ascii.fits", 2, 1):
        np.testing.assert_allclose(transfer(spin, beam=tmp_path / name), factor * BEAM[2 : LMAX + 1])


@pytest.mark.parametrize("spin", [0, 2])
def test_gaussian_beam_matches_healpy(spin):
    reference = hp.gauss_beam(np.radians(5), LMAX, pol=True)
    np.testing.assert_allclose(transfer(spin, fwhm_arcmin=300), reference[2:, spin // 2], rtol=1e-12)
    np.testing.assert_array_equal(transfer(spin, beam=reference), reference[2:, spin // 2])


@pytest.mark.parametrize(
    ("beam", "message"),
    [(BEAM[:10], "ends at l = 9"), (BEAM * (ELL != 7), "is 0 at l = 7"), (BEAM - 0.8, "is -0.03.* at l = 11")],
)
def test_short_and_non_positive_beams(beam, message):
    with pytest.raises(ValueError, match=message):
        transfer(beam=beam)


def test_pixel_window_is_the_power_left_by_averaging_over_pixels():
    nside, fine, degree = 3, 96, 7
    owner = hp.ang2pix(nside, *hp.pix2ang(fine, np.arange(12 * fine**2)))
    power = np.zeros(degree + 1)
    for pixel in range(0, 6 * nside**2 + 2 * nside):  # the south mirrors the north
        inside = (owner == pixel) / np.mean(owner == pixel)
        on_equator = pixel >= 6 * nside**2 - 2 * nside
        power += (2 - on_equator) * hp.anafast(inside, lmax=degree, iter=0) / (4 * np.pi) / (12 * nside**2)
    np.testing.assert_allclose(transfer(nside=nside, lmax=degree, pixwin=True), np.sqrt(power[2:]), rtol=1e-3)
