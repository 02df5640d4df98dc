"""Full-sky models to time, and a process of its own for each measurement."""

import multiprocessing
import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import almanac

warnings.simplefilter("ignore", almanac.AlmanacWarning)


def white_model(nside, spin, fields, lmax=None, bands=None):
    """Every ring has weight and every cross-spectrum is free, so no work is skipped."""
    rng, npix = np.random.default_rng(0), 12 * nside**2
    shape = (2, npix) if spin else npix
    maps = [
        almanac.Map(rng.standard_normal(shape), inv_var=rng.uniform(0.8, 1.2, npix), name=f"z{i}")
        for i in range(fields)
    ]
    return almanac.Model(maps, lmax=lmax, bands=bands)


def sampled(model, draws, threads=1, **options):
    """One draw in ten goes into the deviation maps, as in four chains of 1000."""
    options = {"tune": 1, "std_maps": -(-draws // 10), **options}
    return almanac.sample(model, draws=draws, chains=1, seed=1, threads=threads, progress=False, **options)


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def apart(function, *arguments):
    """Call it in a process of its own, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
