"""The real Planck SMICA map at nside 128, beside Planck's published spectrum. The figure goes to docs/figures."""

import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import almanac
from benchmarks import deep_skies
from benchmarks.workload import peak_bytes

SHOWN, WIDTH = 300, 10  # the map has excess power above that l; multipoles from 30 are averaged in bins

start = time.perf_counter()
result = almanac.sample(deep_skies.smica(), draws=3500, chains=2, threads=2, seed=1, progress=False)
print(result, result.diagnostics(), f"{(time.perf_counter() - start) / 60:.1f} minutes in all", sep="\n")
print(f"The peak is {peak_bytes() / 1e9:.2f} GB")

edges = np.r_[2:30, 30 : SHOWN + 1 : WIDTH]
ell = np.arange(2, SHOWN)


def binned(cl):
    """D_l, from values that start at l = 2."""
    return np.add.reduceat(cl[..., : ell.size] * ell * (ell + 1) / (2 * np.pi), edges[:-1] - 2, -1) / np.diff(edges)


centres = (edges[:-1] + edges[1:] - 1) / 2
draws = binned(result.cl["T", "T"]).reshape(-1, centres.size)
planck = binned(almanac.read_spectra(deep_skies.DATA / "planck_tt.txt")["T", "T"][2:])
low, median, high = np.percentile(draws, [15.87, 50, 84.13], axis=0)
offsets = (median - planck) / ((high - low) / 2)
for name, at in ("l < 30", centres < 30), (f"30 ≤ l < {SHOWN}", centres > 30):
    print(
        f"{name}: our median less Planck's value is {offsets[at].mean():+.2f}σ on average, "
        f"{np.sqrt(np.mean(offsets[at] ** 2)):.2f}σ rms; their ratio is {np.median(median[at] / planck[at]):.3f}"
    )

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, width_ratios=[1, 1.5], layout="constrained")
for panel, at in zip(axes, (centres < 30, centres > 30), strict=True):
    bars = (median - low)[at], (high - median)[at]
    panel.errorbar(centres[at], median[at], bars, fmt="o", ms=3.5, label="Almanac on SMICA: median and 68%")
    panel.plot(centres[at], planck[at], "x", color="black", ms=5, zorder=3, label="Planck 2018, published")
    panel.set_xlabel(r"$\ell$")
axes[0].set(ylabel=r"$\ell(\ell+1)C_\ell/2\pi$ [µK²]", ylim=(0, 6500))
axes[1].legend(loc="lower right", frameon=False)
figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "planck.png", dpi=100)
