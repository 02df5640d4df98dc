"""The default sampler stays finite and right at the edges, and says when it cannot mix."""

import healpy as hp
import numpy as np
import pytest
from scipy import integrate, interpolate, linalg, stats

import almanac
from almanac import toy
from helpers import dense
from helpers.marks import study
from helpers.support import all_spectra, assert_same_quantiles, power_law, run, small_model, unit_noise


def inside(result, spectra, pairs, level=0.95):
    """The fraction of true band powers within their central intervals."""
    ends = [np.quantile(result.cl[pair], [(1 - level) / 2, (1 + level) / 2], axis=(0, 1)) for pair in pairs]
    return np.mean(
        [
            (low < spectra[p][result.ell]) & (spectra[p][result.ell] < high)
            for p, (low, high) in zip(pairs, ends, strict=True)
        ]
    )


def truncated_inverse_gamma(modes, power):
    """Quantiles of C on a full sky with unit noise, from Σ|d_lm|² over each band."""
    total = stats.invgamma(modes / 2 - 1, scale=power / 2)
    return lambda level: total.isf((1 - level) * total.sf(1)) - 1


@pytest.mark.parametrize("signal", [0, 1e-8, 1e-2, 1e4, 1e10])
def test_full_sky_at_any_signal_to_noise(signal):
    nside, lmax = 16, 10
    spectra = {("T", "T"): power_law(lmax, signal, 0)}
    (observed,) = almanac.simulate(spectra, nside, lmax=lmax, noise_std=unit_noise(nside), seed=5).maps
    result = run(almanac.Model(observed, lmax=lmax), draws=5000)
    modes = 2 * result.ell + 1
    exact = truncated_inverse_gamma(modes, modes * hp.anafast(observed.data, lmax=lmax, iter=10)[2:])
    assert_same_quantiles(result.cl["T", "T"], exact)
    assert result.diagnostics().chi2 == pytest.approx(result.diagnostics().observed, rel=0.1)


def test_strong_e_beside_no_b_in_one_group():
    spectra = {("E", "E"): power_law(16, 1e10, 0)}
    sky = almanac.simulate(spectra, 16, lmax=16, noise_std=unit_noise(16), seed=6)
    result = run(almanac.Model(sky.maps, lmax=16, bands=5), draws=2000)
    assert inside(result, spectra, [("E", "E")], 0.999) == 1
    assert np.all(np.median(result.cl["B", "B"], axis=(0, 1)) < 0.7)
    assert np.all(result.cl["E", "B"] ** 2 < result.cl["E", "E"] * result.cl["B", "B"])


@pytest.mark.parametrize("method", ["overrelax", "hmc"])
@pytest.mark.long
def test_extreme_signal_under_a_mask_is_finite_and_flagged(method):
    sky = almanac.simulate(
        {("T", "T"): power_law(16, 1e10)}, 8, noise_std=unit_noise(8), mask=toy.galactic_cut(8, 0.6), seed=7
    )
    with pytest.warns(almanac.AlmanacWarning) as caught:
        result = almanac.sample(almanac.Model(sky.maps), method=method, draws=300, chains=2, seed=1, progress=False)
    messages = " ".join(str(warning.message) for warning in caught)
    assert np.isfinite(all_spectra(result)).all()
    assert "The map has not converged" in messages
    assert ("warm-up is capped" in messages) == (method == "overrelax")


@pytest.mark.long
def test_ten_shear_bins_correlated_at_99_percent():
    names, base = [f"z{i}_E" for i in range(10)], power_law(32, 30, -2)
    spectra = {(a, b): base * (1 if a == b else 0.99) for i, a in enumerate(names) for b in names[i:]}
    sky = almanac.simulate(spectra, 16, noise_std=unit_noise(16), mask=toy.galactic_cut(16), seed=8)
    result = run(almanac.Model(sky.maps, bands=[2, 22, 33]), draws=600, tune=400, chains=2)
    assert len(result.components) == 20
    matrices = np.array([[result.cl[a, b] for a in result.components] for b in result.components]).T
    assert np.linalg.eigvalsh(matrices).min() > 0
    # All 55 spectra are nearly one number, so they are judged at a level that one number should meet.
    assert inside(result, spectra, list(spectra), 0.999) > 0.95
    correlation = result.cl["z0_E", "z9_E"] / np.sqrt(result.cl["z0_E", "z0_E"] * result.cl["z9_E", "z9_E"])
    assert np.median(correlation) == pytest.approx(0.99, abs=0.005)


@pytest.mark.parametrize("method", ["overrelax", "hmc"])
def test_a_map_of_zeros(method):
    result = run(
        almanac.Model(almanac.Map(np.zeros(3072), noise_std=unit_noise(16)), lmax=8), method=method, draws=6000
    )
    assert_same_quantiles(result.cl["T", "T"], lambda level: (1 - level) ** (-1 / (result.ell - 0.5)) - 1)
    assert "χ² is too low" in result.diagnostics().verdict


@pytest.mark.long
def test_noise_overstated_tenfold():
    (observed,) = small_model().maps
    model = almanac.Model(almanac.Map(observed.data, noise_std=10 * unit_noise(8), mask=observed.mask))
    result = run(model, draws=4000)
    assert_same_quantiles(result.cl["T", "T"], run(model, method="hmc", draws=3000).cl["T", "T"])
    assert "noise is overstated" in result.diagnostics().verdict


@pytest.mark.parametrize("f_sky", [study(0.02), 0.4])
@pytest.mark.long
def test_tiny_patch_and_highest_lmax_match_the_pixel_likelihood(f_sky):
    lmax = 23
    mask = hp.pix2vec(8, np.arange(768))[0] > 1 - 2 * f_sky
    sky = almanac.simulate({("T", "T"): power_law(lmax, 1)}, 8, lmax=lmax, noise_std=unit_noise(8), mask=mask, seed=9)
    model = almanac.Model(sky.maps, lmax=lmax, bands=[2, 18, lmax + 1], band_shape="flat")
    y = dense.harmonics(8, lmax, "scalar")[mask]
    dipole_free = linalg.null_space([np.ones(mask.sum()), *hp.pix2vec(8, np.flatnonzero(mask))])
    in_first = dense.real_modes(lmax)[0] < 18
    first, second = (dipole_free.T @ part @ part.T @ dipole_free for part in (y[:, in_first], y[:, ~in_first]))
    axis, log_density = np.linspace(-7, 9, 321), []
    for level in np.exp(axis[::4]):  # each generalised eigenproblem gives a whole line of the grid
        base = level * first + unit_noise(8) ** 2 * np.eye(len(first))
        values, vectors = linalg.eigh(second, base)
        variances, modes = 1 + np.outer(np.exp(axis), values), vectors.T @ dipole_free.T @ sky.maps[0].data[mask]
        log_density.append(-(np.linalg.slogdet(base)[1] + np.sum(np.log(variances) + modes**2 / variances, axis=1)) / 2)
    log_density = interpolate.CubicSpline(axis[::4], log_density)(axis) + axis + axis[:, None]
    density = np.exp(log_density - log_density.max())
    cdfs = [integrate.cumulative_trapezoid(density.sum(axis=1 - i), initial=0) for i in range(2)]

    def exact(level):
        return [np.exp(np.interp(level * cdf[-1], cdf, axis)) for cdf in cdfs]

    assert_same_quantiles(run(model, draws=4000, thin=round(0.4 / f_sky)).cl["T", "T"], exact, max_error=0.04)
