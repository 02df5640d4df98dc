"""Runs and times the code of docs/survey.md on a simulated survey, in build/survey.

The arguments are lmax and, to measure the sampler's costs and no more, its steps of warm-up and its draws.
"""

import os
import re
import shutil
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import healpy as hp
import matplotlib.pyplot as plt
import numpy as np

import almanac
import survey_sky
from almanac._base.coefficients import up_to
from benchmarks.workload import peak_bytes
from helpers import surveys

ROOT = Path(__file__).resolve().parents[2]


def run_page(names):
    for title, code in re.findall(r"(?ms)^## (.*?)\n.*?^```python\n(.*?)^```", (ROOT / "docs/survey.md").read_text()):
        start = time.perf_counter()
        exec(code, names)
        print(f"== {title}: {time.perf_counter() - start:.0f} s; the peak so far is {peak_bytes() / 1e9:.1f} GB")
        if "like" in code:
            offset = (names["mean"] - survey_sky.TRUTH["S8"]) / names["error"]
            print(f"S8 = {names['mean']:.3f} ± {names['error']:.3f}, {offset:+.1f}σ from the truth")


def report_sampler(result):
    checks = result.diagnostics()
    ess = np.minimum(list(checks.ess_bulk.values()), list(checks.ess_folded.values()))
    seconds = result.seconds * len(result.cl[result.model.spectra[0]]) / result.evaluations
    print(f"Warm-up {result.tune} steps; sampling {result.seconds:.0f} s; {seconds:.2f} s for each H of a chain")
    print(f"ESS: median {np.median(ess):.0f}, least {ess.min():.0f}; {result.evaluations / np.median(ess):.1f} H each")


def mass_map(posterior, name, lmax):
    """Part of the southern stripe, and how the posterior's errors compare with the true ones on the footprint."""
    ell, nside = np.arange(lmax + 1), posterior.nside
    to_kappa = np.sqrt(ell * (ell + 1) / np.maximum((ell + 2) * (ell - 1), 1))
    truth = hp.alm2map(hp.almxfl(up_to(np.load(survey_sky.FOLDER / f"{name}_truth.npy"), lmax), to_kappa), nside)
    seen = surveys.footprint("kids", nside)
    pulls, match = ((posterior.mean - truth) / posterior.std)[seen], np.corrcoef(posterior.mean[seen], truth[seen])
    print(f"Mass map of {name}: correlation with the truth {match[0, 1]:.2f}, errors {pulls.std():.2f} of its std")
    place = np.meshgrid(np.linspace(-25, 25, 800), np.linspace(-40, -22, 336))
    figure, axes = plt.subplots(2, 2, figsize=(10, 4.2), layout="constrained", sharex=True, sharey=True)
    skies = {"truth": truth, "mean": posterior.mean, "a sample": posterior.samples[0], "deviation": posterior.std}
    for ax, (kind, sky) in zip(axes.flat, skies.items(), strict=True):
        colours = {} if kind == "deviation" else {"cmap": "RdBu_r", "vmin": -3 * truth.std(), "vmax": 3 * truth.std()}
        image = hp.get_interp_val(sky, *place, lonlat=True)
        figure.colorbar(ax.imshow(image, origin="lower", extent=(-25, 25, -40, -22), aspect=1.17, **colours), ax=ax)
        ax.set(title=f"κ of {name}: {kind}", xlim=(25, -25))
    figure.supxlabel("right ascension, degrees", fontsize="medium")
    figure.supylabel("declination, degrees", fontsize="medium")
    figure.savefig("survey-mass.png", dpi=90)


def report(result, bands):
    report_sampler(result)
    mass_map(result.maps["z5_kappa"], "z5", result.model.lmax)
    truth = survey_sky.theory(**survey_sky.TRUTH)
    almanac.plot.spectra(result, truth, list(truth), bands=bands).savefig("survey-spectra.png", dpi=70)


def main(lmax=512, tune=None, draws=None):
    warnings.simplefilter("default", almanac.AlmanacWarning)  # the benchmarks turn them off
    paths = survey_sky.catalogues()
    shutil.rmtree(outputs := survey_sky.FOLDER / f"lmax-{lmax}", ignore_errors=True)
    outputs.mkdir()
    if draws:
        whole = partial(almanac.sample, tune=tune)
        almanac.sample = lambda model, **options: whole(model, **options | {"draws": draws, "chains": 1})
    os.chdir(outputs)
    names = {"almanac": almanac, "paths": paths, "nz": survey_sky.redshifts(), "theory": survey_sky.theory}
    run_page(names := names | {"edges": survey_sky.edges(lmax)})
    report(names["result"], names["bands"])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
