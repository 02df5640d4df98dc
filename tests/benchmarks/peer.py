"""ducc0's pair of transforms, and a timer that runs rivals in turn so that they share the machine's mood."""

import os
import platform
import time
from functools import partial
from pathlib import Path

import ducc0
import healpy as hp
import numpy as np

from almanac import sht


def describe_machine():
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    cpu = names[0].split(": ")[1] if names else platform.processor()
    print(f"{cpu}, {os.cpu_count()} cores; Almanac on {sht.kernels()} kernels")
    print(f"ducc0 {ducc0.__version__}, vector lengths {ducc0.misc.native_vector_lengths()}")


def random_alm(lmax, spin, fields):
    m = hp.Alm.getlm(lmax)[1]
    real, imaginary = np.random.default_rng(0).standard_normal((2, fields, 1 + spin // 2, m.size))
    return real + 1j * imaginary * (m > 0)


def _fastest(transform, alm, maps, options):
    modes = [
        partial(transform, alm=alm.astype(complex_type), map=maps.astype(real_type), theta_interpol=on, **options)
        for real_type, complex_type in ((np.float64, np.complex128), (np.float32, np.complex64))
        for on in (False, True)
    ]
    return modes[np.argmin(best_times(*modes, seconds=0.5, rounds=2))]


def ducc_pair(alm, nside, lmax, spin):
    """Synthesis and adjoint on one thread into preallocated arrays, each in the fastest of its modes and precisions.

    The weighting is not charged.
    """
    options = {"lmax": lmax, "spin": spin, "nthreads": 1, **ducc0.healpix.Healpix_Base(nside, "RING").sht_info()}
    maps = np.ones((*alm.shape[:2], 12 * nside**2))
    chosen = [_fastest(each, alm, maps, options) for each in (ducc0.sht.synthesis, ducc0.sht.adjoint_synthesis)]
    return lambda: [transform() for transform in chosen]


def best_times(*rivals, seconds=3.0, rounds=3):
    """The shortest time of each, over at least `rounds` turns and `seconds` in all."""
    best, turns, deadline = np.full(len(rivals), np.inf), 0, time.perf_counter() + seconds
    while turns < rounds or time.perf_counter() < deadline:
        for i, run in enumerate(rivals):
            start = time.perf_counter()
            run()
            best[i] = min(best[i], time.perf_counter() - start)
        turns += 1
    return best
