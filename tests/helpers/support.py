"""Small skies, and comparisons in Monte Carlo standard errors."""

import subprocess
import sys
import time
import warnings
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import cache

import arviz
import numpy as np

import almanac
from almanac import toy

LEVELS = (0.1, 0.5, 0.9)


def run(model, **options):
    """Sample without the progress display or the closing verdict."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", almanac.AlmanacWarning)
        return almanac.sample(model, **{"seed": 1, "progress": False, **options})


def python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)


class Refusing(Executor):
    """It stops an estimate at the first task that has to be done, and names that."""

    def submit(self, _, *arguments):
        raise InterruptedError(arguments[4])


@contextmanager
def heard():
    """The texts of Almanac's warnings, once the block has ended."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield texts
    texts += [str(one.message) for one in caught if one.category is almanac.AlmanacWarning]


def unit_noise(nside):
    """The deviation a pixel that makes the noise power 1."""
    return np.sqrt(12 * nside**2 / (4 * np.pi))


def power_law(lmax, at_lmax, slope=-2):
    return at_lmax * (np.maximum(np.arange(lmax + 1), 1) / lmax) ** slope


def small_model(nside=8, spin=0, seed=0, **options):
    pair = ("E", "E") if spin else ("T", "T")
    spectra = {pair: power_law(2 * nside, 1)}
    sky = almanac.simulate(spectra, nside, noise_std=unit_noise(nside), mask=toy.galactic_cut(nside), seed=seed)
    return almanac.Model(sky.maps, **options)


def same_run(a, b):
    """Draws, statistics and maps, bit for bit."""
    pairs = [(a.cl[pair], b.cl[pair]) for pair in a.cl] + [(a.stats[name], b.stats[name]) for name in a.stats]
    pairs += [
        (getattr(a.maps[n], kind), getattr(b.maps[n], kind)) for n in a.maps for kind in ("mean", "std", "samples")
    ]
    return all(np.array_equal(x, y) for x, y in [*pairs, (a.diagnostics().hanson, b.diagnostics().hanson)])


def same_bands(a, b):
    """Values, windows and covariance, bit for bit."""
    pairs = [(getattr(a, part)[pair], getattr(b, part)[pair]) for pair in a.cl for part in ("cl", "windows")]
    return all(np.array_equal(x, y) for x, y in [*pairs, (a.covariance(), b.covariance())])


def _below(draws, threshold):
    """The fraction of (chain, draw) values below a threshold, and its standard error by ArviZ."""
    flags = (draws < threshold).astype(float)
    return flags.mean(), flags.std() / np.sqrt(float(arviz.ess(flags, method="mean")))


def assert_same_quantiles(ours, reference, max_error=0.03):
    """Compare the last axis's marginals. `reference` is draws, or a function from a level to exact quantiles.

    A quantile is judged by the fraction of draws below it, which stays well behaved in heavy tails.
    """
    scores = []
    for level in LEVELS:
        exact = callable(reference)
        pooled = None if exact else np.concatenate([x.reshape(-1, x.shape[2]) for x in (ours, reference)])
        for i, threshold in enumerate(reference(level) if exact else np.quantile(pooled, level, axis=0)):
            first = _below(ours[:, :, i], threshold)
            second = (level, 0) if exact else _below(reference[:, :, i], threshold)
            error = np.hypot(first[1], second[1])
            assert error < max_error, f"parameter {i} at level {level}: the standard error is {error:.3f}"
            scores.append((first[0] - second[0]) / error)
    assert np.max(np.abs(scores)) < 4.5, np.round(scores, 1)
    assert np.mean(np.square(scores)) < 1 + 8 / np.sqrt(len(scores)), np.round(scores, 1)


def assert_same_maps(runs, skies, most_square):
    """Compare the mean and deviation maps of independent runs with draws of each map, shaped (draw, pixel)."""
    squares = []
    for name, sky in skies.items():
        batches = sky.reshape(60, -1, sky.shape[1])
        offsets = (batches - sky.mean(axis=0)) ** 2
        for kind, theirs in ("mean", batches.mean(axis=1)), ("std", np.sqrt(offsets.mean(axis=1))):
            ours = np.array([getattr(result.maps[name], kind) for result in runs])
            error = np.sqrt(sum(x.var(axis=0, ddof=1) / len(x) for x in (ours, theirs)))
            scores = (ours.mean(axis=0) - theirs.mean(axis=0)) / error
            assert np.all(error < 0.05 * sky.std(axis=0))
            assert np.abs(scores).max() < 5.5  # Student's t, over a few hundred pixels
            squares.append(np.mean(scores**2))
    # A few large-scale modes dominate each map's error, so only the mean over all maps is tight.
    assert np.mean(squares) < most_square


def all_spectra(result):
    return np.concatenate([result.cl[pair] for pair in result.model.spectra], axis=2)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.001)


def saved_steps(store, chain=0):
    """The step count in a chain's last checkpoint."""
    path = store / f"chain-{chain}" / "checkpoint.npz"
    if not path.exists():
        return 0
    with np.load(path) as checkpoint:
        return int(checkpoint["counters"][0])


def start_or_resume(store, model, options):
    if (store / "manifest.json").exists():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", almanac.AlmanacWarning)
            almanac.resume(store, progress=False, checkpoint_seconds=0.002)
    else:
        run(model, store=store, checkpoint_seconds=0.002, **options)


@cache
def two_bin_run():
    """A simulated shear sky, and a run that keeps many maps."""
    sky = almanac.simulate(toy.shear_spectra(16), 8, noise_std=3e-4, mask=toy.galactic_cut(8), shear=True, seed=1)
    return sky, run(almanac.Model(sky.maps, bands=5), draws=1000, map_samples=100)
