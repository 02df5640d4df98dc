import healpy as hp
import numpy as np
import pytest

import almanac
from almanac import sht, toy
from helpers.marks import long
from helpers.outside_skies import synthesis
from helpers.support import python

SIZES = [(1, 2), (1, 4), (2, 8), (3, 2), (3, 12), (5, 14), (8, 16), (12, 48), (16, 47), (32, 128), (37, 74), (48, 192)]
SIZES += [(64, 2), (64, 256), (100, 299), (128, 512), (256, 512), long(512, 1024)]
SIZES += [(128, 31), (200, 150), (256, 256), long(512, 300)]  # fine enough for few rings


def random_alm(lmax, spin, slope=0, seed=0):
    ell, m = hp.Alm.getlm(lmax)
    real, imaginary = np.random.default_rng(seed).standard_normal((2, 1 + spin // 2, ell.size))
    return (real + 1j * imaginary * (m > 0)) * (1.0 + ell) ** (slope / 2) * (ell >= spin)


def healpy_synthesis(alm, nside, lmax, spin):
    return np.array(hp.alm2map_spin(alm, nside, 2, lmax) if spin else [hp.alm2map(alm[0], nside)])


def healpy_adjoint(maps, lmax, spin):
    alm = hp.map2alm_spin(maps, 2, lmax) if spin else [hp.map2alm(maps[0], lmax, iter=0)]
    return np.array(alm) * maps.shape[1] / (4 * np.pi)


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def check_against_healpy(nside, lmax, spin, slope):
    alm, weights = random_alm(lmax, spin, slope), np.random.default_rng(1).random(12 * nside**2)
    sky = healpy_synthesis(alm, nside, lmax, spin)
    back = healpy_adjoint(weights * sky, lmax, spin)
    for got, want in (
        (sht.synthesis(alm, nside, spin), sky),
        (sht.adjoint(weights * sky, lmax, spin), back),
        (sht.WeightedOperator(weights, lmax, spin)(alm), back),
    ):
        assert rms(got - want) < 1e-12 * rms(want)
        # Above lmax 512 healpy's own worst values are off by more than 1e-11; the next test settles those.
        assert np.abs(got - want).max() < (1e-11 if lmax <= 512 else 1e-10) * rms(want)


@pytest.mark.parametrize("slope", [0, -4])
@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize(("nside", "lmax"), SIZES)
def test_matches_healpy(nside, lmax, spin, slope):
    check_against_healpy(nside, lmax, spin, slope)


@pytest.mark.long
@pytest.mark.parametrize(("spin", "slope"), [(0, -4), (2, 0)])
def test_matches_healpy_at_the_largest_size(spin, slope):
    check_against_healpy(512, 2048, spin, slope)


@pytest.mark.parametrize("spin", [0, 2])
def test_few_rings_hide_what_a_mask_hides_at_any_signal_to_noise(spin):
    """The equivalent weights ring under a mask, and must cancel there. Each mode's noise is 1."""
    nside, lmax = 256, 128
    ell, (x, _, z) = hp.Alm.getlm(lmax)[0], hp.pix2vec(nside, np.arange(12 * nside**2))
    weights = (0.6 * x + 0.8 * z < 0.5) * 4 * np.pi / x.size * 10 ** (2 * x)
    spike = np.tile(np.arange(x.size) == hp.vec2pix(nside, 0.6, 0, 0.8), (1 + spin // 2, 1)) * 1.0
    hidden = healpy_adjoint(spike, lmax, spin) * np.exp(-ell * (ell + 1) / 450)
    operator = sht.WeightedOperator(weights, lmax, spin)
    assert rms(operator(hidden)) < 1e-13 * weights.max() * x.size / (4 * np.pi) * rms(hidden)
    bright = 1e4 * random_alm(lmax, spin)
    want = healpy_adjoint(weights * healpy_synthesis(bright, nside, lmax, spin), lmax, spin)
    assert np.abs(operator(bright) - want).max() < 1e-6


def polar_rings_in_extended_precision(alm, nside, lmax, spin, rings):
    """The first rings, by the plain recurrence in l for spin-weighted harmonics."""
    ld, top = np.longdouble, 90
    versine = (np.arange(1, rings + 1, dtype=ld) ** 2 / (3 * nside**2))[:, None]
    m, modes = np.arange(top, dtype=ld), {}
    first = np.maximum(np.arange(top), spin)
    factorial = np.concatenate([[1], np.cumprod(np.arange(1, 2 * top + 3, dtype=ld))])
    for s in {spin, -spin}:
        plus, minus = np.abs(np.arange(top) + s), np.abs(np.arange(top) - s)
        seed = np.sqrt((2 * first + 1) / (4 * ld(np.pi)) * factorial[2 * first] / factorial[plus] / factorial[minus])
        seed = (
            seed * (-1.0) ** np.where(m + s >= 0, m, 0) * (versine / 2) ** (plus / 2) * (1 - versine / 2) ** (minus / 2)
        )
        before, current, total = 0 * seed, 0 * seed, 0j * seed

        def coupling(ell, s=s):
            return np.sqrt(
                np.maximum(ld(ell) ** 2 - m**2, 0) * (ell**2 - s * s) / (max(ell, 1) ** 2 * abs(4 * ell**2 - 1))
            )

        for ell in range(spin, lmax + 1):
            current = np.where(first == ell, seed, current)
            values = alm[:, hp.Alm.getidx(lmax, ell, np.minimum(np.arange(top), ell))]
            total += current * (-(values[0] + 0.5j * s * values[1]) if spin else values[0])
            step = (1 - versine + m * s / max(ell * (ell + 1), 1)) * current - coupling(ell) * before
            before, current = current, step / np.where(first <= ell, coupling(ell + 1), 1)
        modes[s] = total * np.where(m > 0, 2, 1)
    stokes = [(modes[2] + modes[-2]) / 2, (modes[2] - modes[-2]) / 2j] if spin else [modes[0]]
    turns = [np.exp(1j * np.outer(m, np.pi * (np.arange(4 * i) + 0.5) / (2 * i))) for i in range(1, rings + 1)]
    return np.array([np.concatenate([(f[i] @ turn).real for i, turn in enumerate(turns)]) for f in stokes], float)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no extended precision here")
@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize("lmax", [1024, 2048])
@pytest.mark.long
def test_polar_pixels_match_extended_precision(lmax, spin):
    alm = random_alm(lmax, spin)
    want, got = polar_rings_in_extended_precision(alm, 512, lmax, spin, 8), sht.synthesis(alm, 512, spin)
    assert np.abs(got[:, : want.shape[1]] - want).max() < 1e-11 * rms(got)


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize("nside", [7, 256])
def test_adjoint_identity(nside, spin):
    lmax = 3 * nside
    alm, maps = random_alm(lmax, spin), np.random.default_rng(2).standard_normal((1 + spin // 2, 12 * nside**2))
    sky, twice = sht.synthesis(alm, nside, spin), 1 + (hp.Alm.getlm(lmax)[1] > 0)
    other = np.sum(twice * (alm.conj() * sht.adjoint(maps, lmax, spin)).real)
    assert abs(np.sum(sky * maps) - other) < 1e-13 * np.linalg.norm(sky) * np.linalg.norm(maps)


def test_many_fields_separate_weights_and_empty_rings():
    nside, lmax = 64, 100
    alm = np.array([random_alm(lmax, 2, seed=seed) for seed in range(3)])
    weights = np.random.default_rng(3).random((2, 12 * nside**2))
    weights[:, np.abs(hp.pix2vec(nside, np.arange(12 * nside**2))[2] - 0.4) > 0.2] = 0
    want = [healpy_adjoint(weights * healpy_synthesis(field, nside, lmax, 2), lmax, 2) for field in alm]
    assert np.abs(sht.WeightedOperator(weights, lmax, 2)(alm) - want).max() < 1e-11 * rms(want)
    assert sht.synthesis(alm[0, 0], nside).shape == (12 * nside**2,)
    assert sht.adjoint(weights, lmax).shape == alm.shape[1:]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sht.synthesis(np.zeros(7), 4), "7 values"),
        (lambda: sht.synthesis(np.zeros(6), 4, spin=2), r"\(\.\.\., 2, n\)"),
        (lambda: sht.synthesis(np.zeros(6), 4, spin=1), "0 or 2"),
        (lambda: sht.adjoint(np.zeros(13), 2), "13 pixels"),
        (lambda: sht.adjoint(np.zeros((2, 12)), 1, spin=2), "lmax is 1"),
        (lambda: sht.WeightedOperator(np.full(12, np.nan), 2), "not finite"),
        (lambda: sht.WeightedOperator(np.ones((2, 12)), 2), "one map"),
        (lambda: sht.WeightedOperator(np.ones(12), 2)(np.zeros(10)), "needs 6"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_kernels_can_be_chosen(monkeypatch):
    monkeypatch.setenv("ALMANAC_KERNELS", "go")
    assert python("import almanac; print(almanac.sht.kernels())").stdout == "go\n"
    monkeypatch.setenv("ALMANAC_KERNELS", "mmx")
    assert 'ALMANAC_KERNELS is "mmx"' in python("import almanac; almanac.sht.synthesis([1], 1)").stderr


@pytest.mark.parametrize("nside", [3, 32])
def test_the_fused_operator_takes_a_covariance_of_q_and_u(nside):
    rng, lmax = np.random.default_rng(0), 2 * nside
    qq, qu, uu = rng.uniform([[1], [-1], [1]], [[2], [1], [2]], (3, 12 * nside**2)) * toy.galactic_cut(nside)
    alm = hp.map2alm_spin(rng.standard_normal((2, qq.size)), 2, lmax)
    q, u = synthesis(alm, nside)
    expected = np.array(hp.map2alm_spin([qq * q + qu * u, qu * q + uu * u], 2, lmax)) * qq.size / (4 * np.pi)
    np.testing.assert_allclose(almanac.sht.WeightedOperator([qq, qu, uu], lmax, 2)(alm), expected, atol=1e-10)
