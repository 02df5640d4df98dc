import re

import healpy as hp
import numpy as np
import pytest

from almanac import Map, Model, toy


def test_mask_noise_and_templates():
    rng, fine = np.random.default_rng(0), toy.galactic_cut(64)
    noise = rng.uniform(1, 3, fine.size)
    data = noise * rng.standard_normal(fine.size)
    coarse = Map(data, noise_std=noise, mask=fine, templates=noise, name="x").regrade(16)
    kept = hp.ud_grade(fine * 1.0, 16) == 1
    assert (coarse.name, coarse.nside) == ("x", 16)
    assert np.array_equal(coarse.mask, kept)
    np.testing.assert_allclose(
        [coarse.data, *coarse.templates], np.array(hp.ud_grade([data, noise], 16)) * kept, atol=1e-12
    )
    assert np.std((coarse.data * np.sqrt(coarse.inv_var))[kept]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("fine", "nside"), [(16, 8), (24, 8), (64, 8)])
@pytest.mark.parametrize("spin", [0, 2])
def test_the_window_is_that_of_the_average(fine, nside, spin):
    lmax, rng = 12, np.random.default_rng(1)
    ell, m = hp.Alm.getlm(lmax)
    alm = (rng.standard_normal(ell.size) + 1j * (m > 0) * rng.standard_normal(ell.size)) * (ell > 1)

    def sky(coefficients, n):
        return np.array(hp.alm2map_spin([coefficients, 0 * alm], n, 2, lmax)) if spin else hp.alm2map(coefficients, n)

    coarse = Map(sky(alm, fine), noise_std=1).regrade(nside)
    expected = sky(hp.almxfl(alm, Model(coarse, lmax=lmax)._record.transfers[0]), nside)
    assert np.vdot(coarse.data, expected) / np.vdot(expected, expected) == pytest.approx(1, abs=0.004)


def test_polarisation_is_carried_to_the_pixels_centre():
    alm = np.zeros((2, 6), complex)
    alm[0, hp.Alm.getidx(2, 2, 2)] = 1  # uniform across the poles, where north turns fastest
    coarse = Map(hp.alm2map_spin(alm, 64, 2, 2), noise_std=1).regrade(16)
    expected = np.array(hp.alm2map_spin(alm, 16, 2, 2))
    assert np.abs(coarse.data - expected).max() < 0.005 * np.abs(expected).max()


def test_grids_that_cannot_be_reached():
    observed = Map(np.zeros(768), noise_std=1, mask=np.arange(768) % 2)
    for nside, message in (16, "share their noise"), (3, "straddle"), (1, "wholly observed"):
        with pytest.raises(ValueError, match=message):
            observed.regrade(nside)


@pytest.mark.parametrize(
    ("name", "fine", "expected"),
    [
        ("noise_std", np.ones(12288), 16),
        ("noise_var", np.ones(12288), 16),
        ("inv_var", np.ones(12288, int), 16),
        ("mask", toy.galactic_cut(32), hp.ud_grade(toy.galactic_cut(32) * 1.0, 8) == 1),
    ],
)
def test_the_advice_for_another_nside_is_right(name, fine, expected):
    others = {"noise_std": 1} if name == "mask" else {}
    with pytest.raises(ValueError, match=r"Map\.regrade") as refusal:
        Map(np.zeros(768), **{name: fine}, **others)
    advised = eval(re.search(r"pass (healpy.*)", str(refusal.value))[1], {"healpy": hp, name: fine})
    np.testing.assert_allclose(Map(np.zeros(768), **{name: advised}, **others).inv_var, expected)


def test_errors_name_the_right_cause():
    with pytest.raises(ValueError, match=r"shape \(3, 768\).*take \[1:\]"):
        Map(np.zeros((2, 768)), noise_std=np.ones((3, 768)))
    assert Map(np.zeros(768), noise_std=1, mask=np.full(768, 0.9999999)).f_sky == 1
    with pytest.raises(ValueError, match=r"such as 0\.99999\."):
        Map(np.zeros(768), noise_std=1, mask=np.full(768, 0.99999))


def test_the_covariance_follows_the_convention_and_regrading():
    rng, covariance = np.random.default_rng(0), np.array([[2, 1.2], [1.2, 1]])
    noise = np.linalg.cholesky(covariance) @ rng.standard_normal((2, 49152))
    observed = Map(noise * [[1], [-1]], noise_var=(2, -1.2, 1), convention="iau")
    for each in observed, observed.regrade(16):
        qq, qu, uu = each._record.weights()
        q, u = each.data
        assert np.mean(qq * q**2 + 2 * qu * q * u + uu * u**2) == pytest.approx(2, abs=0.1)
