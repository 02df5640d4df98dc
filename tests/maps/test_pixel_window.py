"""The pixel window, against the HEALPix tables and its definition."""

import healpy as hp
import numpy as np
import pytest

import almanac


@pytest.mark.parametrize("nside", [8, 32, 256])
@pytest.mark.parametrize("spin", [0, 2])
def test_pixel_window_matches_the_healpix_tables(real_data, nside, spin):
    table = np.loadtxt(real_data / f"pixel_window_n{nside}.txt")[:, 1 + spin // 2]
    blank = almanac.Map(np.zeros((2, 12 * nside**2) if spin else 12 * nside**2), noise_std=1, pixwin=True)
    np.testing.assert_allclose(blank._record.transfer(len(table) - 1)[2:], table[2:], rtol=2e-5)


def test_pixel_window_is_the_power_left_by_averaging_over_pixels():
    nside, fine, degree = 3, 96, 7
    owner = hp.ang2pix(nside, *hp.pix2ang(fine, np.arange(12 * fine**2)))
    power = np.zeros(degree + 1)
    for pixel in range(0, 6 * nside**2 + 2 * nside):  # the south mirrors the north
        inside = (owner == pixel) / np.mean(owner == pixel)
        on_equator = pixel >= 6 * nside**2 - 2 * nside
        power += (2 - on_equator) * hp.anafast(inside, lmax=degree, iter=0) / (4 * np.pi) / (12 * nside**2)
    window = almanac.Map(np.zeros(12 * nside**2), noise_std=1, pixwin=True)._record.transfer(degree)
    np.testing.assert_allclose(window[2:], np.sqrt(power[2:]), rtol=1e-3)
