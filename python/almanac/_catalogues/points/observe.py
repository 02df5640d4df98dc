"""Makes a map of values at points, with no pixels, in two passes over the rows."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from almanac._base.checks import whole_number
from almanac._base.progress import Progress, ProgressDisplay
from almanac._base.types import Array
from almanac._catalogues.mean_offset import CellSums, check_mean
from almanac._catalogues.points.census import Census
from almanac._catalogues.points.point_map import PointMap
from almanac._catalogues.points.record import Points
from almanac._catalogues.points.tally import Tally
from almanac._catalogues.points.view import View
from almanac._catalogues.rows import Block
from almanac._catalogues.source import PointSource
from almanac._catalogues.stated_noise import Scatter, check_stated_noise
from almanac._maps.grid import Grid
from almanac._maps.masks import refuse_codes
from almanac._maps.observe import observe
from almanac._maps.pixels import Pixels
from almanac._maps.repeats import check_repeats

BLOCK_ROWS = 15_000_000  # each block costs an FFT of the sums' whole grid
_LONG_ROWS = 2_000_000  # from here on, progress is shown


def _blocks(source: PointSource, stage: str, progress: bool) -> Iterator[Block]:
    with closing(ProgressDisplay(progress and source.rows.count >= _LONG_ROWS, "row")) as display:
        display.update([Progress(stage, 0, source.rows.count)])
        for block in source.blocks(BLOCK_ROWS):
            yield block
            display.update([Progress(stage, source.rows.done, source.rows.count)])


def _dipole_columns(theta: Array, phi: Array) -> Array:
    sin = np.sin(theta)
    return np.array([[np.ones(len(phi))], [sin * np.cos(phi)], [sin * np.sin(phi)], [np.cos(theta)]], np.float64)


def _take_census(source: PointSource, census: Census, progress: bool) -> None:
    for block in _blocks(source, "weighing", progress):
        seen = source.read(block)
        block.clear()
        refuse_codes(seen.values, "values")
        census.add(seen)
    census.settle()


def _sum_rows(source: PointSource, census: Census, tally: Tally, dipole: bool, progress: bool) -> None:
    offset = census.mean if dipole else 0.0  # a large monopole would swamp χ² in rounding
    for block in _blocks(source, "summing", progress):
        seen = source.read(block)
        (theta, phi), weights, variances = seen.angles, census.inverse_variances(seen), seen.variances
        dipoles = [_dipole_columns(theta, phi)] if dipole else []
        columns = np.concatenate([seen.values[None] - offset, *dipoles, source.templates.at(block, seen.lon, seen.lat)])
        del seen
        block.clear()
        tally.add(theta, phi, weights, columns, variances)


def _scatter(points: Points, view: View) -> Scatter:
    """With no fit at hand, the signal is given wide margins: from the rough spectrum, and from the view's contrasts."""
    components, expected = len(points.b), points.expected_chi2 - len(points.images)
    rough = 2 * max(points.power.variance_below(points.reach), 0) + 3 * points.power.variance_beyond(points.reach)
    _, weights, *totals = (sums := view.merged())[:, sums[0] > 0]
    between, cells = float(np.sum(np.square(totals) / weights)), components * len(weights)
    within = (points.chi2 - between) / max(expected - cells, 1)
    signal = rough * components * points.total_weight + 4 * max(between - cells * max(within, 1), 0)
    return Scatter(points.chi2, expected, points.freedom, signal)


def observe_points(source: PointSource, lmax: int, frame: str | None, progress: bool, **options: Any) -> PointMap:
    """`options` are those of `observe`."""
    lmax, measured = whole_number("lmax", lmax, 2), source.noise_name is None
    census = Census(lmax, source.components, measured=measured, galaxies=bool(options.get("shear")))
    view = census.view
    nothing = Pixels(np.zeros((source.components, 12 * view.nside**2)).squeeze(), frame, source.unit)
    blank = observe(nothing, noise_std=1, **options)

    _take_census(source, census, progress)
    view.require_dense(lmax, measured)
    faults = source.rows.faults + check_repeats(census.sketch, blank.label)

    tally = Tally(lmax, 1 + 4 * blank.dipole + source.templates.count, source.components)
    _sum_rows(source, census, tally, blank.dipole, progress)
    points, scale, mean = tally.finish(view.count, measured)
    points = replace(points, concentration=census.scale.concentration, area=view.covered(census.sketch))
    view.scale_weights(scale)

    if source.noise_name:
        faults += check_stated_noise(_scatter(points, view), source.noise_name, blank.label)
    cells = np.flatnonzero(view.sums[0])
    faults += check_mean(mean, CellSums(cells, view.sums[1, cells], view.sums[2:, cells]), points.area, blank.label)
    data, inv_var = view.maps()
    return PointMap(
        name=blank.name,
        points=points,
        coarse=Grid(data=data, inv_var=inv_var, templates=blank.templates, dipole=blank.dipole),
        beam=blank.beam,
        dipole=blank.dipole,
        shear=blank.shear,
        frame=blank.frame,
        unit=blank.unit,
        from_catalogue=True,
        sketch=census.sketch,
        measured_noise=measured,
        rows_mark=census.rows_mark,
        faults=faults,
    )
