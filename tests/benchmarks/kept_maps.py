"""What kept maps cost: a run's memory and checkpoints, for 1000 beside 2; and a statistic beside its syntheses."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from timeit import timeit

import numpy as np
from scipy import stats

import almanac
from workload import apart, peak_bytes, sampled, white_model

CHECKPOINT_SECONDS = 0.2


def watch_checkpoints(folder, running):
    """The seconds from the sync of the first table to the rename of the checkpoint, each good to a few ms."""
    table, checkpoint, found, last = folder / "cl.npy", folder / "checkpoint.npz", [], 0
    while not running.done():
        time.sleep(0.02)
        if checkpoint.exists() and (status := checkpoint.stat()).st_ctime_ns != last:
            last = status.st_ctime_ns
            found.append((last - table.stat().st_mtime_ns) / 1e9)
    return [seconds for seconds in found if seconds > 0]


def stored_run(count):
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(1) as pool:
        options = {"map_samples": count, "store": scratch, "checkpoint_seconds": CHECKPOINT_SECONDS}
        running = pool.submit(sampled, white_model(128, 2, 1, bands=32), 1000, **options)
        seconds = watch_checkpoints(Path(scratch) / "chain-0", running)
        stored = sum(path.stat().st_size for path in Path(scratch).rglob("*"))
        return peak_bytes(), stats.trim_mean(seconds, 0.2), running.result().seconds, stored


def statistic():
    """Of one of five bins at lmax 512. The rivals run in turn, and each one's best time counts."""
    with tempfile.TemporaryDirectory() as scratch:
        result = sampled(white_model(256, 2, 5, bands=64), 200, threads=2, map_samples=200, std_maps=0, store=scratch)
        alm = np.random.default_rng(0).standard_normal((2, 513 * 514)).view(complex)
        for name, spin in ("z4_E", 0), ("z4_Q", 2):
            rivals = [
                lambda name=name: result.maps[name].statistic(np.max),
                lambda spin=spin: [almanac.sht.synthesis(alm[: 1 + spin // 2], 256, spin).size for _ in range(200)],
            ]
            ours, theirs = np.min([[timeit(rival, number=1) for rival in rivals] for _ in range(3)], axis=0)
            print(f"A statistic of 200 maps of {name} takes {ours:.2f} s: {ours / theirs:.2f} times their syntheses")


if __name__ == "__main__":
    print("| kept maps | peak, MB | a checkpoint, ms | sampling, s | the store, MB |")
    for count in [2, 1000] * 3:
        peak, checkpoint, seconds, stored = apart(stored_run, count)
        print(f"| {count} | {peak / 1e6:.0f} | {1e3 * checkpoint:.1f} | {seconds:.1f} | {stored / 1e6:.0f} |")
    statistic()
