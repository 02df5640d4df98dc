"""The dependence between EE and BB."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from almanac._base.facade import record_of
from almanac._base.types import Pair
from almanac._results.export import latex
from almanac._results.result import Result
from almanac._results.spectra import select_bands
from almanac.plot._canvas import POSTERIOR, panels, title

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _e_and_b(result: Result, name: str | None) -> tuple[Pair, Pair]:
    fields = [f for f in record_of(result).model.fields if len(f.components) == 2 and name in (None, f.maps[0].name)]
    if not fields:
        raise ValueError(f"the model has no spin-2 map{f' named {name!r}' if name else ''} with both E and B modes")
    e, b = fields[0].components
    return (e, e), (b, b)


def eb_contours(result: Result, ell: Sequence[int] | None = None, *, name: str | None = None) -> "Figure":
    """The joint 68.3% and 95.4% regions of EE and BB at some multipoles. `name` picks the map; the first by default."""
    from scipy.ndimage import gaussian_filter

    pairs = _e_and_b(result, name)
    model = record_of(result).model
    bands = select_bands(
        model, np.geomspace(model.true_lmin, model.true_lmax, 5)[1:].astype(int) if ell is None else ell
    )
    figure, axes = panels(result, 1, len(bands), 2.6, 2.4)
    draws = [result.cl[pair] for pair in pairs]
    for ax, band in zip(axes[0], bands, strict=True):
        x, y = (values[:, :, band].ravel() for values in draws)
        limits = [(max(1.3 * low - 0.3 * high, 0), high) for low, high in np.quantile([x, y], [0.002, 0.998], axis=1).T]
        counts = np.histogram2d(x, y, 48, limits)[0]
        density = gaussian_filter(counts, 2.5 * (4000 / x.size) ** (1 / 6))
        ranked = np.sort(density, axis=None)[::-1]
        levels = ranked[np.minimum(np.searchsorted(ranked.cumsum(), [0.954 * x.size, 0.683 * x.size]), ranked.size - 1)]
        for level, alpha in zip(levels, (0.25, 0.5), strict=True):
            ax.contourf(density.T, [level, 2 * ranked[0]], extent=np.ravel(limits), colors=POSTERIOR, alpha=alpha)
        first, last = result.band_edges[band], result.band_edges[band + 1] - 1
        ax.set_title(rf"$\ell$ = {first}" + (f" to {last}" if last > first else ""), fontsize="medium", loc="right")
        ax.set_xlabel(rf"$C_\ell^{{{latex(pairs[0])}}}$")
        ax.ticklabel_format(scilimits=(-2, 3))
    axes[0, 0].set_ylabel(rf"$C_\ell^{{{latex(pairs[1])}}}$")
    return figure


def eb_correlation(result: Result, *, name: str | None = None) -> "Figure":
    """The posterior correlation between EE and BB in each band, beside its Monte Carlo error."""
    pairs = _e_and_b(result, name)
    figure, axes = panels(result, 1, 1, 6, 2.6)
    e, b = ((x - x.mean(axis=(0, 1))) / x.std(axis=(0, 1)) for x in map(result.cl.__getitem__, pairs))
    error = np.maximum(*(result.diagnostics().ess_folded[pair] for pair in pairs)) ** -0.5
    ax = axes[0, 0]
    ax.fill_between(result.ell, -error, error, color="0.85", label=r"$\pm 1/\sqrt{\mathrm{ESS}}$")
    ax.plot(result.ell, (e * b).mean(axis=(0, 1)), ".", color=POSTERIOR, markersize=4)
    ax.set(xlabel=r"$\ell$", ylabel=f"correlation of {title(pairs[0])} and {title(pairs[1])}")
    ax.legend(frameon=False)
    return figure
