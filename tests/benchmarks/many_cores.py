"""The gain from 16 and 64 cores on paper, and from the two real ones. `paper_cores` has the method.

Name tables on the command line to make only those: step, catalogue, survey.
"""

import os
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from unittest.mock import patch

import h5py
import numpy as np

import almanac
from almanac._quadratic.solving import solves
from almanac._quadratic.solving.core import Core
from helpers import wide_survey
from paper_cores import Timing, dealt_tasks, timed, undisturbed
from workload import apart, peak_bytes, sampled, white_model

CORES, STEPS, ROWS = 64, 60, 20_000_000


def report(name, on, real=None):
    gains = " | ".join(f"{on(1) / on(cores):.3g}" for cores in (16, CORES, 2))
    print(f"| {name} | {on(1):.3g} | {gains} | {f'{real:.2f}' if real else ''} |")


def _timed_steps(model):
    with timed(CORES) as begun:
        first = sampled(model, 1, CORES)
    with timed(CORES) as whole:
        later = sampled(model, 1 + STEPS, CORES)
    return Timing(later.seconds - first.seconds, whole.jobs[len(begun.jobs) :])


def step():
    model = white_model(256, 2, 5, 512)
    sampled(model, 1, CORES)
    steps = undisturbed([_timed_steps(model) for _ in range(3)])
    rounds = [[sampled(model, STEPS // 3, threads).seconds for threads in (1, 2)] for _ in range(5)]
    report(f"{STEPS} steps of five bins at lmax 512", steps.on, np.median([one / two for one, two in rounds]))


def _read(path):
    with h5py.File(path) as file:
        almanac.shear_map(**file, lmax=1500, signs=(1, 1), progress=False)


def _seconds_to_read(path, cores):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    wide_survey.wide_model(16, 1)  # it imports all that is needed
    start = time.perf_counter()
    _read(path)
    return time.perf_counter() - start


def catalogue():
    with tempfile.TemporaryDirectory() as scratch:
        path, rng = Path(scratch) / "rows.h5", np.random.default_rng(0)
        with h5py.File(path, "w") as file:
            file["ra"], file["dec"] = wide_survey.positions(ROWS, rng)
            file["e1"], file["e2"] = rng.normal(0, wide_survey.SHAPE_NOISE, (2, ROWS))
            file["weights"] = rng.uniform(0.5, 1, ROWS)
        wide_survey.wide_model(16, 1)
        with timed(CORES) as timing:
            _read(path)
        rounds = [[apart(_seconds_to_read, path, cores) for cores in (1, 2)] for _ in range(3)]
    report(f"{ROWS:.0e} rows at lmax 1500", timing.on, np.median([one / two for one, two in rounds]))


def _watched_estimate(model, spectra):
    """A real one. It returns its fiducial, each stage's tasks with their work, and its caller's own time."""
    stages, gather = [], solves.Solves.gather

    def watched(owner, stage, tasks):
        stages.append(own := {})
        for task, sums in zip(tasks, gather(owner, stage, tasks), strict=True):
            own[task] = sums["cost"][2]
            yield sums

    start = time.thread_time()
    with patch.object(solves.Solves, "gather", watched):
        bands = almanac.estimate(model, spectra, seed=1, progress=False)._record
    print(f"{bands.cost.solves:,} solves took {bands.cost.seconds:.0f} s, with a peak of {peak_bytes() / 1e9:.1f} GB")
    return bands.response.fiducial, stages, time.thread_time() - start


def _timed_estimate(model, spectra):
    """The cheapest task of each kind and cut is timed again. The others are scaled by their applications of H."""
    fiducial, stages, serial = _watched_estimate(model, spectra)
    work, core, samples = {task: cost for own in stages for task, cost in own.items()}, Core(fiducial.model, 1), {}
    with timed(CORES) as planning:
        for cut in {task.cut for task in work}:
            core.estimator(fiducial, cut, CORES, lambda: None)
    for task in sorted(work, key=work.get):
        if (task.kind, task.cut) not in samples:
            with timed(CORES) as timing:
                core.run(fiducial, task, max(solves.threads_of(task, fiducial, CORES, CORES), 2))
            samples[task.kind, task.cut] = cache(timing.on), work[task]

    def share(task, among, cores):
        threads = max(solves.threads_of(task, fiducial, cores, cores), cores // among)
        seconds_on, applications = samples[task.kind, task.cut]
        return seconds_on(threads) * work[task] / applications, threads

    def on(cores):
        solving = sum(dealt_tasks([share(task, len(own), cores) for task in own], cores) for own in stages)
        return serial + planning.on(cores) + solving

    print(f"On {CORES} cores, {serial:.1f} s are the caller's and {planning.on(CORES):.1f} s are planning")
    return on


def survey(lmax=1500):
    from studies import survey_sky
    from studies.survey_theory import GUESS, theory

    apart(survey_sky.catalogues)
    wide_survey.wide_model(16, 1)
    spectra = theory(**GUESS)
    with timed(CORES) as reading:
        model = almanac.Model(survey_sky.shear_maps(lmax), bands=survey_sky.edges(lmax), band_shape=spectra)
    report(f"Five catalogues and their model, at lmax {lmax}", reading.on)
    estimating = _timed_estimate(model, spectra)
    report("Their band powers", estimating)
    report("Both", lambda cores: reading.on(cores) + estimating(cores))


if __name__ == "__main__":
    print(f"| | seconds on one core | gain on paper: 16 cores | {CORES} | 2 | on two real cores |")
    for table in sys.argv[1:] or ("step", "catalogue", "survey"):
        name, *sizes = table.split(":")
        globals()[name](*map(int, sizes))
