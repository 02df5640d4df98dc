"""Both samplers against closed forms, dense Gibbs sampling and each other."""

from functools import cache

import healpy as hp
import numpy as np
import pytest
from scipy import integrate

import almanac
from almanac import toy
from helpers import dense
from helpers.marks import long, long_but, study
from helpers.support import (
    all_spectra,
    assert_same_maps,
    assert_same_quantiles,
    power_law,
    run,
    small_model,
    unit_noise,
)

NSIDE, LMAX = 4, 7
ELL = np.arange(LMAX + 1)
WIDE, NARROW = np.exp(-ELL * (ELL + 1) / 150), np.exp(-ELL * (ELL + 1) / 400)


@pytest.mark.parametrize("q", [long(0), 1, long(-0.5)])
@pytest.mark.parametrize("method", ["overrelax", "hmc"])
def test_closed_form_on_the_full_sky(method, q):
    # At lmax ≪ nside the harmonics are orthogonal on the grid to 1e-3.
    nside, lmax, noise = 16, 8, 1.0
    sky = almanac.simulate({("T", "T"): power_law(lmax, 0.5)}, nside, lmax=lmax, noise_std=unit_noise(nside), seed=2)
    model = almanac.Model(sky.maps, lmax=lmax, bands=[2, 4, 5, 6, 7, 8, 9], band_shape="flat", q=q)
    modes = np.diff(model.band_edges**2)
    power = np.add.reduceat(
        (hp.anafast(sky.maps[0].data, lmax=lmax) * np.arange(1, 2 * lmax + 2, 2)), model.band_edges[:-1]
    )
    log_c = np.linspace(-30, 12, 20001)[:, None]
    total = np.exp(log_c) + noise
    cdf = integrate.cumulative_trapezoid(
        np.exp((1 + q) * log_c - modes / 2 * np.log(total) - power / total / 2), axis=0, initial=0
    )

    def exact(level):
        return [np.exp(np.interp(level * column[-1], column, log_c[:, 0])) for column in cdf.T]

    assert_same_quantiles(run(model, method=method, draws=6000).cl["T", "T"], exact, max_error=0.015)


def observe(signal, *, channels=1, templates=0, spins=(0, 2), seed=3):
    """Correlated T, E and B under a mask, with beams and uneven noise."""
    rng, npix, base = np.random.default_rng(seed), 12 * NSIDE**2, power_law(LMAX, signal, -1.5)
    spectra = {("T", "T"): 2 * base, ("E", "E"): base, ("B", "B"): 0.5 * base, ("T", "E"): 0.7 * base}
    sky = almanac.simulate(spectra, NSIDE, lmax=LMAX, noise_std=1, seed=seed)
    maps, beams = [], []
    for spin in spins:
        for beam, nside in [(WIDE, NSIDE), (NARROW, NSIDE + 1)][:channels]:
            npix, alm = 12 * nside**2, np.array([hp.almxfl(sky.alm[name], beam) for name in ("EB" if spin else "T")])
            seen = np.array(hp.alm2map_spin(alm, nside, 2, LMAX)) if spin else hp.alm2map(alm[0], nside) + 50
            noise = unit_noise(nside) * rng.uniform(0.7, 1.4, seen.shape)
            foregrounds = rng.standard_normal((templates, 1, *seen.shape))[:, 0] * np.linspace(0, 1, npix)
            data = seen + noise * rng.standard_normal(seen.shape) + 30 * foregrounds.sum(axis=0)
            mask = toy.galactic_cut(nside, 0.8)
            maps.append(almanac.Map(data, noise_std=noise, mask=mask, beam=beam, templates=foregrounds))
            beams.append(beam)
    return maps, beams


CASES = {
    "all": ({"signal": 3}, {"bands": [2, 6, 8]}, [[0, 1, 2]]),
    "strong": ({"signal": 40}, {"bands": [2, 6, 8], "band_shape": "flat"}, [[0, 1, 2]]),
    "parity, q > 0, templates": (
        {"signal": 3, "templates": 2},
        {"bands": [2, 5, 8], "cross": "parity", "q": 0.8},
        [[0, 1], [2]],
    ),
    "none, q < 0, channels": (
        {"signal": 2, "channels": 2},
        {"bands": [2, 4, 6, 8], "cross": "none", "q": -0.5},
        [[0], [1], [2]],
    ),
    "all, q < 0, no B": (
        {"signal": 3},
        {"bands": [2, 5, 8], "b_modes": False, "q": -0.4, "band_shape": 1 / (1.0 + ELL)},
        [[0, 1]],
    ),
}


@cache
def gibbs_case(name):
    observing, options, groups = CASES[name]
    maps, beams = observe(**observing)
    model = almanac.Model(maps, lmax=LMAX, **options)
    shape = options.get("band_shape", "dl")
    if isinstance(shape, str):
        shape = 1 / np.maximum(ELL * (ELL + 1.0), 1) if shape == "dl" else np.ones(LMAX + 1)
    power, coefficients = dense.Dense(model, beams).gibbs(groups, 12000, seed=4, shape=shape)
    place = [tuple(map(model.components.index, pair)) for pair in model.spectra]
    return model, np.concatenate([power[:, :, i, j] * shape[model.ell] for i, j in place], axis=1)[None], coefficients


