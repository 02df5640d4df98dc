"""Kills stored estimates at 50 random moments, and 50 more with an executor. Each must end as an unbroken one does."""

import multiprocessing
import os
import signal
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np

import almanac
from almanac._quadratic.solving.store import EstimateStore
from helpers.band_cases import with_every_stage
from helpers.support import same_bands, wait_for
from helpers.tomography import estimate

KILLS = 50


def work(store, seed, pooled, started):
    """In a group of its own, so that the workers die with it."""
    os.setsid()
    warnings.simplefilter("ignore", almanac.AlmanacWarning)
    problem = with_every_stage()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) if pooled else nullcontext() as pool:
        if pool:
            list(pool.map(time.sleep, [0.05, 0.05]))
        started.touch()
        estimate(*problem, store=store, seed=seed, executor=pool, threads=1)


def kill_until_done(context, folder, seed, pooled, rng, moments):
    """Each kill comes at a random time after the start, or after the first new sums."""
    store, started = folder / "bands", folder / "started"
    while True:
        started.unlink(missing_ok=True)
        before = set(store.glob("sums/*.npz"))
        process = context.Process(target=work, args=(store, seed, pooled, started))
        process.start()
        wait_for(started.exists)
        if rng.random() < 0.8:
            wait_for(lambda p=process, before=before: set(store.glob("sums/*.npz")) != before or not p.is_alive())
        time.sleep(rng.uniform(0, 0.15))
        if process.is_alive():
            os.killpg(process.pid, signal.SIGKILL)
        process.join()
        assert process.exitcode in (0, -signal.SIGKILL)
        if (store / "bands.npz").exists():
            return almanac.BandPowers.load(store)
        moments[EstimateStore(store).state().split(",")[0] if (store / "manifest.json").exists() else "no store"] += 1


def main():
    warnings.simplefilter("ignore", almanac.AlmanacWarning)
    context, rng = multiprocessing.get_context("forkserver"), np.random.default_rng(0)
    context.set_forkserver_preload(["helpers.band_cases", "scipy.linalg", "scipy.fft"])
    for pooled in False, True:
        moments, seed = Counter(), 0
        while moments.total() < KILLS:
            with tempfile.TemporaryDirectory() as folder:
                found = kill_until_done(context, Path(folder), seed := seed + 1, pooled, rng, moments)
            assert same_bands(found, estimate(*with_every_stage(), seed=seed))
        where = "With" if pooled else "Without"
        print(f"{where} an executor, {seed} estimates are unchanged by {moments.total()} kills: {dict(moments)}")


if __name__ == "__main__":
    main()
