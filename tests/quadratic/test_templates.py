"""The templates' amplitudes and their test over scales, against dense algebra in the space of the data."""

from functools import cache
from itertools import pairwise

import healpy as hp
import numpy as np
import pytest
from scipy import stats

import almanac
from almanac._quadratic.solving.core import template_ranges
from helpers.dense import harmonics, real_modes
from helpers.outside_skies import gaussian_alm, ragged, synthesis
from helpers.point_cases import dipoles, field_at, harmonics_at, scattered
from helpers.support import power_law, unit_noise
from helpers.tomography import estimate

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
LMAX, NSIDE, EDGES = 10, 8, [2, 7, 11]
CL, ELL = power_law(LMAX, 1, -1), real_modes(LMAX)[0]


def generalised_fit(data, noise, response, variances, templates):
    """Amplitudes and errors under the whole covariance, and that covariance's inverse with the templates taken out."""
    inverse = np.linalg.inv(noise + response * variances @ response.T)
    covariance = np.linalg.inv(templates @ inverse @ templates.T)
    without = inverse - inverse @ templates.T @ covariance @ templates @ inverse
    return covariance @ templates @ inverse @ data, np.sqrt(np.diag(covariance)), without


def scales_chi2(template, data, noise, response, without, edges, beam):
    """Of a further template for each range of multipoles: the sky that the template's image makes there."""
    ell = np.resize(ELL, response.shape[1])
    image = response.T @ np.linalg.solve(noise, template) / np.resize(beam, ell.size) ** 2
    further = np.array([response @ (image * (low <= ell) * (ell < high)) for low, high in pairwise(edges)])
    scores = further @ without @ data
    return scores @ np.linalg.solve(further @ without @ further.T, scores)


def assert_fits(bands, label, names, data, noise, response, variances, templates, hidden=(), beam=1.0):
    amplitudes, errors, without = generalised_fit(data, noise, response, variances, np.array([*templates, *hidden]))
    fits = [bands.templates[label, name] for name in names]
    assert [fit.std for fit in fits] == pytest.approx(errors[: len(names)], rel=2e-3)
    assert np.abs(([fit.amplitude for fit in fits] - amplitudes[: len(names)]) / errors[: len(names)]).max() < 0.01
    first, hidden = templates[0], np.reshape(hidden, (-1, len(data)))
    weighted = np.linalg.solve(noise, hidden.T).T
    first = first - hidden.T @ np.linalg.solve(weighted @ hidden.T, weighted @ first)
    chi2 = scales_chi2(first, data, noise, response, without, template_ranges(bands.model._record), beam)
    assert (fits[0].dof, fits[0].chi2) == (4, pytest.approx(chi2, rel=0.02))
    assert fits[0].pte == pytest.approx(stats.chi2.sf(chi2, 4), abs=0.01)


@pytest.mark.parametrize("spin", [0, 2])
def test_pixels_match_a_generalised_least_squares_fit(spin):
    rng, kinds = np.random.default_rng(spin), "EB" if spin else ["scalar"]
    mask, deviations = ragged(NSIDE, rng), unit_noise(NSIDE) * rng.uniform(0.7, 1.4, 12 * NSIDE**2)
    smooth = synthesis([gaussian_alm(CL, rng) for _ in kinds], NSIDE)
    templates = {"dust": 3 + 30 * rng.standard_normal(smooth.shape), "stars": 2 + smooth}
    sky = synthesis([gaussian_alm(CL, rng) for _ in kinds], NSIDE) + 0.4 * templates["dust"] - templates["stars"]
    data, variances = sky + deviations * rng.standard_normal(sky.shape), deviations**2
    blocks = np.array([[1, 0.5], [0.5, 1.5]]) if spin else np.ones((1, 1))
    stated = np.outer([1, 0.5, 1.5], variances) if spin else variances
    observed = almanac.Map(data, noise_var=stated, mask=mask, templates=templates, fwhm_arcmin=600, name="m")
    other = almanac.Map(rng.standard_normal(mask.size), noise_std=9, name="first", templates=np.arange(mask.size))
    model = almanac.Model([other, observed], lmax=LMAX, bands=EDGES, cross="none")
    bands = estimate(model, {(name, name): CL for name in model.components})
    assert list(bands.templates) == [("first", 0), ("m", "dust"), ("m", "stars")]

    kept, beam = np.resize(mask, data.size), model._record.transfers[1][ELL]
    response = np.hstack([harmonics(NSIDE, LMAX, kind)[kept] * beam for kind in kinds])
    hidden = [] if spin else np.array(dipoles(*hp.pix2ang(NSIDE, np.flatnonzero(mask), lonlat=True)))
    shapes, noise = [shape.ravel()[kept] for shape in templates.values()], np.kron(blocks, np.diag(variances[mask]))
    signal = np.tile(CL[ELL], len(kinds))
    assert_fits(bands, "m", templates, data.ravel()[kept], noise, response, signal, shapes, hidden, beam)


@cache
def galaxies():
    rng = np.random.default_rng(0)
    ra, dec = scattered(600, rng, (0, 250), (-50, 40))
    large, small = (hp.almxfl(gaussian_alm(1e-3 * CL, rng), (np.arange(LMAX + 1) < 6) == low) for low in (True, False))
    parts = [field_at([alm, 0 * alm], ra, dec) for alm in (large, small)]
    return ra, dec, sum(parts) + rng.normal(0.02, 0.1, (2, ra.size)), parts[0] - parts[1]


