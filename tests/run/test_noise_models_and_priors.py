"""Isotropic noise, Q/U covariance, the matching prior and the tail, against dense algebra on the pixels' covariance."""

from functools import cache
from itertools import product

import healpy as hp
import numpy as np
import pytest
from scipy import integrate, interpolate, stats

import almanac
from almanac import toy
from helpers import dense
from helpers.marks import long, long_but
from helpers.noise_cases import CASES, LMAX, NSIDE, make, with_hidden_bands
from helpers.support import all_spectra, assert_same_quantiles, power_law, run, same_run, unit_noise

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")


@cache
def solved(name):
    model, *observed = CASES[name]()
    record, reference = model._record, with_hidden_bands(model, *observed)
    groups = [list(map(model.components.index, group)) for group in record.groups]
    power, a = reference.gibbs(
        groups, 12000 if name == "matching" else 6000, seed=2, shape=record.shapes[0], prior=model.prior
    )
    place = [tuple(map(model.components.index, pair)) for pair in model.spectra]
    return model, reference, np.concatenate([power[:, : len(model.ell), i, j] for i, j in place], axis=1)[None], a


@pytest.mark.parametrize("name", long_but(CASES, "covariance", "noise_cl, matching"))
@pytest.mark.parametrize("method", ["overrelax", long("hmc")])
def test_spectra_match_dense_gibbs(name, method):
    (model, _, reference, _), thin = solved(name), 3 if (name, method) == ("together", "hmc") else 1
    assert_same_quantiles(
        all_spectra(run(model, method=method, draws=4000, chains=2, thin=thin)), reference, max_error=0.035
    )


def test_log_coordinates_match_dense_gibbs():
    model, _, reference, _ = solved("noise_cl, matching")
    ours = all_spectra(run(model, method="hmc", coordinates="log", draws=4000, thin=2, chains=2))
    assert_same_quantiles(ours, reference, max_error=0.05)


@pytest.mark.long
def test_maps_hold_the_signal_up_to_lmax_and_each_map_has_its_chi2():
    model, reference, _, a = solved("together")
    result, y = run(model, draws=4000, chains=2), dense.harmonics(NSIDE, model._record.reach, "scalar")
    for i, name in enumerate("TEB"):
        skies = a[:, i] * (reference.ell <= LMAX) @ y.T
        assert np.abs((result.maps[name].mean - skies.mean(axis=0)) / skies.std(axis=0)).max() < 0.15
        np.testing.assert_allclose(result.maps[name].std, skies.std(axis=0), rtol=0.12)
    assert result.cl["T", "E"].shape == (2, 4000, 1)
    assert result.to_arviz().posterior["cl"].shape == (2, 4000, 4, 1)

    model, *observed = make([2, 0], channels=2, correlated=True, templates=1)
    result = run(model, draws=8, chains=1, tune=20, map_samples=1, precision="double")
    reference = with_hidden_bands(model, *observed)
    drawn = np.ravel(
        [result.maps[name].samples[0] @ np.linalg.pinv(dense.harmonics(NSIDE, LMAX, "scalar")).T for name in "EBT"]
    )
    expected = [np.sum((data - response @ drawn) ** 2) for response, data in reference.parts]
    assert [chi2 for chi2, _ in result.diagnostics().map_chi2.values()] == pytest.approx(expected, rel=1e-8)
    assert list(result.diagnostics().map_chi2) == ["P[0]", "P[1]", "T[2]", "T[3]"]


def test_signal_and_noise_mix_where_the_white_noise_is_faint():
    noise_cl, mask = 1000 * power_law(16, 1), toy.galactic_cut(8, 0.95)
    (sky,) = almanac.simulate({("T", "T"): 2 * noise_cl}, 8, noise_std=unit_noise(8), mask=mask, seed=1).maps
    observed = almanac.Map(sky.data, noise_std=unit_noise(8), mask=mask, noise_cl=noise_cl)
    checks = run(almanac.Model(observed, bands=[2, 11, 17]), draws=1000, tune=300, chains=2).diagnostics()
    assert checks.ess_folded["T", "T"].min() > 300


def test_log_posterior_hides_the_tail_and_the_noise():
    model = CASES["together"]()[0]
    posterior = almanac.LogPosterior(model)
    alm, cl = posterior.decode(posterior.start(1))
    assert {name: values.size for name, values in alm.items()} == dict.fromkeys("TEB", hp.Alm.getsize(LMAX))
    assert {pair: values.size for pair, values in cl.items()} == dict.fromkeys(model.spectra, 1)


