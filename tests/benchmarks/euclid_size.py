"""Euclid's footprint and signal-to-noise, on all the cores.

read      one bin of 10⁸ rows at lmax 5000, from a file; and its H, which scales the others to that lmax
sample    ten bins at lmax 2048, from their catalogues to a chain
estimate  a share of the band powers of the same

The ten bins have 16 galaxies for each mode, and a signal-to-noise that falls from 40 to 0.1 at lmax, as Euclid's would
at lmax 5000. Name parts on the command line to run only those, with any sizes after colons, as in sample:512:100:300.
"""

import pickle
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import ducc0
import h5py
import healpy as hp
import numpy as np

import almanac
from almanac._base.machine import thread_count
from almanac._base.progress import ProgressDisplay
from almanac._catalogues.points.fit import _Filter
from almanac._core.core_model import core_model
from almanac._core.memory import estimate_need
from almanac._quadratic.fiducial.cuts import band_cuts
from almanac._quadratic.fiducial.footprint import overlaps, resolved_edges
from almanac._quadratic.fiducial.probes import band_colours
from almanac._quadratic.fiducial.spectra import checked_fiducial
from almanac._quadratic.solving.core import Task
from almanac._quadratic.solving.solves import Solves
from almanac._results.convergence import convergence
from almanac._tasks.estimating import _at_precision
from helpers import wide_survey
from peer import best_times
from workload import apart, peak_bytes

BINS, FOR_EACH_MODE, SIGNAL, TAIL, PIECE = 10, 16, 0.1, 128, 5_000_000
FOLDER = Path(__file__).resolve().parents[2] / "build" / "euclid"


class Clock:
    def __init__(self):
        self._last = time.perf_counter()

    def lap(self, what):
        seconds, self._last = time.perf_counter() - self._last, time.perf_counter()
        print(f"{what}: {seconds:.0f} s, and the peak so far is {peak_bytes() / 1e9:.1f} GB")
        return seconds


def _write_rows(path, rows):
    """Each piece has the same galaxies, moved by some arcminutes, and no signal."""
    rng = np.random.default_rng(0)
    places = wide_survey.positions(PIECE, rng)
    with h5py.File(path, "w") as file:
        columns = [file.create_dataset(name, (rows,), "f8") for name in ("ra", "dec", "e1", "e2", "weights")]
        for first in range(0, rows, PIECE):
            ra, dec = places + rng.uniform(-0.2, 0.2, places.shape)
            shapes = rng.normal(0, wide_survey.SHAPE_NOISE, places.shape)
            piece = ra, dec.clip(-90, 90), *shapes, rng.uniform(0.5, 1, PIECE)
            for column, values in zip(columns, piece, strict=True):
                column[first : first + PIECE] = values


def _read_rows(path, lmax):
    clock = Clock()
    with h5py.File(path) as file:
        points = almanac.shear_map(**file, lmax=lmax, signs=(1, 1), progress=False)._record.points
    clock.lap(f"{points.count:,} rows at lmax {lmax}")
    print(f"The map holds {(points.weight_sums.nbytes + points.b.nbytes) / 1e9:.2f} GB")
    wiener = _Filter(points, lmax + TAIL, wide_survey.F_SKY)
    (seconds,) = best_times(lambda: wiener._times_h(wiener.b), seconds=0)
    print(f"Its H, up to l = {lmax + TAIL}, takes {seconds:.2f} s")


def read(lmax=5000, rows=10**8):
    with tempfile.TemporaryDirectory() as scratch:
        apart(_write_rows, Path(scratch) / "rows.h5", rows)
        apart(_read_rows, Path(scratch) / "rows.h5", lmax)


def _truth(lmax):
    count = int(FOR_EACH_MODE * wide_survey.F_SKY * lmax**2)
    return count, wide_survey.spectra(BINS, count, lmax, SIGNAL, int(1.3 * lmax), knee=lmax / 100)


def _write_catalogues(folder, lmax):
    """The bins' spectra differ only by factors, so one mixing matrix serves every multipole."""
    rng, (count, truth), names = np.random.default_rng(0), _truth(lmax), [f"z{i + 1}_E" for i in range(BINS)]
    base = truth[names[-1], names[-1]]
    mixing = np.linalg.cholesky([[truth.get((a, b), truth.get((b, a)))[2] / base[2] for a in names] for b in names])
    ell, order = hp.Alm.getlm(len(base) - 1)
    real, imaginary = rng.standard_normal((2, BINS, len(ell)), np.float32)
    modes = np.sqrt(base[ell] / (1 + (order > 0))) * (real + 1j * imaginary * (order > 0)) * (ell > 1)
    pool = wide_survey.positions(count, rng)
    for number, row in enumerate(mixing, 1):
        ra, dec = pool + rng.uniform(-0.5, 0.5, pool.shape)
        dec = np.where(np.abs(dec) < 90, dec, pool[1])
        alm, places = np.array([row @ modes, 0 * ell], np.complex64), np.radians([90 - dec, ra % 360]).T.copy()
        shear = ducc0.sht.synthesis_general(alm=alm, spin=2, lmax=ell[-1], loc=places, epsilon=1e-3, nthreads=0)
        shapes = shear + wide_survey.SHAPE_NOISE * rng.standard_normal(shear.shape, np.float32)
        with h5py.File(folder / f"z{number}.h5", "w") as file:
            file.update({"ra": ra, "dec": dec, "e1": shapes[0], "e2": shapes[1]})