@pytest.mark.parametrize("name", long_but(CASES, studies=("none, q < 0, channels", "strong")))
def test_samplers_match_dense_gibbs_and_each_other(name):
    model, reference, _ = gibbs_case(name)
    result = run(model, draws=6000, precision="double" if name == "strong" else "auto")
    assert result._record.settings.precision == ("double" if name == "strong" else "single")
    overrelaxed = all_spectra(result)
    hamiltonian = all_spectra(run(model, method="hmc", draws=8000, thin=4 if name == "strong" else 2))
    assert_same_quantiles(overrelaxed, reference)
    assert_same_quantiles(hamiltonian, reference)
    assert_same_quantiles(overrelaxed, hamiltonian)


@pytest.mark.long
def test_log_coordinates_match_dense_gibbs():
    model, reference, _ = gibbs_case("strong")
    assert_same_quantiles(all_spectra(run(model, method="hmc", coordinates="log", draws=6000, thin=2)), reference)


@pytest.mark.parametrize("method", ["overrelax", study("hmc")])
@pytest.mark.long
def test_mean_and_deviation_maps_match_dense_gibbs(method):
    model, _, a = gibbs_case("all")
    y = {kind: dense.harmonics(NSIDE, LMAX, kind) for kind in ("scalar", "E", "B")}
    q, u = np.split(a[:, 1] @ y["E"].T + a[:, 2] @ y["B"].T, 2, axis=1)
    skies = {"Q": q, "U": u} | {name: a[:, i] @ y["scalar"].T for i, name in enumerate("TEB")}
    runs = [run(model, method=method, draws=2000, tune=400, chains=2, seed=seed) for seed in range(30)]
    assert_same_maps(runs, skies, most_square=1.6)


def test_statistics_of_a_draw_match_dense_algebra():
    maps, beams = observe(3, templates=1, channels=2)
    model = almanac.Model(maps, lmax=LMAX, bands=[2, 6, 8], band_shape="flat", q=0.5)
    reference, ell = dense.Dense(model, beams), dense.real_modes(LMAX)[0]
    # Seven draws see both the kicked and the plain steps.
    result = run(model, draws=7, chains=1, tune=20, map_samples=7, precision="double")
    skies = np.stack([result.maps[name].samples for name in "TEB"], axis=1)
    a = skies @ np.linalg.pinv(dense.harmonics(NSIDE + 1, LMAX, "scalar")).T
    chi2 = [reference.chi2_of_zero - 2 * reference.b @ x + x @ reference.h @ x for x in a.reshape(7, -1)]
    np.testing.assert_allclose(result.stats["chi2"][0], chi2, rtol=1e-7)  # kept maps are float32
    lp = -np.array(chi2) / 2
    for band, members in enumerate([ell < 6, ell >= 6]):
        c = np.array([[result.cl[x, y][0, :, band] for x in "TEB"] for y in "TEB"]).T
        scatter = a[:, :, members] @ a[:, :, members].swapaxes(1, 2)
        np.testing.assert_allclose(
            result.realised_cl["T", "B"][0, :, band], scatter[:, 0, 2] / members.sum(), rtol=1e-5
        )
        lp -= (members.sum() / 2 - 0.5) * np.linalg.slogdet(c)[1] + np.trace(np.linalg.solve(c, scatter), 0, 1, 2) / 2
    assert np.ptp(result.stats["lp"][0] - lp) < 1e-4


@pytest.mark.parametrize("coordinates", ["cholesky", "log"])
def test_log_posterior_is_the_dense_density_times_a_numerical_jacobian(coordinates):
    model = small_model(nside=2, spin=2, lmax=3, bands=[2, 4], band_shape="flat", q=0.3)
    posterior, reference = almanac.LogPosterior(model, coordinates), dense.Dense(model)
    to_real = np.linalg.pinv(dense.real_modes(3)[1].view(float))

    def physical(point):
        alm, cl = posterior.decode(point)
        return np.concatenate([alm[name].view(float) @ to_real for name in "EB"] + list(cl.values()))

    gaps, steps = [], 1e-6 * np.eye(posterior.size)
    for seed in range(3):
        point = posterior.start(seed)
        a, (ee, eb, bb) = physical(point)[:-3], physical(point)[-3:]
        c, rows = np.array([[ee, eb], [eb, bb]]), a.reshape(2, -1)
        density = reference.b @ a - a @ reference.h @ a / 2 - np.sum(rows * np.linalg.solve(c, rows)) / 2
        density += (0.3 - 6) * np.linalg.slogdet(c)[1]
        density += np.linalg.slogdet([(physical(point + s) - physical(point - s)) / 2e-6 for s in steps])[1]
        value, gradient = posterior(point)
        gaps.append(value - density)
        differences = [(posterior(point + s)[0] - posterior(point - s)[0]) / 2e-6 for s in steps]
        np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5)
    assert np.ptp(gaps) < 1e-5