@pytest.mark.parametrize("method", ["overrelax", "hmc"])
def test_the_matching_prior_in_closed_form(method):
    nside, lmax, floor = 16, 6, power_law(6, 0.5, -1)
    sky = almanac.simulate({("T", "T"): 2 * floor}, nside, lmax=lmax, noise_std=unit_noise(nside), seed=2).maps[0].data
    observed = almanac.Map(sky, noise_std=unit_noise(nside), noise_cl=floor)
    modes, log_c = np.arange(5, 14, 2), np.linspace(-30, 12, 20001)[:, None]
    total, power = np.exp(log_c) + 1 + floor[2:], modes * hp.anafast(sky, lmax=lmax)[2:]
    cdf = integrate.cumulative_trapezoid(
        np.exp(log_c - (modes / 2 + 1) * np.log(total) - power / total / 2), axis=0, initial=0
    )

    def exact(level):
        return [np.exp(np.interp(level * column[-1], column, log_c[:, 0])) for column in cdf.T]

    result = run(almanac.Model(observed, lmax=lmax, prior="matching"), method=method, draws=4000, chains=2)
    assert_same_quantiles(result.cl["T", "T"], exact, max_error=0.02)


@pytest.mark.long
def test_parameters_match_the_pixel_likelihood_with_the_tail_integrated_out():
    model, *observed = make([0], tail=True, reach=8, channels=2, isotropic=True, templates=1, prior="matching")
    record, reference, ell = model._record, with_hidden_bands(model, *observed), np.arange(9)
    assert record.tail_edges == (7, 9)
    theory = power_law(8, 4, -1.5)
    logs = np.linspace(-5, 3.5, 14)
    density, floors = np.zeros(len(logs)), dense.noise_floors(model, observed[0], [2, 5, 7, 9], record.shapes[0])[1:, 0]
    for bands in np.exp(list(product(np.linspace(-4, 4, 13), repeat=2))):
        tail = record.shapes[0] * np.where(ell < 7, *bands)
        weights = [reference.log_likelihood({("T", "T"): np.where(ell > LMAX, tail, np.exp(x) * theory)}) for x in logs]
        density += np.exp(weights) * np.prod(bands / (bands + floors))
    density, logs = interpolate.CubicSpline(logs, np.log(density)), np.linspace(-5, 3.5, 400)
    cdf = integrate.cumulative_trapezoid(np.exp(density(logs)), initial=0)
    fit = almanac.sample_parameters(
        model,
        lambda x: {("T", "T"): np.exp(x) * theory[: LMAX + 1]},
        {"x": stats.uniform(-5, 8.5)},
        draws=5000,
        chains=2,
        seed=1,
        progress=False,
    )
    assert_same_quantiles(fit.parameters["x"][..., None], lambda level: [np.interp(level * cdf[-1], cdf, logs)])


def test_likelihood_with_isotropic_noise_and_the_matching_prior():
    model, *observed = make([0], isotropic=True, prior="matching", bands=[2, 4, 5])
    result, exact = run(model, draws=8000), with_hidden_bands(model, *observed).log_likelihood
    like, theories = (
        almanac.Likelihood(result),
        [{("T", "T"): a / (np.arange(5) * np.arange(1, 6) + 1e-9)} for a in (20, 40, 80)],
    )
    ours, theirs = np.transpose([(like(theory), exact(theory)) for theory in theories])
    assert np.ptp(ours - theirs) < 0.1 * np.sqrt(2 * np.ptp(theirs))  # a shift of 0.1σ, over this many σ
    with pytest.raises(ValueError, match="Blackwell-Rao needs prior='flat'"):
        almanac.Likelihood(result, method="blackwell-rao")


@pytest.mark.parametrize("method", ["overrelax", "hmc"])
def test_every_option_is_stored_and_resumed(tmp_path, method):
    model, options = CASES["together"]()[0], {"method": method, "tune": 20, "chains": 2, "map_samples": 0}
    run(model, store=tmp_path, draws=30, **options)
    resumed, whole = almanac.resume(tmp_path, 70, progress=False), run(model, draws=70, **options)
    assert same_run(resumed, whole)
    assert resumed.diagnostics().map_chi2 == whole.diagnostics().map_chi2
    assert (resumed.model.tail, resumed.model.prior) == (True, "matching")
