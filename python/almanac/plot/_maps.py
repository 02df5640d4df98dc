"""The data beside the posterior's mean, a sample and its deviation."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from almanac._base.facade import record_of
from almanac._base.summary import listed
from almanac._base.types import Array, BoolArray
from almanac._model.fields import Field
from almanac._results.maps.pictures import Pictures
from almanac._results.result import Result
from almanac.plot._canvas import new_figure
from almanac.plot._frames import Frame, Sphere, frames_around, grid_of, width_over_height

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANEL_AREA, _WIDEST = 5.5, 9.0  # square inches for each kind of panel; inches for a stack of strips
_STRIP_FROM = 3.0  # frames that are so many times wider than high are stacked
_VEIL = 0.55  # the opacity of the white over what was not observed
_DEVIATION, _SIGNIFICANCE = "deviation", "mean / deviation"


class _Part(NamedTuple):
    """What one frame shows of a map."""

    frame: Frame
    images: dict[str, Array]  # by kind
    observed: BoolArray
    unobserved: BoolArray  # neither holds outside the sky


def _frames(fields: Sequence[Field], frame: bool | None) -> list[Frame]:
    import healpy as hp

    zoom = fields[0].maps[0].zoom
    if frame is False and zoom.is_patch:
        raise ValueError("frame is False, but a patch has no map of the whole sphere; leave it out")
    if frame is False:
        return [Sphere()]
    views = [observed.view for field in fields for observed in field.maps]
    lon, lat = np.hstack([hp.pix2ang(view.nside, np.flatnonzero(view.mask), lonlat=True) for view in views])
    cell = hp.nside2resol(min(view.nside for view in views), arcmin=True) / 60
    return frames_around(*zoom.true_places(lon, lat), cell / zoom.factor, always=bool(frame))


def _part(frame: Frame, pictures: Pictures, truth: Array | None, significance: bool) -> _Part:
    lon, lat = grid_of(frame)
    on_sky = np.isfinite(lon)
    values = pictures.at(lon[on_sky], lat[on_sky], truth)
    if significance:
        values[_SIGNIFICANCE] = values["mean"] / values[_DEVIATION]
    images = {kind: np.full(lon.shape, np.nan) for kind in values}
    for kind, image in images.items():
        image[on_sky] = values[kind]
    observed = np.zeros(lon.shape, bool)
    observed[on_sky] = pictures.observed(lon[on_sky], lat[on_sky])
    return _Part(frame, images, observed, on_sky & ~observed)


def _colours(kind: str, parts: list[_Part]) -> dict[str, Any]:
    """They suit what was observed. The sky's own panels share a scale."""

    def seen(wanted: str) -> Array:
        return np.concatenate([part.images[wanted][part.observed] for part in parts])

    if kind == _DEVIATION:
        return {"cmap": "viridis", "vmin": 0, "vmax": max(np.nanmax(part.images[kind]) for part in parts)}
    if kind == _SIGNIFICANCE:
        reach = np.abs(seen(kind)).max()
    else:
        errors = seen(_DEVIATION) if _DEVIATION in parts[0].images else 0
        rms = np.sqrt(np.mean(seen("mean") ** 2 + errors**2))
        reach = max(3 * rms, np.abs(seen("mean")).max())  # a cluster stands far above the rms
    return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}


def _draw_panel(ax: Any, part: _Part, kind: str, colours: dict[str, Any], fade: bool) -> Any:
    place = {"origin": "lower", "extent": part.frame.extent, "aspect": part.frame.stretch}
    image = ax.imshow(part.images[kind], **colours, **place)
    if kind == "data":
        ax.imshow(np.where(part.unobserved[..., None], [0.75, 0.75, 0.75, 1], 0), **place)
    elif fade and kind != _DEVIATION:  # whose colours would then mislead
        ax.imshow(np.where(part.unobserved[..., None], [1, 1, 1, _VEIL], [1, 1, 1, 0]), **place)
    part.frame.dress(ax)
    return image


