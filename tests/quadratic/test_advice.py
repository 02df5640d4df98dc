"""What is said when band powers are far from their fiducial: the spectrum that is off, and the real cause."""

import re

import healpy as hp
import numpy as np
import pytest

import almanac
from helpers.outside_skies import gaussian_alm, ragged, synthesis
from helpers.point_cases import field_at, scattered
from helpers.support import Refusing, heard, power_law, unit_noise
from helpers.tomography import draw_alms, estimate, scores

NSIDE, LMAX = 8, 16
CL = power_law(LMAX, 10, -1)
THEORY = {("g", "g"): CL, ("a_E", "a_E"): CL, ("b_E", "b_E"): CL}
THEORY |= {("g", "a_E"): 0.8 * CL, ("g", "b_E"): 0.8 * CL, ("a_E", "b_E"): 0.9 * CL}


def advice(model, fiducial):
    with heard() as said:
        bands = estimate(model, fiducial)
    assert len(said) <= 1
    return "".join(said), bands


def three_maps(g=1, a=(1, 1), b=(1, 1), stated=1):
    rng = np.random.default_rng(0)
    alms, maps = draw_alms(THEORY, ["g", "a_E", "b_E"], LMAX, rng), []
    for (name, alm), signs in zip(alms.items(), (g, np.c_[list(a)], np.c_[list(b)]), strict=True):
        sky = synthesis([alm] if name == "g" else [alm, 0 * alm], NSIDE)
        data = signs * (sky + unit_noise(NSIDE) * rng.standard_normal(sky.shape))
        maps.append(almanac.Map(data, noise_std=unit_noise(NSIDE) * (stated if name == "b_E" else 1), name=name[0]))
    return almanac.Model(maps, bands=LMAX, cross="parity")


@pytest.mark.parametrize(
    ("slip", "fiducial", "named"),
    [
        ({}, {}, "^$"),
        ({"a": (-1, -1)}, {}, r"g×a_E, a_E×b_E have the opposite sign.*Both signs of a may be wrong.*signs="),
        ({"a": (-1, -1), "b": (-1, -1)}, {}, r"g×a_E, g×b_E have the opposite sign.*Both signs of a, b may"),
        ({"b": (1, -1)}, {}, "in b_B have .* sign of U"),
        ({"stated": 2}, {}, r"in b_B have 0\.2\d times.*negative, so the noise is overstated"),
        (
            {},
            {pair: 0 * CL for pair in THEORY if pair[0] != pair[1]},
            r"cross-spectrum \S+×._E lies \d+σ above it.*estimate again",
        ),
        ({}, {("b_E", "b_E"): 4 * CL}, r"noise in b_E have 0\.\d+ times.*estimate again"),
    ],
)
def test_the_spectrum_that_is_off_is_named_with_its_cause(slip, fiducial, named):
    text, _ = advice(three_maps(**slip), THEORY | fiducial)
    assert re.search(named, text), text
    assert ("estimate again" in text) == ("estimate again" in named)


@pytest.mark.parametrize(("slip", "warnings"), [({}, 0), ({"a": (-1, -1)}, 1)])
def test_a_wrong_sign_does_not_go_quietly_into_a_sacc_file(slip, warnings):
    _, bands = advice(three_maps(**slip), THEORY)
    with heard() as texts:
        bands.to_sacc(nz=dict.fromkeys("gab", ([0, 1, 2], [0, 1, 0])))
    assert ["Both signs of a may be wrong" in text for text in texts] == [True] * warnings


def test_a_fault_of_the_catalogue_is_named_in_place_of_another_estimate_and_is_kept(tmp_path):
    ra, dec = scattered(60_000, np.random.default_rng(1))
    kept, pair = (abs(ra - 70) > 15) | (abs(dec) > 15), ("density", "density")
    with heard():
        model = almanac.Model(almanac.density_map(ra[kept], dec[kept], np.ones(768)), lmax=12, bands=6, tail=False)
    text, bands = advice(model, {pair: np.zeros(13)})
    assert "far from the data" in text
    assert "have no galaxies" in text
    assert "estimate again" not in text
    advice(model, bands)[1].save(tmp_path / "again.npz")
    assert "have no galaxies" in repr(almanac.BandPowers.load(tmp_path / "again.npz"))
    assert "have no galaxies" not in repr(bands.apply(almanac.density_map(ra, dec, np.ones(768))))
    assert "estimate again" in advice(model, {pair: np.ones(13)})[0]  # empty sky cannot lower a spectrum


@pytest.mark.parametrize(("ell", "named"), [(7, "below lmin = 8"), (17, "above lmax")])
def test_apply_names_power_in_the_hidden_bands(ell, named):
    rng, cl, mask = np.random.default_rng(0), power_law(22, 1, -1), ragged(NSIDE, np.random.default_rng(0), 0)

    def observed(extra=0.0, level=1.0):
        sky = hp.alm2map(gaussian_alm(level * cl + extra * (np.arange(23) == ell), rng), NSIDE)
        noisy = sky + unit_noise(NSIDE) * rng.standard_normal(sky.shape)
        return almanac.Map(noisy, noise_std=unit_noise(NSIDE), mask=mask)

    bands = estimate(almanac.Model(observed(), lmin=8, lmax=LMAX, bands=[8, 12, 17], tail=True), {("T", "T"): cl})
    with heard() as said:
        for _ in range(20):
            bands.apply(observed())
    assert said == []
    with pytest.warns(almanac.AlmanacWarning, match=f"times the power {named}.*Call almanac.estimate") as caught:
        leaked = bands.apply(observed(2000))
    assert len(caught) == 1
    assert np.abs(scores(leaked, {("T", "T"): cl})).max() > 4
    assert named in repr(leaked)
    with pytest.warns(almanac.AlmanacWarning, match="fiducial is far"):
        bands.apply(observed(level=30))


def test_a_mock_with_no_shape_noise_is_named_before_any_solve():
    rng, cl = np.random.default_rng(0), power_law(60, 1e-7, -1.3)
    where = scattered(30_000, rng, (0, 200), (-48, 20))
    shapes = field_at([alm := gaussian_alm(cl, rng), 0 * alm], *where, 1e-6)
    for noise, warned in (0, True), (0.27, False):
        observed = almanac.shear_map(*where, *shapes + rng.normal(0, noise, shapes.shape), lmax=12, signs=(1, 1))
        with heard() as said, pytest.raises(InterruptedError):
            estimate(almanac.Model(observed, bands=6), {("E", "E"): cl}, executor=Refusing())
        assert ["mock with no shape noise" in text for text in said] == [True] * warned
