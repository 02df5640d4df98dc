"""Spectra with their intervals."""

from __future__ import annotations  # or help() would spell out each ArrayLike

from typing import TYPE_CHECKING, Any

import numpy as np

from almanac._base.facade import record_of
from almanac._base.summary import listed
from almanac._base.types import Array, IntArray, Pair
from almanac._model.aliasing import Aliasing
from almanac._model.names import check_names
from almanac._model.theory import Theory, names_in, stack
from almanac._quadratic.band_powers import BandPowers
from almanac._quadratic.products.selection import kept_spectra
from almanac._results.result import Result, Spectra
from almanac._results.spectra import select_spectra
from almanac._results.table import describe
from almanac.plot import _layout
from almanac.plot._canvas import FIDUCIAL, POINTS, POSTERIOR, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LAYERS = ["fiducial", "through the windows", "band powers", "median", "68.3%", "95.4%", "95% limit", "aliased"]
_CROWDED = 10  # panels, beyond which each is smaller
_ARROW = 11  # matplotlib's caret that hangs from its base


def _draw_limits(ax: Any, edges: Array, limits: Array) -> None:
    """A bar across each band, with an arrow down from it."""
    shown = np.isfinite(limits)
    ax.hlines(limits[shown], edges[:-1][shown], edges[1:][shown], color=POSTERIOR, linewidth=0.9)
    size = float(np.clip(200 / len(limits), 2, 6))
    ax.plot(
        (edges[:-1] + edges[1:]) / 2, limits, " ", marker=_ARROW, markersize=size, color=POSTERIOR, label="95% limit"
    )


def _draw_intervals(ax: Any, edges: Array, summary: dict[str, Array]) -> None:
    for level, alpha, name in (95, 0.2, "95.4%"), (68, 0.45, "68.3%"):
        low, high = summary[f"low_{level}"], summary[f"high_{level}"]
        ax.stairs(high, edges, baseline=low, fill=True, color=POSTERIOR, alpha=alpha, linewidth=0, label=name)
    ax.stairs(summary["median"], edges, baseline=None, color=POSTERIOR, linewidth=0.9, label="median")


def _draw_posterior(ax: Any, result: Result, pair: Pair, factor: Array) -> list[float]:
    """Return the values that the axis should reach."""
    summary = {key: values * factor[result.ell] for key, values in describe(result.cl[pair]).items()}
    edges, limited = result.band_edges.astype(np.float64) - 0.5, result.diagnostics().upper_limits[pair]
    _draw_intervals(ax, edges, {key: np.where(limited, np.nan, values) for key, values in summary.items()})
    reach = _bulk(summary["low_68"], summary["high_68"])
    if limited.any():
        limits = np.quantile(result.cl[pair], 0.95, axis=(0, 1)) * factor[result.ell]
        _draw_limits(ax, edges, np.where(limited, limits, np.nan))
        reach.append(np.quantile(limits[limited], 0.9, method="higher"))
    return reach


def _bulk(low: Array, high: Array) -> list[float]:
    """The tails of the few widest bands would flatten everything else."""
    return [float(np.quantile(low, 0.03, method="lower")), float(np.quantile(high, 0.97, method="higher"))]


def _draw_points(ax: Any, ell: IntArray, values: Array, errors: Array) -> list[float]:
    size = float(np.clip(100 / len(values), 1, 3))
    ax.errorbar(ell, values, errors, fmt="o", markersize=size, linewidth=0.9, color=POINTS, label="band powers")
    return _bulk(values - errors, values + errors)


def _expected(bands: BandPowers, pair: Pair, theory: Theory) -> Array:
    """Where the theory is not of the bands' shape, the points should lie on these and not on its curve."""
    return np.asarray(bands.windows[pair] @ stack(theory, [pair], bands.model.lmax)[0])


def _draw_values(
    ax: Any, posterior: Result | None, points: BandPowers | None, pair: Pair, theory: Theory | None, factor: Array
) -> list[float]:
    reach = _draw_posterior(ax, posterior, pair, factor) if posterior else []
    if points:
        ell = points.table(pair)["ell"]
        reach += _draw_points(ax, ell, points.cl[pair] * factor[ell], points.std[pair] * factor[ell])
    if theory is not None and (first := posterior or points):
        shown = np.arange(*first.band_edges[[0, -1]])
        curve = stack(theory, [pair], first.model.lmax)[0, shown] * factor[shown]
        ax.plot(shown, curve, color=FIDUCIAL, linewidth=1.2, label="fiducial")
        if points and points.model.lmax <= first.model.lmax:
            ax.plot(
                ell, _expected(points, pair, theory) * factor[ell], "_", color=FIDUCIAL, label="through the windows"
            )
        reach += [curve.min(), curve.max()]
    return reach


def _draw_residuals(ax: Any, posterior: Result | None, points: BandPowers | None, pair: Pair, theory: Theory) -> None:
    """Each in units of its own error."""
    reach = [3.0]
    if posterior:
        model, summary = record_of(posterior).model, describe(posterior.cl[pair])
        edges = model.band_edges
        ell, shape = np.arange(edges[0], edges[-1]), model.spectrum_shapes[model.spectrum_index(pair)]
        weighted = (2 * ell + 1) * stack(theory, [pair], model.lmax, model.zoom)[0, ell] / shape[ell]
        expected = np.add.reduceat(weighted, edges[:-1] - edges[0]) / np.diff(edges**2)
        error = (summary["high_68"] - summary["low_68"]) / 2
        pulls = {key: (values - expected) / error for key, values in summary.items()}
        _draw_intervals(ax, model.true_edges.astype(np.float64) - 0.5, pulls)
        reach.append(np.abs(pulls["median"]).max())
    if points:
        offsets = (points.cl[pair] - _expected(points, pair, theory)) / points.std[pair]
        _draw_points(ax, points.table(pair)["ell"], offsets, np.ones(len(offsets)))
        reach.append(np.abs(offsets).max())
    ax.axhline(0, color=FIDUCIAL, linewidth=1.2, label="fiducial")
    ax.set_ylim(-1.2 - max(reach), 1.2 + max(reach))


