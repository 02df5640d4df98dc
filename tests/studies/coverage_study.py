"""How often the intervals hold the true band power, over many simulated skies."""

import sys
from functools import partial

import numpy as np

import almanac
from helpers.support import run, unit_noise
from many_skies import over_skies

SKIES, NSIDE, EDGES = 300, 16, np.array([2, 15, 22, 28, 33])
ELL = np.arange(33)
RED = 32 * 33 / np.maximum(ELL * (ELL + 1), 1)  # exactly the bands' shape; the noise power is 1
CASES = {
    "T+E+B": ({("T", "T"): 6, ("E", "E"): 2, ("B", "B"): 1, ("T", "E"): 1.5}, 0.75),
    "shear": ({("a_E", "a_E"): 1, ("b_E", "b_E"): 3, ("a_E", "b_E"): 1.5}, 0.6),
}


def ranks_of_the_truth(levels, f_sky, prior, seed):
    spectra, mask = {pair: level * RED for pair, level in levels.items()}, almanac.toy.galactic_cut(NSIDE, f_sky)
    sky = almanac.simulate(spectra, NSIDE, noise_std=unit_noise(NSIDE), mask=mask, seed=seed)
    result = run(almanac.Model(sky.maps, bands=EDGES, prior=prior), draws=600, chains=2, threads=1, seed=seed)
    return {pair: (cl < levels.get(pair, 0) * RED[result.ell]).mean(axis=(0, 1)) for pair, cl in result.cl.items()}


def report(name, prior):
    levels, f_sky = CASES[name]
    ranks = over_skies(partial(ranks_of_the_truth, levels, f_sky, prior), SKIES)
    absent = [pair for pair in ranks[0] if pair not in levels]
    rows = {" × ".join(pair): [pair] for pair in levels}
    rows |= {"their autos": [pair for pair in levels if pair[0] == pair[1]], "all of those": list(levels)}
    rows |= {"zero cross-spectra": [pair for pair in absent if pair[0] != pair[1]]}
    rows |= {"zero BB": [pair for pair in absent if pair[0] == pair[1]]}
    for label, pairs in rows.items():
        if pairs:
            rank = np.array([np.concatenate([sky[pair] for pair in pairs]) for sky in ranks])
            # Skies are independent, and bands within one are not, so the errors come from the skies.
            by_sky = [flags.mean(axis=1) for flags in (abs(rank - 0.5) < 0.3413, abs(rank - 0.5) < 0.4772, rank < 0.5)]
            cells = (f"{100 * x.mean():.1f} ± {100 * x.std() / SKIES**0.5:.1f} |" for x in by_sky)
            print(f"| {prior} | {name} | {label} |", *cells, flush=True)


if __name__ == "__main__":
    print("| prior | sky | spectrum | 68.3% | 95.4% | truth below the median |")
    for prior in sys.argv[1:] or ("flat", "matching"):
        for name in CASES:
            report(name, prior)
