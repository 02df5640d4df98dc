"""Makes a map of values at points, with no pixels, in one pass over the rows."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from almanac._base.checks import nside_of, whole_number
from almanac._base.progress import Progress, ProgressDisplay
from almanac._base.types import Array, BoolArray, IntArray
from almanac._base.units import parse_unit
from almanac._maps.footprints import check_inside
from almanac._maps.local_weights import local_ratio, non_negative_fit
from almanac._maps.masks import refuse_codes
from almanac._maps.noise import in_data_units
from almanac._maps.observe import observe
from almanac._maps.pixels import Pixels
from almanac._maps.point_tally import Tally, View
from almanac._maps.record import MapRecord
from almanac._maps.repeats import Sketch, check_repeats, mark_sums
from almanac._maps.row_templates import RowTemplates, split_columns
from almanac._maps.rows import Block, Rows

BLOCK_ROWS = 15_000_000  # each block costs an FFT of the sums' whole grid
_LONG_ROWS = 2_000_000  # from here on, progress is shown
_LEAST_FOR_WEIGHTS, _LEAST_FOR_SCATTER = 50, 2000  # rows in a cell over which each is followed


@dataclass(frozen=True)
class Observations:
    """What a block of rows says."""

    lon: Array
    lat: Array
    values: Array  # (component, row)
    weights: Array
    variances: Array | None  # None if they are to be measured


@dataclass(frozen=True)
class PointSource:
    rows: Rows
    read: Callable[[Block], Observations]
    components: int
    templates: RowTemplates
    mask: BoolArray | None = None
    nest: bool = False  # how the mask was given

    def blocks(self) -> Iterator[Block]:
        """Without the rows that the mask cuts."""
        import healpy as hp

        if self.mask is None:
            yield from self.rows.blocks(BLOCK_ROWS)
            return
        counts = np.zeros(self.mask.size, np.int64)
        for block in self.rows.blocks(BLOCK_ROWS):
            pixel = hp.ang2pix(nside_of(self.mask.size, "mask"), block["ra"], block["dec"], lonlat=True)
            counts += np.bincount(pixel, minlength=counts.size)
            if (kept := self.mask[pixel]).any():
                yield {name: column[kept] for name, column in block.items()}
        check_inside(counts, self.mask, "mask", self.nest)


def _scatter_in_pixels(pixel: IntArray, seen: Observations) -> Array:
    """Each row's squared offset from its pixel's mean, which leaves out most of the signal."""
    rows, total = np.bincount(pixel)[pixel], np.bincount(pixel, seen.weights)
    if np.mean(rows > 1) < 0.9:
        return np.asarray(np.mean(seen.values**2, axis=0))
    means = (np.bincount(pixel, seen.weights * values) / np.where(total > 0, total, 1) for values in seen.values)
    squares = np.mean([(values - mean[pixel]) ** 2 for values, mean in zip(seen.values, means, strict=True)], axis=0)
    return np.asarray(np.where(rows > 1, squares * rows / np.maximum(rows - 1, 1), squares.mean()))


def _inverse_variances(pixel: IntArray, nside: int, seen: Observations) -> Array:
    """s·w, with s = Σw/Σw²σ² over each region. That keeps the user's weights, and gives each region its noise power.

    A measured σ² is first taken as α + β/w, so that s hardly depends on the shapes unless their scatter departs from
    that.
    """
    weights = seen.weights / seen.weights.mean()
    if seen.variances is not None:
        return np.asarray(weights / local_ratio(pixel, nside, weights, weights * seen.variances, _LEAST_FOR_WEIGHTS))
    if not (squares := _scatter_in_pixels(pixel, seen)).any():
        return np.asarray(weights)
    alpha, beta = non_negative_fit(np.array([weights, np.ones(len(weights))]), weights * squares)
    weights /= local_ratio(pixel, nside, weights, alpha * weights + beta, _LEAST_FOR_WEIGHTS)
    return np.asarray(weights / local_ratio(pixel, nside, weights, weights * squares, _LEAST_FOR_SCATTER))


def _dipole_columns(theta: Array, phi: Array) -> Array:
    sin = np.sin(theta)
    return np.array([[np.ones(len(phi))], [sin * np.cos(phi)], [sin * np.sin(phi)], [np.cos(theta)]], np.float64)


def observe_points(source: PointSource, lmax: int, frame: str | None, progress: bool, **options: Any) -> MapRecord:
    """`options` are those of `observe`."""
    import healpy as hp

    view = View(lmax := whole_number("lmax", lmax, 2), source.components)
    blank = observe(Pixels(np.zeros((source.components, 12 * view.nside**2)).squeeze(), frame), noise_std=1, **options)
    tally, sketch, offset, measured, mark = None, Sketch(), None, False, np.zeros(2)
    with closing(ProgressDisplay(progress and source.rows.count >= _LONG_ROWS, "row")) as display:
        display.update([Progress("summing", 0, source.rows.count)])
        for block in source.blocks():
            seen = source.read(block)
            theta, phi, measured = np.radians(90 - seen.lat), np.radians(seen.lon % 360), seen.variances is None
            pixel = hp.ang2pix(view.nside, theta, phi, nest=True)
            refuse_codes(seen.values, "values")
            sketch, weights = (
                sketch.with_rows(seen.lon, seen.lat, seen.values),
                _inverse_variances(pixel, view.nside, seen),
            )
            mark += mark_sums(seen.lon, seen.lat, seen.weights)
            view.add(pixel, weights, seen.values)
            if source.rows.done == source.rows.count:
                view.require_dense(lmax, measured)
            if offset is None:  # a large monopole would swamp χ² in rounding
                offset = float(seen.values.mean()) * blank.dipole
            dipoles = [_dipole_columns(theta, phi)] if blank.dipole else []
            columns = np.concatenate(
                [seen.values[None] - offset, *dipoles, source.templates.at(block, seen.lon, seen.lat)]
            )
            variances = seen.variances
            del seen, pixel
            block.clear()
            tally = tally or Tally(lmax, len(columns), source.components)
            tally.add(theta, phi, weights, columns, variances)
            display.update([Progress("summing", source.rows.done, source.rows.count)])
    assert tally  # a catalogue with no rows left has been refused
    view.require_dense(lmax, measured)
    check_repeats(sketch, blank.label)
    points, scale = tally.finish(view.count, measured)
    data, inv_var = view.maps(scale)
    record = replace(blank, data=data, inv_var=inv_var, from_catalogue=True, sketch=sketch, points=points)
    return replace(record, measured_noise=measured, rows_mark=float(mark[0] / mark[1]))


def source_of(lon: Any, lat: Any, values: Any, noise: dict[str, Any], templates: Any, sign_of_u: int) -> PointSource:
    """`noise` holds noise_std and inv_var, one of which is None. It is converted if it and the values have units."""
    if sum(given is not None for given in noise.values()) != 1:
        raise ValueError("give exactly one of noise_std and inv_var: a number, or one for each point")
    columns = split_columns(values)
    if len(columns) > 2:
        raise ValueError(f"values has {len(columns)} rows; give one value for each point, or (Q, U) shaped (2, points)")
    names, signs = ["values"] if len(columns) == 1 else ["Q", "U"], np.array([[1.0], [sign_of_u]])[: len(columns)]
    extra, kind = (
        RowTemplates.of(templates, np.size(lon), signs, False),
        "inv_var" if noise["noise_std"] is None else "noise_std",
    )
    units = [Pixels(np.ones(1), unit=parse_unit(getattr(x, "unit", None))) for x in (noise[kind], values)]
    factor = float(in_data_units(kind, units[0], units[1], 1.0)[0])

    def read(block: Block) -> Observations:
        variances = (factor * block[kind]) ** (2 if kind == "noise_std" else -1)
        return Observations(
            block["lon"], block["lat"], signs * [block[name] for name in names], 1 / variances, variances
        )

    rows = Rows({"lon": lon, "lat": lat, **noise, **dict(zip(names, columns, strict=True)), **extra.columns})
    return PointSource(rows, read, len(columns), extra)
