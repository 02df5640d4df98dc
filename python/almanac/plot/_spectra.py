"""Spectra with their intervals."""

from typing import TYPE_CHECKING, Any

import numpy as np

from almanac._base.facade import record_of
from almanac._base.summary import listed
from almanac._base.types import Array, IntArray, Pair
from almanac._model.aliasing import Aliasing
from almanac._model.names import check_names
from almanac._model.record import ModelRecord
from almanac._model.theory import Theory, names_in, stack
from almanac._quadratic.band_powers import BandPowers
from almanac._quadratic.products.selection import kept_spectra
from almanac._results.result import Result, Spectra
from almanac._results.spectra import select_spectra
from almanac._results.table import describe
from almanac.plot._canvas import FIDUCIAL, POINTS, POSTERIOR, panels, title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS = 3
_ARROW = 11  # matplotlib's caret that hangs from its base


def _places(model: ModelRecord, pairs: list[Pair]) -> list[tuple[int, int]]:
    """A triangle if the pairs fill one of three or more components; otherwise rows."""
    names = [name for name in model.components if any(name in pair for pair in pairs)]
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


def _draw_posterior(ax: Any, result: Result, pair: Pair, factor: Array) -> list[float]:
    """Return the values that the axis should reach."""
    summary = {key: values * factor[result.ell] for key, values in describe(result.cl[pair]).items()}
    edges, limited = result.band_edges.astype(np.float64) - 0.5, result.diagnostics().upper_limits[pair]
    hidden = np.where(limited, np.nan, 0)
    for level, alpha, name in (95, 0.2, "95.4%"), (68, 0.45, "68.3%"):
        low, high = summary[f"low_{level}"] + hidden, summary[f"high_{level}"] + hidden
        ax.stairs(high, edges, baseline=low, fill=True, color=POSTERIOR, alpha=alpha, linewidth=0, label=name)
    ax.stairs(summary["median"] + hidden, edges, baseline=None, color=POSTERIOR, linewidth=0.9, label="median")
    reach = _bulk(summary["low_68"], summary["high_68"])
    if limited.any():
        limits = np.quantile(result.cl[pair], 0.95, axis=(0, 1)) * factor[result.ell]
        _draw_limits(ax, edges, np.where(limited, limits, np.nan))
        reach.append(np.quantile(limits[limited], 0.9, method="higher"))
    return reach


def _bulk(low: Array, high: Array) -> list[float]:
    """The tails of the few widest bands would flatten everything else."""
    return [float(np.quantile(low, 0.03, method="lower")), float(np.quantile(high, 0.97, method="higher"))]


def _draw_points(ax: Any, bands: BandPowers, pair: Pair, factor: Array) -> list[float]:
    ell = bands.table(pair)["ell"]
    values, errors = (column[pair] * factor[ell] for column in (bands.cl, bands.std))
    size = float(np.clip(100 / len(values), 1, 3))
    ax.errorbar(ell, values, errors, fmt="o", markersize=size, linewidth=0.9, color=POINTS, label="band powers")
    return _bulk(values - errors, values + errors)


def _draw_expected(ax: Any, bands: BandPowers, pair: Pair, theory: Theory, factor: Array) -> None:
    """Where the theory is not of the bands' shape, the points should lie on these and not on its curve."""
    ell = bands.table(pair)["ell"]
    expected = bands.windows[pair] @ stack(theory, [pair], bands.model.lmax)[0] * factor[ell]
    ax.plot(ell, expected, "_", color=FIDUCIAL, label="through the windows")


