"""Figures that show whether the chains have converged."""

from typing import TYPE_CHECKING

import numpy as np

from almanac._base.facade import record_of
from almanac._results.findings import HANSON_RANGE, LEAST_ESS, MAX_R_HAT, least_ess
from almanac._results.result import Result
from almanac.plot._canvas import FIDUCIAL, POSTERIOR, panels, title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 6


def trace(result: Result) -> "Figure":
    """Each chain's log posterior, by draw and as a histogram."""
    figure, axes = panels(result, 1, 2, 3.8, 2.6, sharey=True, width_ratios=(4, 1))
    log_posterior = result.stats["lp"] - result.stats["lp"].mean()
    bins = np.histogram_bin_edges(log_posterior, 40)
    for number, chain in enumerate(log_posterior):
        axes[0, 0].plot(chain, linewidth=0.5, alpha=0.7)
        axes[0, 1].hist(chain, bins, histtype="step", orientation="horizontal", label=f"chain {number}")
    axes[0, 0].set(xlabel="draw", ylabel="log posterior, less its mean")
    axes[0, 1].set_xticks([])
    figure.legend(loc="outside upper center", ncols=min(result.chains, _MOST_LABELS), frameon=False)
    return figure


def energy(result: Result) -> "Figure":
    """HMC's energies beside their changes between draws. Similar widths mean a high FMI."""
    if result.method != "hmc":
        raise ValueError(f"only HMC has energies, and this run used method={result.method!r}; see plot.trace")
    figure, axes = panels(result, 1, 1, 4.5, 2.8)
    energies, ax, fmi = result.stats["energy"], axes[0, 0], result.diagnostics().fmi
    offsets = energies - energies.mean(axis=1, keepdims=True)
    bins = np.histogram_bin_edges(np.append(offsets, np.diff(energies)), 60)
    for values, colour, name in (offsets, POSTERIOR, r"$E - \bar{E}$"), (np.diff(energies), FIDUCIAL, r"$\Delta E$"):
        ax.hist(values.ravel(), bins, density=True, color=colour, alpha=0.5, label=name)
    ax.set(xlabel="energy", yticks=[], title="" if fmi is None else f"FMI = {fmi.mean():.2f}")
    ax.legend(frameon=False)
    return figure


def convergence(result: Result) -> "Figure":
    """R-hat and the least of the bulk, tail and folded ESS by multipole, and a histogram of Hanson's statistic."""
    figure, axes = panels(result, 1, 3, 3.4, 2.7)
    (r_hat, ess, hanson), checks = axes[0], result.diagnostics()
    for pair, sizes in zip(result.model.spectra, least_ess(record_of(checks).bands), strict=True):
        r_hat.plot(result.ell, checks.r_hat[pair], ".", markersize=3, label=title(pair))
        ess.plot(result.ell, sizes, ".", markersize=3)
    hanson.hist(checks.hanson[np.isfinite(checks.hanson)].clip(0, 2), 100, range=(0, 2), color=POSTERIOR)
    limit = {"color": "0.4", "linestyle": "--", "linewidth": 0.8}
    r_hat.axhline(MAX_R_HAT, **limit)
    ess.axhline(LEAST_ESS, **limit)
    for end in HANSON_RANGE:
        hanson.axvline(end, **limit)
    r_hat.set(xlabel=r"$\ell$", ylabel=r"$\hat{R}$")
    ess.set(xlabel=r"$\ell$", ylabel="ESS", yscale="log")
    hanson.set(xlabel="Hanson's statistic", ylabel="dimensions")
    if len(result.model.spectra) <= _MOST_LABELS:
        figure.legend(loc="outside upper center", ncols=_MOST_LABELS, frameon=False, markerscale=3)
    return figure
