"""What the studies over many skies share."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise

import numpy as np

import almanac


def over_skies(analyse, count):
    """analyse(seed) for each sky, side by side."""
    quiet = {"initializer": warnings.simplefilter, "initargs": ("ignore", almanac.AlmanacWarning)}
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"), **quiet) as pool:
        return list(pool.map(analyse, range(count)))


def summary(result, truth):
    """Each band's median and deviation, over its true value."""
    ratios = {pair: result.cl[pair] / cl[result.ell] for pair, cl in truth.items()}
    return {pair: (np.median(ratio, axis=(0, 1)), ratio.std(axis=(0, 1))) for pair, ratio in ratios.items()}


def print_biases(title, summaries, edges):
    """The mean offset of the medians, in units of one sky's posterior deviation. It returns the largest."""
    print(f"\n{title}; each figure is good to about {len(summaries) ** -0.5:.2f}")
    print("| spectrum |", *(f"{low}–{high - 1} |" for low, high in pairwise(edges)))
    biases = []
    for pair in summaries[0]:
        medians, deviations = np.mean([sky[pair] for sky in summaries], axis=0)
        biases.append((medians - 1) / deviations)
        print(f"| {' × '.join(pair)} |", *(f"{bias:+.2f} |" for bias in biases[-1]))
    return np.abs(biases).max()
