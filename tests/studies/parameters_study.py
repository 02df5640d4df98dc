"""Both routes against the dense pixel likelihood, for an amplitude and a tilt, over four skies of each kind.

Each cell is the rms and the worst offset of a mean, in σ, and the worst error of a width.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import almanac
from helpers import amplitude_tilt, dense
from helpers.support import run

SEEDS = range(10, 14)
ROWS = [
    ("T", 16, 0.75, "all"),
    ("E", 8, 0.75, "parity"),
    ("E", 8, 0.75, "all"),
    ("T+E", 8, 0.75, "parity"),
    ("shear", 8, 0.75, "parity"),
    ("T", 8, 0.4, "all"),
]


def misfits(name, nside, f_sky, cross, seed):
    warnings.simplefilter("ignore", almanac.AlmanacWarning)
    case = amplitude_tilt.make(name, nside, seed, f_sky, cross=cross)
    pixels = dense.Dense(case.model).log_likelihood
    exact, binned = case.moments(pixels, points=7), case.moments(case.binned(pixels), points=7)
    fit = almanac.sample_parameters(case.model, case.theory, case.priors, draws=2500, seed=seed, progress=False)
    direct = fit.table()["mean"], fit.table()["std"]
    fitted = case.moments(almanac.Likelihood(run(case.model, draws=10_000, seed=seed, threads=1)))
    return [amplitude_tilt.misfit(*pair) for pair in ((direct, exact), (fitted, exact), (fitted, binned))]


if __name__ == "__main__":
    print("| sky | nside | f_sky | cross | direct | Likelihood | Likelihood, against the binned theory |")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for row in ROWS:
            errors = np.abs([job.result() for job in [pool.submit(misfits, *row, seed) for seed in SEEDS]])
            cells = [
                f"{np.mean(a**2) ** 0.5:.2f}, {a.max():.2f}; {w.max():.0%}" for a, w in errors.transpose(1, 2, 0, 3)
            ]
            print("|", " | ".join(map(str, [*row, *cells])), "|")