def shear(seed, extra=0.0, **options):
    """The response is 0.5, and the survey's e1 is −Q."""
    rng, (ra, dec, psf, _) = np.random.default_rng([1, seed]), galaxies()
    alm = gaussian_alm(2e-5 * CL, rng)
    shapes = [[-1], [1]] * field_at([alm, 0 * alm], ra, dec) + rng.normal(0, 0.05, (2, ra.size))
    shapes += 0.1 * psf + [[0.01], [-0.02]] + extra
    options = {"templates": {"psf": psf}, "marginalize_mean": True, "response": 0.5, "shape_noise": 0.025} | options
    return shapes, almanac.shear_map(ra, dec, *shapes / 2, lmax=LMAX, signs=(-1, 1), name="z", **options)


THEORY = {("z_E", "z_E"): 2e-5 * CL}


@cache
def first_bands():
    return estimate(almanac.Model(shear(0)[1], bands=EDGES, tail=False), THEORY)


@pytest.mark.parametrize("seed", [0, 1])  # the second is by apply
def test_points_match_that_fit_in_the_surveys_own_convention(seed):
    (shapes, observed), (ra, dec, psf, _) = shear(seed), galaxies()
    bands = first_bands().apply(observed) if seed else first_bands()
    response = np.repeat([-1, 1], ra.size)[:, None] * harmonics_at(ra, dec, LMAX, 2)
    templates, signal = [psf.ravel(), *np.repeat(np.eye(2), ra.size, axis=1)], np.append(2e-5 * CL[ELL], 0 * ELL)
    noise = 0.05**2 * np.eye(shapes.size)
    assert_fits(bands, "z", ["psf", "c1", "c2"], shapes.ravel(), noise, response, signal, templates)


def test_binned_shear_gives_the_same_amplitudes():
    ra, dec, psf, _ = galaxies()
    options = {"templates": {"psf": psf}, "marginalize_mean": True, "shape_noise": 0.05, "name": "z"}
    binned = almanac.shear_map(ra, dec, *shear(0)[0], nside=64, signs=(-1, 1), **options)
    bands = estimate(almanac.Model(binned, lmax=LMAX, bands=[2, 11], tail=False, cross="none"), THEORY)
    for key, fit in first_bands().templates.items():
        assert bands.templates[key].amplitude == pytest.approx(fit.amplitude, abs=0.1 * fit.std)
        assert bands.templates[key].std == pytest.approx(fit.std, rel=0.02)


def test_leakage_that_changes_sign_with_scale_is_caught():
    bands = first_bands().apply(shear(0, extra=0.5 * galaxies()[3])[1])
    assert bands.templates["z", "psf"].pte < 1e-4 < first_bands().templates["z", "psf"].pte
    assert "one amplitude serves all scales with probability below 0.0001" in repr(bands)


@pytest.mark.study
def test_over_many_skies_the_amplitudes_scatter_by_their_errors_and_the_test_is_uniform():
    skies = [first_bands().apply(shear(seed)[1], threads=1).templates for seed in range(1, 101)]
    for name, truth in {"psf": 0.1, "c1": 0.01, "c2": -0.02}.items():
        scores = np.array([(sky["z", name].amplitude - truth) / sky["z", name].std for sky in skies])
        assert abs(scores.mean()) < 0.35
        assert 0.77 < scores.std() < 1.25
        assert stats.kstest([sky["z", name].pte for sky in skies], "uniform").pvalue > 1e-3


def test_a_template_within_the_ranges_loses_the_mix_that_was_projected_out():
    rng = np.random.default_rng(0)
    template = synthesis([gaussian_alm(CL, rng)], NSIDE)
    observed = almanac.Map(
        unit_noise(NSIDE) * rng.standard_normal(template.size), noise_std=unit_noise(NSIDE), templates=template
    )
    fit = estimate(almanac.Model(observed, lmax=LMAX, bands=EDGES), {("T", "T"): 0 * CL}).templates["T", 0]
    assert fit.dof == 3
    assert fit.pte > 1e-3


def test_they_are_saved_stored_and_kept_by_select(tmp_path):
    bands, expected = first_bands(), dict(first_bands().templates)
    bands.select(lmin=7).save(tmp_path / "bands.npz")
    loaded = almanac.BandPowers.load(tmp_path / "bands.npz")
    assert dict(loaded.templates) == expected
    assert dict(loaded.apply(shear(1)[1]).templates) == dict(bands.apply(shear(1)[1]).templates)
    assert dict(estimate(bands.model, THEORY, store=tmp_path / "store", threads=2).templates) == expected
    for other in {"psf": 2 * galaxies()[2]}, {"beam": galaxies()[2]}:
        observed = shear(0, templates=other)[1]
        with pytest.raises(almanac.StoreError, match="differs in templates_0"):
            estimate(almanac.Model(observed, bands=EDGES, tail=False), THEORY, store=tmp_path / "store")
        with pytest.raises(KeyError, match="another name, place or scale"):
            bands.apply(observed).templates["z", "psf"]


def test_templates_that_repeat_each_other_have_no_amplitude():
    psf = galaxies()[2]
    observed = shear(0, templates={"psf": psf, "again": 3 * psf, "nothing": (0, 0)})[1]
    bands = estimate(almanac.Model(observed, bands=EDGES, tail=False), THEORY)
    assert list(bands.templates) == [("z", "c1"), ("z", "c2")]
    assert bands.templates["z", "c1"] == pytest.approx(first_bands().templates["z", "c1"], rel=1e-3)
    with pytest.raises(KeyError, match="zero or a mix of the others"):
        bands.templates["z", "again"]
    with pytest.raises(KeyError, match=r"there are \('z', 'psf'\)"):
        bands.templates["z", "PSF"]