def _frame(ax: Any, aliasing: Aliasing, pair: Pair, reach: list[float], log: bool, span: IntArray) -> None:
    edges, aliased = aliasing.model.band_edges - 0.5, aliasing.flags()[aliasing.model.spectrum_index(pair)]
    if aliased.any() and edges[np.argmax(aliased)] < span[-1] - 1:
        ax.axvspan(edges[np.argmax(aliased)], edges[-1], color="0.92", zorder=0, label="aliased")
    if pair[0] == pair[1] and log:
        ax.set_yscale("log")
    else:
        bottom, top = min(0, *reach), max(0, *reach)
        ax.set_ylim(
            0 if pair[0] == pair[1] and not bottom else bottom - 0.4 * (top - bottom), top + 0.4 * (top - bottom)
        )
        ax.axhline(0, color="0.5", linewidth=0.5)
    ax.set_xlim(span[0] - 0.5, span[-1] - 0.5)
    ax.set_title(title(pair), fontsize="medium")


def _layers(result: object, bands: object) -> tuple[Result | None, BandPowers | None]:
    if isinstance(result, BandPowers) and bands is None:
        return None, result
    if isinstance(result, Result) and isinstance(bands, BandPowers | None):
        return result, bands
    raise TypeError(
        f"got a {type(result).__name__}, with bands={type(bands).__name__}; give a result of almanac.sample or "
        "almanac.estimate, or the first with the second as bands="
    )


def spectra(
    result: Result | BandPowers,
    fiducial: Theory | None = None,
    spectra: Spectra = None,
    *,
    dl: bool = True,
    log: bool = False,
    bands: BandPowers | None = None,
) -> "Figure":
    """Each spectrum's median and its 68.3% and 95.4% intervals; a triangle of panels for tomography.

    Bands that the data do not set apart from zero are drawn as 95% upper limits, and aliased ones are shaded.
    Band powers from `estimate` are drawn as points: alone as `result`, or over a posterior as `bands`.
    `fiducial` holds C_l from l = 0, and what it lacks is drawn as zero. `dl` plots l(l+1)C_l/2π, and `log` gives the
    auto-spectra a logarithmic axis.
    """
    posterior, points = _layers(result, bands)
    model = record_of(result.model)
    pairs = (
        kept_spectra(record_of(result), spectra) if isinstance(result, BandPowers) else select_spectra(model, spectra)
    )
    aliasing = (record_of(result) if isinstance(result, BandPowers) else record_of(result.diagnostics())).aliasing
    if fiducial is not None and names_in(fiducial):
        check_names(tuple(fiducial), model.spectra)
    if points is not None and not any(pair in points.cl for pair in pairs):
        raise ValueError(f"bands holds none of the spectra {listed(pairs)}; estimate it from the same maps")
    places, ell = _places(model, pairs), np.arange(max(model.lmax, points.model.lmax if points else 0) + 1.0)
    factor = ell * (ell + 1) / (2 * np.pi) if dl else ell**0
    rows, columns = np.max(places, axis=0) + 1
    figure, axes = panels(posterior, rows, columns, *((6, 3.4) if len(pairs) == 1 else (3.3, 2.4)))
    for place in np.ndindex(rows, columns):
        axes[place].set_visible(place in places)
    for pair, ax in zip(pairs, (axes[place] for place in places), strict=True):
        reach = _draw_posterior(ax, posterior, pair, factor) if posterior else []
        if points is not None and pair in points.cl:
            reach += _draw_points(ax, points, pair, factor)
        if fiducial is not None:
            shown = np.arange(*result.band_edges[[0, -1]])
            curve = stack(fiducial, [pair], model.lmax)[0, shown] * factor[shown]
            ax.plot(shown, curve, color=FIDUCIAL, linewidth=1.2, label="fiducial")
            if points is not None and pair in points.cl and points.model.lmax <= model.lmax:
                _draw_expected(ax, points, pair, fiducial, factor)
            reach += [curve.min(), curve.max()]
        _frame(ax, aliasing, pair, reach, log, result.band_edges)
    handles = {name: mark for ax in figure.axes for mark, name in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=7, frameon=False, columnspacing=1)
    figure.supxlabel(r"$\ell$", fontsize="medium")
    figure.supylabel(r"$\ell(\ell+1)\,C_\ell\,/\,2\pi$" if dl else r"$C_\ell$", fontsize="medium")
    return figure
