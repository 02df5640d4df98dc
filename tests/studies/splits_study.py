"""Band powers from two splits with red noise, whose stated white level is 30% too high."""

import os
import sys
from functools import partial
from pathlib import Path

import healpy as hp
import numpy as np

import almanac
from helpers.outside_skies import gaussian_alm, red_noise, splits, synthesis
from helpers.support import power_law, run
from many_skies import over_skies, print_biases, summary

HITS = Path(os.environ.get("ALMANAC_DATA", Path(__file__).parents[3] / "shared" / "data")) / "so_hits_n64.fits"


def analyse(depth, names, edges, seed):
    nside, lmax, rng = hp.npix2nside(depth.size), edges[-1] - 1, np.random.default_rng(seed)
    truth = {(name, name): power_law(lmax, level, -1.5) for name, level in zip(names, (2, 1), strict=False)}
    sky = synthesis([gaussian_alm(cl, rng) for cl in truth.values()], nside)
    parts = splits(sky, depth, red_noise(nside, lmax / 2), rng)
    options = {
        "lmax": lmax,
        "bands": edges,
        "band_shape": power_law(lmax, 1, -1.5),
        "cross": "none",
        "prior": "matching",
    }
    model = almanac.Model(almanac.Map.from_splits(parts), **options)
    result = run(model, draws=800, tune=200, chains=1, threads=1, seed=seed)
    return summary(result, truth), result.diagnostics().chi2 / result.diagnostics().observed


if __name__ == "__main__":
    cases = {"Spin 0 under a galactic cut": (1.0 * almanac.toy.galactic_cut(32), "T", [2, 13, 23, 33, 44, 54, 65])}
    if HITS.exists():
        hits = hp.read_map(HITS, dtype=np.float64)
        cases["Spin 2 with the Simons Observatory's hits"] = (
            hits * hits.sum() / (hits @ hits),
            "EB",
            [2, 20, 35, 50, 65, 81, 97],
        )
    else:
        print(f"{HITS} is absent, so spin 2 is left out; set ALMANAC_DATA")
    worst = []
    for title, case in cases.items():
        summaries, chi2 = zip(
            *over_skies(partial(analyse, *case), int(sys.argv[1]) if sys.argv[1:] else 300), strict=True
        )
        worst.append(print_biases(title, summaries, case[2]))
        print(f"χ² for each value: {np.mean(chi2):.3f} ± {np.std(chi2):.3f}")
    assert max(worst) < 0.3