def _draw_row(row: Any, label: str, parts: list[_Part], stacked: bool, fade: bool) -> None:
    """One map's panels. Strips go down the page, with a column for each frame, and other frames go across."""
    kinds, widths = list(parts[0].images), [width_over_height(part.frame) for part in parts]
    if stacked:
        by_kind = row.subplots(len(kinds), len(parts), squeeze=False, width_ratios=widths, sharex="col")
    else:
        grid = row.subplots(1, len(kinds) * len(parts), squeeze=False, width_ratios=widths * len(kinds))
        by_kind = grid.reshape(len(kinds), len(parts))
    for kind, following, axes in zip(kinds, [*kinds[1:], _DEVIATION], by_kind, strict=True):
        colours = _colours(kind, parts)
        images = [_draw_panel(ax, part, kind, colours, fade) for ax, part in zip(axes, parts, strict=True)]
        axes[0].set_title(
            f"{label}: {kind}", fontsize="medium", loc="left" if stacked else "center", parse_math=label.count("$") > 1
        )
        if len(parts) == 1 and not stacked and kind != kinds[0]:
            axes[0].tick_params(labelleft=False)
        if stacked or following in (_DEVIATION, _SIGNIFICANCE):
            bar = axes[-1].inset_axes((1 + 0.06 / widths[-1], 0, 0.06 / widths[-1], 1))
            row.colorbar(images[-1], cax=bar).formatter.set_powerlimits((-3, 4))


def maps(
    result: Result,
    names: str | Sequence[str] | None = None,
    truth: Mapping[str, Array] | None = None,
    *,
    fwhm_arcmin: float | None = None,
    significance: bool = False,
    frame: bool | None = None,
    fade: bool = True,
    labels: Mapping[str, str] | None = None,
) -> "Figure":
    """A row for each of `names`, by default the first field's maps: any data, the mean, a sample and the deviation.

    Parameters
    ----------
    truth
        RING maps by name, such as a simulation's. Each adds a panel.
    fwhm_arcmin
        Smooth the posterior and the truth with a Gaussian. The data are then left out.
    significance
        Add the mean over the deviation.
    frame
        True frames the footprint, with axes in degrees, and False draws the whole sphere. By default a footprint is
        framed if it is a small part of the sky.
    fade
        Fade what was not observed.
    labels
        Text to show in place of some of the names.
    """
    run = record_of(result)
    names = run.model.fields[0].outputs if names is None else [names] if isinstance(names, str) else names
    if unknown := [name for name in (*names, *(labels or ())) if name not in result.maps]:
        raise ValueError(f"there is no map {unknown[0]!r}; the maps are {listed(list(result.maps), 20)}")
    run.require_draws()
    skies = [result.maps[name] if fwhm_arcmin is None else result.maps[name].smoothed(fwhm_arcmin) for name in names]
    pictures = [Pictures(sky, needs_deviation=significance) for sky in skies]
    frames = _frames([own.field for own in pictures], frame)
    rows = [[_part(one, own, own.comparable(truth or {}), significance) for one in frames] for own in pictures]

    counts, shape = [len(parts[0].images) for parts in rows], sum(map(width_over_height, frames))
    stacked = shape > _STRIP_FROM
    height = min(np.sqrt(_PANEL_AREA / shape), 2.3) if not stacked else min(_WIDEST / shape, 1.8)
    heights = [(height + 0.35) * (count if stacked else 1) + 0.25 for count in counts]
    width = (height * shape + 0.4 * len(frames)) * (1 if stacked else max(counts)) + 1.2 + 0.6 * significance
    figure = new_figure(width, sum(heights) + 0.2)
    places = figure.subfigures(len(rows), squeeze=False, height_ratios=heights)[:, 0]
    for row, name, parts in zip(places, names, rows, strict=True):
        _draw_row(row, (labels or {}).get(name, name), parts, stacked, fade)
    across, up = frames[0].axis_labels(run.model.frame)
    if across:
        figure.supxlabel(across, fontsize="medium")
        figure.supylabel(up, fontsize="medium")
    return figure
