"""Spectra with their intervals, and the dependence between EE and BB."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from almanac._base.facade import record_of
from almanac._base.types import Array, Pair
from almanac._model.names import check_names
from almanac._model.theory import Theory, names_in, stack
from almanac._results.export import latex
from almanac._results.result import Result, Spectra
from almanac._results.spectra import select_bands, select_spectra
from almanac._results.table import describe
from almanac.plot._canvas import FIDUCIAL, POSTERIOR, panels, title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS = 3
_ARROW = 11  # matplotlib's caret that hangs from its base


def _places(result: Result, pairs: list[Pair]) -> list[tuple[int, int]]:
    """A triangle if the pairs fill one of three or more components; otherwise rows."""
    names = [name for name in result.components if any(name in pair for pair in pairs)]
    if len(names) > 2 and len(set(pairs)) == len(names) * (len(names) + 1) // 2:
        return [(names.index(b), names.index(a)) for a, b in pairs]
    columns = 2 if len(pairs) == 4 else _MOST_COLUMNS
    return [divmod(i, columns) for i in range(len(pairs))]


def _draw_limits(ax: Any, edges: Array, limits: Array) -> None:
    """A bar across each band, with an arrow down from it."""
    shown = np.isfinite(limits)
    ax.hlines(limits[shown], edges[:-1][shown], edges[1:][shown], color=POSTERIOR, linewidth=0.9)
    size = float(np.clip(200 / len(limits), 2, 6))
    ax.plot(
        (edges[:-1] + edges[1:]) / 2, limits, " ", marker=_ARROW, markersize=size, color=POSTERIOR, label="95% limit"
    )


def _draw_spectrum(ax: Any, result: Result, pair: Pair, fiducial: Theory | None, factor: Array, log: bool) -> None:
    summary = {key: values * factor[result.ell] for key, values in describe(result.cl[pair]).items()}
    edges = result.band_edges.astype(np.float64) - 0.5
    checks = result.diagnostics()
    hidden = np.where(checks.upper_limits[pair], np.nan, 0)
    for level, alpha, name in (95, 0.2, "95.4%"), (68, 0.45, "68.3%"):
        low, high = summary[f"low_{level}"] + hidden, summary[f"high_{level}"] + hidden
        ax.stairs(high, edges, baseline=low, fill=True, color=POSTERIOR, alpha=alpha, linewidth=0, label=name)
    ax.stairs(summary["median"] + hidden, edges, baseline=None, color=POSTERIOR, linewidth=0.9, label="median")
    # The tails of the few widest bands would flatten everything else.
    bottom = min(np.quantile(summary["low_68"], 0.03, method="lower"), 0)
    top = max(np.quantile(summary["high_68"], 0.97, method="higher"), 0)
    if fiducial is not None:
        curve = (stack(fiducial, [pair], result.model.lmax)[0] * factor)[2:]
        ax.plot(np.arange(2, len(factor)), curve, color=FIDUCIAL, linewidth=1.2, label="fiducial")
        bottom, top = min(bottom, curve.min()), max(top, curve.max())
    if checks.upper_limits[pair].any():
        limits = np.quantile(result.cl[pair], 0.95, axis=(0, 1)) * factor[result.ell]
        _draw_limits(ax, edges, np.where(checks.upper_limits[pair], limits, np.nan))
        top = max(top, np.quantile(limits[checks.upper_limits[pair]], 0.9, method="higher"))
    if checks.aliased[pair].any():
        ax.axvspan(edges[np.argmax(checks.aliased[pair])], edges[-1], color="0.92", zorder=0, label="aliased")
    if pair[0] == pair[1] and log:
        ax.set_yscale("log")
    else:
        ax.set_ylim(0 if pair[0] == pair[1] else bottom - 0.4 * (top - bottom), top + 0.4 * (top - bottom))
        ax.axhline(0, color="0.5", linewidth=0.5)
    ax.set_xlim(edges[0], edges[-1])
    ax.set_title(title(pair), fontsize="medium")


def spectra(
    result: Result, fiducial: Theory | None = None, spectra: Spectra = None, *, dl: bool = True, log: bool = False
) -> "Figure":
    """Each spectrum's median and its 68.3% and 95.4% intervals; a triangle of panels for tomography.

    Bands that the data do not set apart from zero are drawn as 95% upper limits, and aliased ones are shaded.
    `fiducial` holds C_l from l = 0, and what it lacks is drawn as zero. `dl` plots l(l+1)C_l/2π, and `log` gives the
    auto-spectra a logarithmic axis.
    """
    pairs = select_spectra(record_of(result).model, spectra)
    if fiducial is not None and names_in(fiducial):
        check_names(tuple(fiducial), result.model.spectra)
    places, ell = _places(result, pairs), np.arange(result.model.lmax + 1.0)
    rows, columns = np.max(places, axis=0) + 1
    figure, axes = panels(result, rows, columns, *((6, 3.4) if len(pairs) == 1 else (3.3, 2.4)))
    for place in np.ndindex(rows, columns):
        axes[place].set_visible(place in places)
    for pair, place in zip(pairs, places, strict=True):
        _draw_spectrum(axes[place], result, pair, fiducial, ell * (ell + 1) / (2 * np.pi) if dl else ell**0, log)
    handles = {name: mark for ax in figure.axes for mark, name in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=6, frameon=False, columnspacing=1)
    figure.supxlabel(r"$\ell$", fontsize="medium")
    figure.supylabel(r"$\ell(\ell+1)\,C_\ell\,/\,2\pi$" if dl else r"$C_\ell$", fontsize="medium")
    return figure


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
    bands = select_bands(model, np.geomspace(2, model.lmax, 5)[1:].astype(int) if ell is None else ell)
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
