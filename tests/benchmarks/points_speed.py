"""Catalogues with no pixels, on the KiDS footprint at lmax 1500 and one thread: set-up, memory, a step and a store."""

import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import almanac
from almanac._native import Handle, call
from helpers import surveys
from workload import apart, peak_bytes, sampled

LMAX, PIECE = 1500, 1_000_000
COLUMNS = "ra", "dec", "weights", "e1", "e2"


def write(path, rows):
    """Each piece has the same galaxies, moved by about an arcminute."""
    rng = np.random.default_rng(0)
    galaxies = np.array(surveys.galaxies(surveys.with_holes("kids"), 1.1 * PIECE, rng))[:, :PIECE]
    with h5py.File(path, "w") as file:
        for name in COLUMNS:
            file.create_dataset(name, (rows,), "f8")
        for first in range(0, rows, PIECE):
            piece = [*galaxies[:2] + rng.uniform(0, 0.02, (2, PIECE)), galaxies[2], *rng.normal(0, 0.28, (2, PIECE))]
            for name, values in zip(COLUMNS, piece, strict=True):
                file[name][first : first + PIECE] = values


def measure(folder):
    start = time.perf_counter()
    with h5py.File(folder / "rows.h5") as file:
        observed = almanac.shear_map(**file, lmax=LMAX, signs=(1, 1), progress=False)
    set_up, peak = time.perf_counter() - start, peak_bytes()
    result = sampled(almanac.Model(observed, bands=100), 8, store=folder / "run")
    return set_up, peak, result.seconds / 8, sum(path.stat().st_size for path in folder.glob("run/**/*.np*"))


def operators():
    """The best times on the survey's rings, and on a full sky, up to the tail's reach."""
    ra, dec, _ = surveys.galaxies(surveys.with_holes("kids"), PIECE, np.random.default_rng(0))
    points = almanac.shear_map(ra, dec, ra * 0, ra * 0, lmax=LMAX, signs=(1, 1), shape_noise=1)._record.points
    sums, alm = points.weight_sums.view(float), almanac.sht.adjoint(np.ones((2, 12 * 128**2)), points.reach, 2)
    field = {"nside": 1024, "lmax": points.reach, "spin": 2, "threads": 1}
    stripes = Handle(call("transform.new", field | {"colatitudes": points.colatitudes.tolist()}, sums))
    whole, out, best = Handle(call("transform.new", field, np.ones(12 * 1024**2))), alm.copy(), [np.inf] * 2
    for _ in range(8):
        for i, handle in enumerate((stripes, whole)):
            start = time.perf_counter()
            handle.call("transform.apply", None, out.view(float), alm.view(float))
            best[i] = min(best[i], time.perf_counter() - start)
    print(
        f"The operator takes {best[0]:.3f} s on {len(sums)} ring pairs: {best[1] / best[0]:.2f} times as fast as a "
        "full sky's"
    )


if __name__ == "__main__":
    apart(operators)
    print("| rows | set-up, s | peak, GB | a step, s | store, MB |")
    times = {}
    for rows in 10**6, 10**8:
        with tempfile.TemporaryDirectory() as scratch:
            apart(write, Path(scratch) / "rows.h5", rows)
            times[rows], peak, step, size = apart(measure, Path(scratch))
        print(f"| {rows:.0e} | {times[rows]:.0f} | {peak / 1e9:.2f} | {step:.3f} | {size / 1e6:.1f} |", flush=True)
    print(f"Each further million rows takes {(times[10**8] - times[10**6]) / 99:.2f} s")
