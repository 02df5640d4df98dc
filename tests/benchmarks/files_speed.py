"""A survey's own files: the memory for one bin of a long file and for many randoms, and the time of templates' tests.

The arguments name the parts to run, of "memory" and "templates".
"""

import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import almanac
from almanac import toy
from almanac._quadratic.solving import estimator
from helpers import surveys
from helpers.outside_skies import gaussian_alm
from helpers.point_cases import field_at
from helpers.tomography import draw_alms, estimate
from workload import apart, peak_bytes

ROWS, PIECE, BINS, LMAX = 10**8, 10**6, 10, 1000
COLUMNS = "ra", "dec", "weights", "e1", "e2", "p1", "p2", "R"
EDGES = [2, 60, 100, 150, 220, 300, 400, 513]


def write(path):
    """Each piece has the same galaxies, moved by about an arcminute."""
    rng = np.random.default_rng(0)
    galaxies = np.array(surveys.galaxies(surveys.with_holes("des"), 1.1 * PIECE, rng))[:, :PIECE]
    with h5py.File(path, "w") as file:
        for name in (*COLUMNS, "bin"):
            file.create_dataset(name, (ROWS,), "i1" if name == "bin" else "f8")
        for first in range(0, ROWS, PIECE):
            places, shapes = galaxies[:2] + rng.uniform(0, 0.02, (2, PIECE)), rng.normal(0, 0.28, (5, PIECE))
            piece = [*places, galaxies[2], *shapes[:4], 0.7 + shapes[4], rng.integers(BINS, size=PIECE)]
            for name, values in zip((*COLUMNS, "bin"), piece, strict=True):
                file[name][first : first + PIECE] = values


def one_bin(path):
    start = time.perf_counter()
    with h5py.File(path) as file:
        options = {"rows": file["bin"][:] == 3, "response": file["R"], "templates": {"psf": (file["p1"], file["p2"])}}
        columns = {name: file[name] for name in COLUMNS[:5]}
        almanac.shear_map(**columns, **options, marginalize_mean=True, lmax=LMAX, signs=(1, 1), progress=False)
    return time.perf_counter() - start, peak_bytes()


def all_as_randoms(path):
    ra, dec, weights = surveys.galaxies(surveys.with_holes("des"), 5 * PIECE, np.random.default_rng(1))
    start = time.perf_counter()
    with h5py.File(path) as file:
        randoms = file["ra"], file["dec"], file["weights"]
        almanac.density_map(ra, dec, weights=weights, randoms=randoms, lmax=LMAX, progress=False)
    return time.perf_counter() - start, peak_bytes()


def memory():
    with tempfile.TemporaryDirectory() as scratch:
        apart(write, path := Path(scratch) / "rows.h5")
        for label, job in ("A tenth of 10⁸ rows, with three templates", one_bin), ("10⁸ randoms", all_as_randoms):
            seconds, peak = apart(job, path)
            print(f"{label}, at lmax {LMAX}: {seconds:.0f} s, and a peak of {peak / 1e9:.2f} GB", flush=True)


def templates(bins=5):
    """On the KiDS footprint. Each row stands for ten of that survey's galaxies."""
    rng, lmax, names = np.random.default_rng(0), EDGES[-1] - 1, [f"z{i + 1}" for i in range(bins)]
    theory, maps = toy.shear_spectra(2 * lmax, bins), []
    alms = draw_alms(theory, [f"{name}_E" for name in names], 2 * lmax, rng)
    psf_alms = [gaussian_alm(1e-6 * np.maximum(np.arange(2 * lmax), 2.0) ** -1.5, rng) for _ in "EB"]
    for name, alm in zip(names, alms.values(), strict=True):
        ra, dec, weights = surveys.galaxies(surveys.with_holes("kids"), 400_000, rng)
        shapes, psf = rng.normal(field_at([alm, 0 * alm], ra, dec, 1e-5), 0.085), field_at(psf_alms, ra, dec, 1e-5)
        options = {"weights": weights, "templates": {"psf": psf}, "marginalize_mean": True, "name": name}
        maps.append(almanac.shear_map(ra, dec, *shapes, lmax=lmax, signs=(1, 1), **options))
    spent, probe = [], estimator.probe_templates

    def timed(solves):
        start, response = time.perf_counter(), probe(solves)
        spent.append(time.perf_counter() - start)
        return response

    estimator.probe_templates = timed
    model, start = almanac.Model(maps, bands=EDGES, band_shape=theory), time.perf_counter()
    estimate(model, theory)
    rest = time.perf_counter() - start - spent[0]
    print(f"The tests of {3 * bins} templates take {spent[0]:.0f} s: {spent[0] / rest:.1%} of the rest's {rest:.0f} s")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["memory", "templates"]:
        {"memory": memory, "templates": templates}[part]()
