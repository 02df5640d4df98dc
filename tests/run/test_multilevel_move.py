"""Signal-to-noise up to 1e7: the multilevel move under a mask, and friction on a full sky."""

import healpy as hp
import numpy as np
import pytest
from scipy import stats

import almanac
from almanac import toy
from almanac._base.facade import record_of
from almanac._run.chains import LocalChains
from helpers import dense
from helpers.marks import long
from helpers.support import all_spectra, assert_same_maps, assert_same_quantiles, power_law, run, same_run, unit_noise

NSIDE, LMAX = 4, 9
ELL = np.arange(LMAX + 1)
STEEP = power_law(LMAX, 1e7 / (LMAX / 2) ** 8, -8)  # 1e7 at l = 2
BANDS = {"lmax": LMAX, "bands": [2, 5, 7, 10], "band_shape": STEEP}


def cap(nside):
    """A hole that is wide enough to hide the lowest multipoles."""
    return np.array([0.6, 0.0, 0.8]) @ hp.pix2vec(nside, np.arange(12 * nside**2)) < 0.35


def drawn(seed):
    """The alm of T, E and B, of which the last two are below the noise. healpy makes the maps."""
    white = np.random.default_rng(seed).standard_normal((3, dense.real_modes(LMAX)[0].size))
    ell, basis = dense.real_modes(LMAX)
    return np.array([np.sqrt(STEEP[ell]) * white[0], 0.3 * white[0] + 0.8 * white[1], 0.9 * white[2]]) @ basis


def observe(alm, seed, nside=NSIDE, beam=None, **options):
    rng, alm = np.random.default_rng(seed), [hp.almxfl(row, np.ones(LMAX + 1) if beam is None else beam) for row in alm]
    sky = hp.alm2map(alm[0], nside) if len(alm) == 1 else np.array(hp.alm2map_spin(alm, nside, 2, LMAX))
    noise = unit_noise(nside) * rng.uniform(0.8, 1.3, sky.shape[-1])
    data = sky + noise * rng.standard_normal(sky.shape)
    return almanac.Map(data, noise_std=noise, mask=cap(nside), beam=beam, **options)


def with_isotropic_noise(seed):
    """A map, and its noise's covariance."""
    rng, noise_cl = np.random.default_rng(seed), 30 / (1.0 + ELL) * (ELL >= 2)
    noise = np.diag(np.full(12 * NSIDE**2, unit_noise(NSIDE) ** 2)) + dense.isotropic_covariance(NSIDE, [noise_cl])
    data = hp.alm2map(drawn(1)[0], NSIDE) + np.linalg.cholesky(noise) @ rng.standard_normal(len(noise))
    return almanac.Map(data, noise_std=unit_noise(NSIDE), mask=cap(NSIDE), noise_cl=np.pad(noise_cl, (0, 8))), noise


def setting(name):
    """The model, the same with the tail's bands as ordinary ones, and what dense algebra needs to know."""
    alm = drawn(1)
    if name == "tail":
        observed, noise = with_isotropic_noise(2)
        model = almanac.Model(observed, lmax=5, bands=[2, 4, 6], band_shape=STEEP, tail=True, prior="matching")
        record = record_of(model)
        wide = almanac.Model(observed, lmax=record.reach, bands=record.core_edges, band_shape=record.shapes[0])
        return model, wide, {"noises": [noise]}
    maps, options, algebra = [observe(alm[:1], 2)], {}, {}
    if name == "dipole kept":
        maps, algebra = [observe(alm[:1], 2, marginalize_dipole=False)], {"dipole": False}
    if name == "polarised":  # q keeps E and B off zero, where Gibbs sampling is slow
        maps, options = [*maps, observe(alm[1:], 3)], {"cross": "parity", "band_shape": "dl", "q": 1}
    if name == "channels":
        beams, stripes = [np.exp(-ELL * (ELL + 1) / 100), np.ones(LMAX + 1)], np.cos(np.arange(12 * NSIDE**2))[None]
        maps, algebra = (
            [observe(alm[:1], 2, beam=beams[0], templates=stripes), observe(alm[:1], 3, 5)],
            {"beams": beams},
        )
    model = almanac.Model(maps, **BANDS | options)
    return model, model, algebra


def reference(model, wide, algebra):
    """Dense Gibbs draws of the model's spectra, and of its maps."""
    record, solver = record_of(model), dense.Dense(wide, **algebra)
    groups = [list(map(model.components.index, group)) for group in record.groups]
    power, a = solver.gibbs(groups, 6000, seed=4, shape=record.shapes[0], prior=model.prior)
    place = [tuple(map(model.components.index, pair)) for pair in model.spectra]
    y = dense.harmonics(max(observed.nside for observed in model.maps), wide.lmax, "scalar") * (
        solver.ell <= model.lmax
    )
    spectra = np.concatenate([power[:, : len(model.ell), i, j] for i, j in place], axis=1)[None]
    return spectra, {name: a[:, i] @ y.T for i, name in enumerate(model.components)}


