"""The operator in single precision, against ducc0's transforms in double."""

import pickle

import ducc0
import healpy as hp
import numpy as np
import pytest

from almanac import sht
from helpers.marks import long


def red_alm(lmax, spin, slope, fields=1):
    ell, order = hp.Alm.getlm(lmax)
    real, imaginary = np.random.default_rng(0).standard_normal((2, fields, 1 + spin // 2, len(ell)))
    return (real + 1j * imaginary * (order > 0)) * (ell + 1.0) ** (slope / 2) * (ell >= spin)


def zone(nside, low, high):
    """Uneven weights between two colatitudes, in degrees."""
    theta = np.degrees(hp.pix2ang(nside, np.arange(12 * nside**2))[0])
    return np.random.default_rng(1).uniform(0.5, 1.5, theta.size) * (low <= theta) * (theta <= high)


def by_ducc(alm, weights, lmax, spin):
    rings = ducc0.healpix.Healpix_Base(hp.npix2nside(weights.size), "RING").sht_info() | {"lmax": lmax, "spin": spin}
    return ducc0.sht.adjoint_synthesis(map=weights * ducc0.sht.synthesis(alm=alm, **rings), **rings)


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize(("nside", "lmax"), [(3, 8), (128, 200), long(512, 1400)])
def test_it_is_good_to_1e_5_with_steep_spectra_and_at_the_poles(nside, lmax, spin):
    for low, high in [(0, 180), (0, 300 / nside), (7, 7 + 300 / nside), (180 - 300 / nside, 180)]:
        weights = zone(nside, low, high)
        operator = sht.WeightedOperator(weights, lmax, spin, precision="single")
        for slope in 0, -4:
            (alm,) = red_alm(lmax, spin, slope)
            assert 1e-9 < relative(operator(alm), by_ducc(alm, weights, lmax, spin)) < 1e-5


@pytest.mark.parametrize("spin", [0, 2])
def test_fields_in_any_units_give_together_what_each_gives_alone(spin):
    weights, units = 1e60 * zone(32, 0, 150), np.array([1, 1e-180, 1e150, 0, 1e-30, 5, 1e20])[:, None, None]
    operator, alm = sht.WeightedOperator(weights, 70, spin, precision="single"), red_alm(70, spin, -2, len(units))
    together = operator(units * alm)
    assert np.array_equal(together, [pickle.loads(pickle.dumps(operator))(field) for field in units * alm])
    assert not together[3].any()
    for found, unit, field in zip(np.delete(together, 3, 0), np.delete(units, 3), np.delete(alm, 3, 0), strict=True):
        assert relative(found / unit, by_ducc(field, weights, 70, spin)) < 1e-5


def test_a_covariance_of_q_and_u_agrees_with_double():
    weights, alm = [zone(32, 0, 180), 0.3 * zone(32, 20, 170), 2 * zone(32, 0, 180)[::-1]], red_alm(50, 2, -1)
    single, double = (sht.WeightedOperator(weights, 50, 2, precision=kind)(alm) for kind in ("single", "double"))
    assert 1e-9 < relative(single, double) < 1e-5


def test_an_operator_has_no_data_to_choose_by():
    with pytest.raises(ValueError, match="precision is 'auto'"):
        sht.WeightedOperator(np.ones(12), 2, precision="auto")
