"""The gain from 16 and 64 cores on paper, and from the two real ones. `paper_cores` has the method.

Name tables on the command line to make only those: step, catalogue, survey.
"""

import os
import sys
import tempfile
import time
from concurrent.futures import Future
from pathlib import Path
from unittest.mock import patch

import h5py
import numpy as np

import almanac
from almanac._quadratic.solving import solves
from helpers import wide_survey
from paper_cores import Timing, dealt_tasks, timed
from workload import apart, peak_bytes, sampled, white_model

CORES, STEPS, ROWS = 64, 60, 20_000_000


def report(name, on, real=None):
    gains = " | ".join(f"{on(1) / on(cores):.3g}" for cores in (16, CORES, 2))
    print(f"| {name} | {on(1):.3g} | {gains} | {f'{real:.2f}' if real else ''} |")


def step():
    model = white_model(256, 2, 5, 512)
    sampled(model, 1, CORES)
    with timed(CORES) as begun:
        first = sampled(model, 1, CORES)
    with timed(CORES) as whole:
        later = sampled(model, 1 + STEPS, CORES)
    steps = Timing(later.seconds - first.seconds, whole.jobs[len(begun.jobs) :])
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


class TasksInTurn:
    """Stands in for the threads of `estimate`, and times each task as a team of its own."""

    def __init__(self, outside):
        self.outside, self.stages = outside, []

    def submit(self, owner, task, among):
        if not self.stages or len(self.stages[-1]) == self.stages[-1][0][-1]:
            self.stages.append([])
        fiducial, future = owner.fiducial, Future()
        owner._core.estimator(fiducial, task.cut, CORES, lambda: None)

        def threads(cores):
            return max(solves.threads_of(task, fiducial, cores, cores), cores // among)

        with self.outside.apart() as timing:
            future.set_result(owner._core.run(fiducial, task, max(threads(CORES), 2)))
        self.stages[-1].append((timing, threads, among))
        return future

    def on(self, cores):
        shares = [[(timing.on(threads(cores)), threads(cores)) for timing, threads, _ in own] for own in self.stages]
        return self.outside.on(cores) + sum(dealt_tasks(own, cores) for own in shares)


def survey(lmax=1500):
    from studies import survey_sky
    from studies.survey_theory import GUESS, theory

    apart(survey_sky.catalogues)
    spectra = theory(**GUESS)
    with timed(CORES) as reading:
        model = almanac.Model(survey_sky.shear_maps(lmax), bands=survey_sky.edges(lmax), band_shape=spectra)
    report(f"Five catalogues and their model, at lmax {lmax}", reading.on)
    with timed(CORES) as outside:
        tasks = TasksInTurn(outside)
        with patch.object(solves.Solves, "_submit", lambda *arguments: tasks.submit(*arguments)):
            almanac.estimate(model, spectra, seed=1, progress=False)
    report("Their band powers", tasks.on)
    report("Both", lambda cores: reading.on(cores) + tasks.on(cores))
    print(f"Serial: {reading.serial:.1f} s and {outside.serial:.1f} s. The peak is {peak_bytes() / 1e9:.1f} GB")


if __name__ == "__main__":
    print(f"| | seconds on one core | gain on paper: 16 cores | {CORES} | 2 | on two real cores |")
    for table in sys.argv[1:] or ("step", "catalogue", "survey"):
        name, *sizes = table.split(":")
        globals()[name](*map(int, sizes))
