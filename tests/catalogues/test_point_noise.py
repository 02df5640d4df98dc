"""The noise that a model gives to points: a red signal does not change it, and heavy weights are reported."""

import re

import numpy as np
import pytest

import almanac
from helpers.outside_skies import gaussian_alm
from helpers.point_cases import field_at, scattered
from helpers.support import heard, power_law
from helpers.tomography import estimate

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
LMAX, WIDE, STRIPE = 16, ((-90, 90), (-60, 60)), ((0, 360), (-35, -25))


def red_sky(seed, spin, where, rows, level=1.0):
    """The signal goes as l⁻⁴, and has `level` times the variance of the noise, which is 0.1²."""
    rng = np.random.default_rng(seed)
    lon, lat = scattered(rows, rng, *where)
    alm = gaussian_alm(power_law(LMAX, 1, -4), rng)
    signal = field_at([alm, 0 * alm][: 1 + spin // 2], lon, lat, 1e-9)
    return lon, lat, 0.1 * (signal * np.sqrt(level / np.mean(signal**2)) + rng.standard_normal(signal.shape))


def noise_variance(observed):
    model = almanac.Model(observed, bands=LMAX)._record
    return observed._record.points.variance + model.far_power(0).leak


@pytest.mark.parametrize(
    ("spin", "where", "rows", "level"), [(0, WIDE, 2000, 300), (2, WIDE, 4000, 3), (2, STRIPE, 4000, 30)]
)
def test_a_red_signal_adds_nothing_to_a_stated_noise(spin, where, rows, level):
    for seed in range(5):
        lon, lat, values = red_sky(seed, spin, where, rows, level)
        observed = almanac.Map.from_points(lon, lat, values.squeeze(), lmax=LMAX, noise_std=0.1)
        assert noise_variance(observed) == pytest.approx(0.01, rel=0.015)


def test_a_red_signal_is_kept_out_of_a_measured_noise():
    for seed in range(4):
        lon, lat, shapes = red_sky(seed, 2, WIDE, 20_000)
        observed = almanac.shear_map(lon, lat, *shapes, lmax=LMAX, signs=(1, 1))
        assert noise_variance(observed) == pytest.approx(0.01, rel=0.03)  # four standard errors


@pytest.mark.parametrize(("stated", "message"), [(0.07, "the rest is added to its noise"), (0.14, "overstated")])
def test_what_a_fit_leaves_under_a_strong_signal_is_reported(stated, message):
    lon, lat, (values,) = red_sky(0, 0, WIDE, 10_000, 100)
    observed = almanac.Map.from_points(lon, lat, values, lmax=LMAX, noise_std=stated)
    with pytest.warns(almanac.AlmanacWarning, match=f"a fit of all the multipoles.*{message}") as caught:
        model = almanac.Model(observed, bands=LMAX)
    assert stated * float(re.search(r"noise_std by ([\d.]+)", str(caught[0].message))[1]) == pytest.approx(
        0.1, rel=0.03
    )
    assert stated**2 + model._record.far_power(0).leak == pytest.approx(max(stated, 0.1) ** 2, rel=0.06)
    assert ("noise added" in repr(model)) or stated > 0.1


@pytest.mark.parametrize("stated", [0.28, None])
def test_heavy_weights_are_reported_and_capping_them_is_quiet(stated):
    rng = np.random.default_rng(1)
    where, shapes = scattered(6000, rng, *WIDE), rng.normal(0, 0.28, (2, 6000))

    def model(weights, **route):
        observed = almanac.shear_map(*where, *shapes, weights=weights, shape_noise=stated, signs=(1, 1), **route)
        return almanac.Model(observed, lmax=LMAX, bands=8)

    heavy = rng.lognormal(0, 1.5, 6000)
    with pytest.warns(almanac.AlmanacWarning, match=r"so concentrated that about \d+ of its 6,000 rows"):
        model(heavy, lmax=LMAX)
    model(np.minimum(heavy, np.quantile(heavy, 0.95)), lmax=LMAX)
    model(heavy, nside=16)
    model(rng.lognormal(0, 0.5, 6000), lmax=LMAX)


def test_few_rows_that_carry_the_weight_do_not_pass_for_more_noise():
    for rng in np.random.default_rng(0).spawn(6):
        options = {"weights": np.where(np.arange(6000) < 200, 30, 1), "shape_noise": 0.28, "signs": (1, 1)}
        with heard() as said:
            observed = almanac.shear_map(
                *scattered(6000, rng, *WIDE), *rng.normal(0, 0.28, (2, 6000)), lmax=LMAX, **options
            )
            almanac.Model(observed, bands=LMAX)
        assert all("concentrated" in text for text in said)


def test_heavy_inverse_variances_are_exact_and_quiet():
    rng, noise = np.random.default_rng(1), np.where(np.arange(6000) < 5, 0.03, 0.28)
    values = noise * rng.standard_normal((2, 6000))
    almanac.Model(almanac.Map.from_points(*scattered(6000, rng, *WIDE), values, lmax=LMAX, noise_std=noise), bands=8)


@pytest.mark.long
@pytest.mark.parametrize("spread", [0.5, 1.5])
def test_heavy_weights_scatter_as_their_warning_says_or_else_by_their_errors(spread):
    rng, skies = np.random.default_rng(1), 150
    where, options = scattered(6000, rng, *WIDE), {"weights": rng.lognormal(0, spread, 6000)}

    def made():
        shapes = rng.normal(0, 0.28, (2, 6000))
        return almanac.shear_map(*where, *shapes, shape_noise=0.28, lmax=LMAX, signs=(1, 1), **options)

    with heard() as said:
        model = almanac.Model(made(), bands=LMAX, band_shape="flat", cross="none", tail=False)
        bands = estimate(model, {("E", "E"): np.zeros(LMAX + 1)})
        values = [bands.apply(made()).cl["E", "E"][0] for _ in range(skies)]
    stated = float(re.search(r"by up to ([\d.]+) times", said[0])[1]) if spread > 1 else 1
    assert bool(said) == (spread > 1)
    assert np.std(values) / bands.std["E", "E"][0] == pytest.approx(stated, rel=4 / np.sqrt(2 * skies))