def acceptance(result):
    accepted, rejected = sum(chain.state["trajectories"][1:] for chain in record_of(result).chains)
    return accepted / (accepted + rejected)


@pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
@pytest.mark.parametrize(
    "name", ["temperature", long("dipole kept"), long("polarised"), long("channels"), long("tail")]
)
def test_spectra_and_maps_match_dense_gibbs(name):
    model, *rest = setting(name)
    spectra, skies = reference(model, *rest)
    runs = [run(model, draws=1500, chains=1, seed=seed) for seed in range(16)]
    assert min(map(acceptance, runs)) > 0.8
    assert_same_quantiles(np.concatenate([all_spectra(result) for result in runs]), spectra)
    assert_same_maps(runs, skies, most_square=3)


@pytest.mark.long
def test_parameters_match_the_pixel_likelihood():
    model = almanac.Model([observe(drawn(1)[:1], 2), observe(drawn(1)[1:], 3)], lmax=LMAX, bands=[2, 10])

    def theory(amplitude):  # singular, with no B
        return {("T", "T"): amplitude * STEEP, ("E", "E"): 0.73 + 0 * STEEP, ("T", "E"): 0.3 * np.sqrt(STEEP)}

    grid, algebra = np.linspace(0.4, 3, 200), dense.Dense(model)
    log_density = np.array([algebra.log_likelihood(theory(amplitude)) for amplitude in grid])
    density = np.exp(log_density - log_density.max())
    cdf = (np.cumsum(density) - density / 2) / density.sum()
    priors = {"amplitude": stats.uniform(0.4, 2.6)}
    fit = almanac.sample_parameters(model, theory, priors, draws=3000, chains=2, seed=1, progress=False)
    assert_same_quantiles(fit.parameters["amplitude"][..., None], lambda level: [np.interp(level, cdf, grid)])


def steep_model(peak, nside=16, mask=True, spectra=None):
    spectra = spectra or {("T", "T"): power_law(2 * nside, peak / nside**4, -4)}
    cut = cap(nside) if mask else None
    return almanac.Model(almanac.simulate(spectra, nside, noise_std=unit_noise(nside), mask=cut, seed=1).maps)


@pytest.mark.long
def test_neither_warm_up_nor_mixing_slows_with_the_signal():
    results = [run(steep_model(peak), draws=4000, chains=2) for peak in (1e6, 1e8)]
    assert max(result.tune for result in results) < 300
    for result in results:
        assert min(ess for _, ess in result.diagnostics().map_modes.values()) > 100
        assert result.diagnostics().chi2 == pytest.approx(result.diagnostics().observed, rel=0.15)
        assert result.evaluations > 1.3 * 8000


def test_an_easy_sky_does_not_pay_for_the_move():
    assert run(steep_model(1e3), draws=600, chains=1).evaluations == 700


def test_the_move_resumes_bit_for_bit_with_any_threads(tmp_path):
    model = steep_model(1e7, nside=64)
    whole = run(model, draws=50, tune=30, chains=1, threads=1)
    assert acceptance(whole) > 0
    run(steep_model(1e7, nside=64), draws=17, tune=30, chains=1, threads=2, store=tmp_path, map_samples=0)
    with pytest.warns(almanac.AlmanacWarning):
        resumed = almanac.resume(tmp_path, draws=50, progress=False)
    assert np.array_equal(all_spectra(resumed), all_spectra(whole))
    assert same_run(whole, run(model, draws=50, tune=30, chains=1, threads=2))
    assert resumed.evaluations == whole.evaluations


def test_chains_that_are_stopped_while_their_levels_are_made_leave_nothing():
    model = steep_model(1e7, nside=64)
    record = record_of(run(model, draws=1, tune=0, chains=1))
    chains = LocalChains(record.model, record.settings, record.probes, 1, [0, 1])
    chains.stop(insist=False)
    while not chains.wait():
        pass
    assert all(len(chain.cl) == 0 for chain in chains.records())


def test_a_full_sky_mixes_at_high_signal():
    spectra = {pair: 1e4 * cl for pair, cl in toy.cmb_spectra(16).items()}
    sky = almanac.simulate(spectra, 8, noise_std=0.01, seed=1)
    result = run(almanac.Model(sky.maps, cross="parity"), draws=1000)
    assert result.tune == 300
    assert min(ess for _, ess in result.diagnostics().map_modes.values()) > 1000
    assert result.diagnostics().ok
