"""The data beside the posterior's mean, deviation and a sample."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from almanac._base.facade import record_of
from almanac._base.summary import listed
from almanac._base.types import Array
from almanac._results.result import Result
from almanac.plot._canvas import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _mollweide(sky: Array) -> Array:
    """An image that is NaN outside the sky."""
    import healpy as hp

    nside = hp.npix2nside(sky.size)
    image = hp.projector.MollweideProj(xsize=600).projmap(sky, lambda x, y, z: hp.vec2pix(nside, x, y, z))
    return np.where(np.isfinite(image), image, np.nan)


def _data(result: Result, name: str) -> Array | None:
    """The first channel of T, Q or U. The scalar E, B and convergence maps are not observed."""
    field = next(field for field in record_of(result).model.fields if name in field.outputs)
    observed, row = field.maps[0], field.outputs.index(name)
    rows = np.atleast_2d(observed.view.data)
    return np.where(observed.view.mask, rows[row], np.nan) if row < len(rows) else None


def maps(
    result: Result, names: str | Sequence[str] | None = None, truth: Mapping[str, Array] | None = None
) -> "Figure":
    """A row for each of `names`, by default the first field's maps: data, mean, a sample and deviation.

    `truth`, such as a simulation's, adds a column.
    """
    from matplotlib.patches import Ellipse

    names = record_of(result).model.fields[0].outputs if names is None else [names] if isinstance(names, str) else names
    if unknown := [name for name in names if name not in result.maps]:
        raise ValueError(f"there is no map {unknown[0]!r}; the maps are {listed(list(result.maps), 20)}")
    figure, axes = panels(result, len(names), 4 + (truth is not None), 2.9, 1.5)
    for row, name in zip(axes, names, strict=True):
        posterior = result.maps[name]
        skies = {"data": _data(result, name)} | ({} if truth is None else {"truth": truth.get(name)})
        skies |= {"mean": posterior.mean, "sample": next(iter(posterior.samples), None), "deviation": posterior.std}
        reach = 3 * np.sqrt(np.mean(posterior.mean**2 + np.nan_to_num(posterior.std) ** 2))
        for ax, (kind, sky) in zip(row, skies.items(), strict=True):
            ax.set_axis_off()
            if sky is None:
                continue
            colours, low, high = ("viridis", 0, None) if kind == "deviation" else ("RdBu_r", -reach, reach)
            ax.add_patch(Ellipse((0, 0), 4, 2, color="0.6", zorder=-1))
            image = ax.imshow(_mollweide(sky), colours, vmin=low, vmax=high, origin="lower", extent=(-2, 2, -1, 1))
            ax.set_title(f"{name}: {kind}", fontsize="medium", parse_math=False)
            if kind == "mean":
                figure.colorbar(image, ax=row[-2], shrink=0.8)
        figure.colorbar(image, ax=row[-1], shrink=0.8)
    return figure