def _model(lmax):
    """The maps are kept on disk for the next part, as those made on other nodes would be."""
    kept, clock = FOLDER / f"maps-{lmax}.pickle", Clock()
    if kept.exists():
        with kept.open("rb") as file:
            maps = [pickle.load(file) for _ in range(BINS)]
    else:
        with tempfile.TemporaryDirectory() as scratch:
            apart(_write_catalogues, Path(scratch), lmax)
            clock, maps = Clock(), []
            for name in (f"z{i + 1}" for i in range(BINS)):
                with h5py.File(Path(scratch) / f"{name}.h5") as file:
                    maps.append(almanac.shear_map(**file, lmax=lmax, signs=(1, 1), name=name, progress=False))
        clock.lap(f"Ten catalogues of {_truth(lmax)[0]:,} rows")
        FOLDER.mkdir(parents=True, exist_ok=True)
        with kept.open("wb") as file:
            for observed in maps:
                pickle.dump(observed, file, protocol=5)
    edges = np.append(2, np.geomspace(lmax / 32, lmax + 1, 12).round().astype(int))
    model = almanac.Model(maps, bands=edges, cross="parity")
    clock.lap(f"The model, which reaches l = {model._record.reach}")
    return model


def _sample(lmax=2048, tune=43, draws=100):
    model, clock = _model(lmax), Clock()
    with tempfile.TemporaryDirectory() as scratch:
        options = {"store": Path(scratch) / "run", "std_maps": 0, "map_samples": 0, "progress": False}
        result = almanac.sample(model, draws=draws, tune=tune, chains=1, seed=1, **options)
        chain, seconds = result._record.chains[0], clock.lap("The run")
        measured = convergence(result._record.views("cl"))
        print(f"Its precision is {core_model(model._record, 1, 'auto', result._record.settings.splits).precision}")
        warm_up = chain.counter("tune_seconds")
        print(f"Outside its steps: {seconds - result.seconds - warm_up:.0f} s. Warm-up: {warm_up:.0f} s")
        print(f"A step: {result.seconds / draws:.1f} s, and {result.evaluations / draws:.2f} applications of H")
        print("The band move:", chain.state["band_move"], "Sub-cycles:", result._record.settings.tuning["cuts"])
    costs = result.evaluations / np.minimum(measured.ess_bulk, measured.ess_folded)
    print("Applications for an effective sample, by band. The median spectrum:", np.median(costs, axis=0).round())
    print("The 95th percentile:", np.percentile(costs, 95, axis=0).round(), "The slowest:", costs.max(axis=0).round())


def _estimate(lmax=2048):
    """The data's solve, and one band's cut ones. The Fisher matrix takes one for each component, colour and band."""
    record, clock = _model(lmax)._record, Clock()
    fiducial = _at_precision(checked_fiducial(record, resolved_edges(record), _truth(lmax)[1]), "auto")
    colours = band_colours(fiducial, overlaps(record, np.min(fiducial.variances / fiducial.noise - 1, axis=1)))
    cuts = band_cuts(fiducial)
    print("Colours:", colours, "Cuts:", cuts, "Their prices:", np.round(list(map(fiducial.price, cuts)), 4))
    need = estimate_need(record, fiducial.precision, fiducial.peaks)
    print(f"With one task that is not cut, the core expects to need {need.total(1) / 1e9:.1f} GB")
    with closing(Solves(fiducial, 1, None, ProgressDisplay(False))) as solves:
        solves._core.estimator(fiducial, fiducial.top, thread_count(None), lambda: None)
        clock.lap("Planning")
        band = int(np.flatnonzero(cuts < fiducial.top / 3)[-1])
        for task in Task("data", fiducial.top), Task("band", int(cuts[band]), 0, 1, band, int(colours[band])):
            (sums,) = solves.gather("", [task])
            clock.lap(f"{task}: {sums['cost'][0]:.0f} solves, {sums['cost'][2]:.0f} applications of H")


def sample(*sizes):
    apart(_sample, *sizes)


def estimate(*sizes):
    apart(_estimate, *sizes)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("read", "read:2048:25000000", "sample", "estimate"):
        name, *sizes = part.split(":")
        globals()[name](*map(int, sizes))
