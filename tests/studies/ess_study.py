"""The reported ESS over the true one, which comes from the scatter of 64 independent chains and is good to 18%.

Four chains at a time give a report, as in a default run. S/N is at l = 4, on a CMB spectrum at nside 8.
"""

import numpy as np
from scipy import stats

import almanac
from almanac._base.facade import record_of
from almanac._results.convergence import convergence
from helpers.support import run, unit_noise

CHAINS, NSIDE = 64, 8
SPECTRUM = almanac.toy.cmb_spectra(2 * NSIDE)["T", "T"]
MASKS = {
    "none": None,
    "galactic": almanac.toy.galactic_cut(NSIDE),
    "half": np.arange(12 * NSIDE**2) < 6 * NSIDE**2,  # wide enough for the multilevel move
}


def true_ess(values):
    """Of four chains' normal scores."""
    ranks = stats.rankdata(values.reshape(-1, values.shape[2]), axis=0)
    scores = stats.norm.ppf((ranks - 0.375) / (len(ranks) + 0.25)).reshape(values.shape)
    return 4 / scores.mean(axis=1).var(axis=0, ddof=1)


def compare(values):
    reports = [convergence(values[first : first + 4]) for first in range(0, CHAINS, 4)]
    for kind, series in ("ess_bulk", values), ("ess_folded", np.abs(values - np.median(values, axis=(0, 1)))):
        ratios = np.mean([getattr(report, kind) for report in reports], axis=0) / true_ess(series)
        yield f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"


print("| mask | S/N | move | bands: bulk | folded | map modes: bulk | folded |")
for name, mask in MASKS.items():
    for signal in (1e4, 1e6) if name == "half" else (0.1, 100, 1e4, 1e6):
        noise = unit_noise(NSIDE) * np.sqrt(SPECTRUM[4] / signal)
        sky = almanac.simulate({("T", "T"): SPECTRUM}, NSIDE, noise_std=noise, mask=mask, seed=1)
        result = run(almanac.Model(sky.maps), draws=6000, chains=CHAINS)
        record = record_of(result)
        cells = [*compare(result.cl["T", "T"]), *compare(np.array(record.views("probes")))]
        move = "on" if record.settings.tuning["every"] else "off"
        print(f"| {name} | {signal:g} | {move} | {' | '.join(cells)} |")
