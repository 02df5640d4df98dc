"""Runs and times the code of docs/survey.md on a simulated survey, in build/survey, and checks what it finds.

With the argument "bands" it stops before the exact posterior.
"""

import os
import shutil
import sys
import warnings
from pathlib import Path

import healpy as hp
import numpy as np
import sacc
from scipy import optimize, stats

import almanac
from almanac._base.coefficients import up_to
from benchmarks.workload import apart
from helpers import surveys
from helpers.pages import run_page
from studies import survey_sky, survey_theory
from studies.survey_theory import GUESS, PRIORS, TRUTH, cosmology_at, pyccl_spectrum, redshifts, tracers_at


def what_the_reader_brings():
    return {
        "nz": redshifts(),
        "theory": survey_theory.theory,
        "priors": PRIORS,
        "biases": {name: GUESS[f"bias_{name}"] for name in survey_theory.LENSES},
        "edges": survey_sky.edges(512),
        "cuts": {"lens1": 300, "lens2": 400},
    }


def check_templates(bands):
    pulls = [(fit.amplitude - survey_sky.TEMPLATES[name]) / fit.std for (_, name), fit in bands.templates.items()]
    print(f"The {len(pulls)} templates' amplitudes are off by {np.sqrt(np.mean(np.square(pulls))):.2f}σ in the rms")
    assert np.abs(pulls).max() < 4


def check_contour(samples, sampler):
    print(f"{sampler.n_like:,} calls of the theory, for an ESS of {sampler.n_eff:,.0f}")
    for name, truth in TRUTH.items():
        print(f"  {name} = {samples.mean(name):.4f} ± {samples.std(name):.4f}; the truth is {truth}")
    density = samples.get2DDensity("Omega_m", "S8")
    level = density.P[density(TRUTH["Omega_m"], TRUTH["S8"]) < density.P].sum() / density.P.sum()
    print(f"The true S₈ and Ω_m lie on the {level:.0%} contour")
    assert level < 0.99


def _point(values):
    return dict(zip(PRIORS, values, strict=True))


def _prior_pulls(values):
    """The flat priors give zeros."""
    normal = [prior.dist.name == "norm" for prior in PRIORS.values()]
    return normal * np.array(
        [(x - prior.mean()) / prior.std() for x, prior in zip(values, PRIORS.values(), strict=True)]
    )


def fit_by_sacc_and_pyccl(path):
    """The posterior's maximum, from the file and the priors. Nothing of Almanac's is used."""
    data = sacc.Sacc.load_fits(path)
    nz = {name: (tracer.z, tracer.nz) for name, tracer in data.tracers.items()}
    whitener = np.linalg.inv(np.linalg.cholesky(data.covariance.dense))
    rows = {pair: data.indices(tracers=pair) for pair in data.get_tracer_combinations()}
    windows = {pair: data.get_bandpower_windows(own) for pair, own in rows.items()}

    def residuals(values):
        point, mean = _point(values), np.zeros(len(data.mean))
        tracers = tracers_at(point, cosmology := cosmology_at(point), nz)
        for pair, window in windows.items():
            spectrum = pyccl_spectrum(point, cosmology, tracers, *pair)
            mean[rows[pair]] = spectrum[window.values.astype(int)] @ window.weight
        return np.append(whitener @ (data.mean - mean), _prior_pulls(values))

    start, steps = np.array(list(GUESS.values())), np.array([prior.std() / 50 for prior in PRIORS.values()])
    fit = optimize.least_squares(
        residuals, start, lambda values: optimize.approx_fprime(values, residuals, steps), x_scale=steps, ftol=1e-4
    )
    return _point(fit.x)


def fit_by_likelihood(like):
    widths = np.array([prior.std() for prior in PRIORS.values()])

    def cost(scaled):
        return np.sum(_prior_pulls(scaled * widths) ** 2) / 2 - like(survey_theory.theory(**_point(scaled * widths)))

    return _point(widths * optimize.minimize(cost, np.array(list(GUESS.values())) / widths, method="BFGS").x)


def check_fits(like, error):
    ours, theirs = fit_by_likelihood(like), fit_by_sacc_and_pyccl("3x2pt.sacc.fits")
    gap = (ours["S8"] - theirs["S8"]) / error
    print(f"At the maximum S₈ is {ours['S8']:.4f}, and {theirs['S8']:.4f} by sacc and pyccl alone: {gap:+.2f}σ apart")
    at_truth, at_best = (like.chi2(survey_theory.theory(**point)) for point in (TRUTH, ours))
    print(f"χ² is {at_best.chi2:.1f} there, and {at_truth.chi2:.1f} at the truth, for {at_truth.dof} values")
    assert abs(gap) < 0.2
    assert 0.005 < stats.chi2.sf(at_truth.chi2, at_truth.dof) < 0.995


def report_sampler(result):
    checks = result.diagnostics()
    ess = np.minimum(list(checks.ess_bulk.values()), list(checks.ess_folded.values()))
    seconds = result.seconds * len(result.cl[result.model.spectra[0]]) / result.evaluations
    print(f"Warm-up {result.tune} steps; sampling {result.seconds:.0f} s; {seconds:.2f} s for each H of a chain")
    print(f"ESS: median {np.median(ess):.0f}, least {ess.min():.0f}; {result.evaluations / np.median(ess):.1f} H each")


def check_mass_map(posterior, name, lmax):
    """How the posterior's errors compare with the true ones on the footprint."""
    ell, nside = np.arange(lmax + 1), posterior.nside
    to_kappa = np.sqrt(ell * (ell + 1) / np.maximum((ell + 2) * (ell - 1), 1))
    truth = hp.alm2map(hp.almxfl(up_to(np.load(survey_sky.FOLDER / f"{name}_truth.npy"), lmax), to_kappa), nside)
    seen = surveys.footprint("kids", nside)
    pulls, match = ((posterior.mean - truth) / posterior.std)[seen], np.corrcoef(posterior.mean[seen], truth[seen])
    print(f"Mass map of {name}: correlation with the truth {match[0, 1]:.2f}, errors {pulls.std():.2f} of its std")
    assert abs(pulls.std() - 1) < 0.1


def main(*parts):
    warnings.simplefilter("default", almanac.AlmanacWarning)  # the benchmarks turn them off
    paths, names = apart(survey_sky.catalogues), what_the_reader_brings()
    shutil.rmtree(outputs := survey_sky.FOLDER / "analysis", ignore_errors=True)
    outputs.mkdir()
    os.chdir(outputs)
    for path in paths:
        Path(path.name).symlink_to(path)
    run_page("survey.md", names, slice(-1))
    check_templates(names["bands"])
    check_contour(names["samples"], names["sampler"])
    check_fits(names["like"], names["samples"].std("S8"))
    if parts != ("bands",):
        run_page("survey.md", names, slice(-1, None))
        report_sampler(names["result"])
        check_mass_map(names["result"].maps["z5_kappa"], "z5", names["lmax"])


if __name__ == "__main__":
    main(*sys.argv[1:])