def _set_heights(ax: Any, pair: Pair, reach: list[float], log: bool) -> None:
    if pair[0] == pair[1] and log:
        ax.set_yscale("log")
        return
    bottom, top = min(0, *reach), max(0, *reach)
    ax.set_ylim(0 if pair[0] == pair[1] and not bottom else bottom - 0.4 * (top - bottom), top + 0.4 * (top - bottom))
    ax.axhline(0, color="0.5", linewidth=0.5)
    ax.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)


def _shade_aliased(ax: Any, aliasing: Aliasing, pair: Pair, span: IntArray) -> None:
    edges, aliased = aliasing.model.band_edges - 0.5, aliasing.flags()[aliasing.model.spectrum_index(pair)]
    if aliased.any() and edges[np.argmax(aliased)] < span[-1] - 1:
        ax.axvspan(edges[np.argmax(aliased)], edges[-1], color="0.92", zorder=0, label="aliased")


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
    labels: _layout.Labels | None = None,
    log_ell: bool | None = None,
    residuals: bool = False,
) -> Figure:
    """Each spectrum's median and its 68.3% and 95.4% intervals; a triangle of panels for tomography.

    Bands that the data do not set apart from zero are drawn as 95% upper limits, and aliased ones are shaded.
    Band powers from `estimate` are drawn as points: alone as `result`, or over a posterior as `bands`.

    Parameters
    ----------
    fiducial
        C_l from l = 0. What it lacks is drawn as zero.
    spectra
        Pairs of components. By default all, with those of B last; or, of more than ten, only those without B.
    dl, log
        Plot l(l+1)C_l/2π; give the auto-spectra a logarithmic axis.
    labels
        Text to show in place of a component's name, a pair's title or an entry of the legend, as in
        ``{"z1_E": "bin 1", "fiducial": "best fit"}``.
    log_ell
        Make the axis of l logarithmic. By default it is if the bands are.
    residuals
        Show each band's offset from the fiducial, in units of its error.
    """
    (posterior, points), model, labels = _layers(result, bands), record_of(result.model), labels or {}
    if isinstance(result, BandPowers):
        pairs, aliasing = kept_spectra(record_of(result), spectra), record_of(result).aliasing
    else:
        pairs, aliasing = select_spectra(model, spectra), record_of(result.diagnostics()).aliasing
    if spectra is None:
        pairs = _layout.by_default(model, pairs)
    if fiducial is not None and names_in(fiducial):
        check_names(tuple(fiducial), model.spectra)
    if residuals and fiducial is None:
        raise ValueError("residuals=True needs a theory to subtract; give it as fiducial")
    if points is not None and not any(pair in points.cl for pair in pairs):
        raise ValueError(f"bands holds none of the spectra {listed(pairs)}; estimate it from the same maps")
    _layout.check_labels(labels, model, _LAYERS)

    places, ell = (
        _layout.places(model, pairs),
        np.arange(max(model.true_lmax, points.model.lmax if points else 0) + 1.0),
    )
    factor = ell * (ell + 1) / (2 * np.pi) if dl else ell**0
    logarithmic = _layout.are_logarithmic(result.band_edges) if log_ell is None else log_ell
    rows, columns = np.max(places, axis=0) + 1
    crowded = len(pairs) > _CROWDED  # so the titles move aside for the axes' powers of ten
    size = (6, 3.4) if len(pairs) == 1 else (2.2, 1.6) if crowded else (3.3, 2.4)
    figure, axes = panels(posterior, rows, columns, *size)
    for place in np.ndindex(rows, columns):
        axes[place].set_visible(place in places)
    for pair, (row, column) in zip(pairs, places, strict=True):
        ax, own_points = axes[row, column], points if points is not None and pair in points.cl else None
        if residuals and fiducial is not None:
            _draw_residuals(ax, posterior, own_points, pair, fiducial)
        else:
            _set_heights(ax, pair, _draw_values(ax, posterior, own_points, pair, fiducial, factor), log)
        _shade_aliased(ax, aliasing, pair, result.band_edges)
        _layout.set_multipoles(ax, result.band_edges, result.ell[0], logarithmic)
        ax.tick_params(labelbottom=(row + 1, column) not in places)
        ax.set_title(_layout.panel_title(pair, labels), fontsize="medium", loc="right" if crowded else "center")
    handles = {name: mark for ax in figure.axes for mark, name in zip(*ax.get_legend_handles_labels(), strict=True)}
    entries = [labels.get(name, name) for name in handles]
    figure.legend(handles.values(), entries, loc="outside upper center", ncols=7, frameon=False, columnspacing=1)
    figure.supxlabel(r"$\ell$", fontsize="medium")
    quantity = r"$\ell(\ell+1)\,C_\ell\,/\,2\pi$" if dl else r"$C_\ell$"
    figure.supylabel(r"$\Delta C_\ell\,/\,\sigma$" if residuals else quantity, fontsize="medium")
    return figure
