"""Kills stored runs at 1000 random moments. Each must end with the draws of an unbroken run, bit for bit."""

import multiprocessing
import signal
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import almanac
from helpers.support import run, same_run, saved_steps, small_model, start_or_resume, wait_for

KILLS = 1000
LENGTHS = {"overrelax": 1500, "hmc": 400}  # of warm-up, and of sampling


def kill_until_done(context, store, model, options, rng, moments):
    """Half the kills wait for a checkpoint to begin, and the rest fall anywhere from the process's start on."""
    while sum(moments.values()) < KILLS:
        before = saved_steps(store)
        process = context.Process(target=start_or_resume, args=(store, model, options))
        process.start()
        if rng.random() < 0.8:
            wait_for(lambda p=process, before=before: saved_steps(store) > before or not p.is_alive())
        time.sleep(rng.uniform(0, 0.03))
        if rng.random() < 0.5 and saved_steps(store) > before:
            wait_for(lambda p=process: any(store.glob("*/checkpoint.npz.partial")) or not p.is_alive())
        started = time.time_ns() - 10**8
        process.kill()
        process.join()
        if process.exitcode == 0:
            return
        assert process.exitcode == -signal.SIGKILL
        if saved_steps(store) == before:
            moments["set-up"] += 1
        elif any(path.stat().st_mtime_ns > started for path in store.glob("*/checkpoint.npz.partial")):
            moments["checkpoint"] += 1
        else:
            moments["warm-up" if saved_steps(store) < options["tune"] else "sampling"] += 1
        if (store / "manifest.json").exists() and almanac.load(store).finished:
            return


def main():
    warnings.simplefilter("ignore", almanac.AlmanacWarning)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["helpers.support", "healpy", "scipy.spatial"])
    model, rng, moments, runs = small_model(8, spin=2), np.random.default_rng(0), Counter(), 0
    while sum(moments.values()) < KILLS:
        method, length = list(LENGTHS.items())[runs % 2]
        options = {"method": method, "tune": length, "draws": length, "chains": 2, "seed": runs}
        with tempfile.TemporaryDirectory() as folder:
            kill_until_done(context, Path(folder), model, options, rng, moments)
            start_or_resume(Path(folder), model, options)
            assert same_run(almanac.load(folder), run(model, **options)), options
        runs += 1
    print(f"{runs} runs equal their unbroken twins after {sum(moments.values())} kills: {dict(moments)}")
    assert min(moments[stage] for stage in ("set-up", "warm-up", "sampling", "checkpoint")) > KILLS / 50


if __name__ == "__main__":
    main()
