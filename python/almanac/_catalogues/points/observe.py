"""Makes a map of values at points, with no pixels, in two passes over the rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from almanac._base.types import Array
from almanac._catalogues.mean_offset import CellSums, check_mean
from almanac._catalogues.points.census import Census
from almanac._catalogues.points.passes import blank_map, core_lmax, fill_templates, tables, take_census, template_count
from almanac._catalogues.points.point_map import PointMap, described_by
from almanac._catalogues.points.record import Points
from almanac._catalogues.points.tally import Subtotal, Tally
from almanac._catalogues.points.view import View
from almanac._catalogues.rows import Block
from almanac._catalogues.small_fields import suggest_patch
from almanac._catalogues.source import PointSource
from almanac._catalogues.stated_noise import Scatter, check_stated_noise
from almanac._maps.repeats import check_repeats


def _sum_rows(source: PointSource, census: Census, lmax: int, response: float, dipole: bool, progress: bool) -> Tally:
    templates = template_count(source, dipole)
    tally = Tally(lmax, source.components, templates)
    offset = census.mean if dipole else 0.0  # a large monopole would swamp χ² in rounding

    def lay_out(table: Array, piece: Block) -> Subtotal:
        seen = source.observations(piece).divided(response)
        columns = np.empty((1 + templates, *seen.values.shape))
        columns[0] = seen.values - offset
        fill_templates(columns[1:], source, piece, seen, dipole)
        return tally.laid_out(table, seen, census.inverse_variances(seen), columns)

    for table, subtotals in tables(source, tally.width, lay_out, "summing", progress):
        tally.add(table, subtotals)
    return tally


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
    lmax, measured = core_lmax(lmax, source.zoom), source.noise_name is None
    census = Census(lmax, source.components, measured=measured, galaxies=bool(options.get("shear")))
    view = census.view
    blank = blank_map(source, lmax, view.nside, frame, **options)

    response = take_census(source, census, "weighing", progress)
    view.sums[2:] /= response
    suggest_patch(census.sketch, lmax, blank)
    view.require_dense(lmax, source.zoom, to_reach=measured)
    faults = source.rows.faults + check_repeats(census.sketch, blank.label)

    tally = _sum_rows(source, census, lmax, response, blank.dipole, progress)
    points, scale, mean, _ = tally.finish(view.count, "measured" if measured else "stated", blank.dipole)
    points = replace(points, concentration=census.scale.concentration, area=view.covered(census.sketch)).lean()
    view.scale_weights(scale)

    if source.noise_name:
        faults += check_stated_noise(_scatter(points, view), source.noise_name, blank.label)
    if not source.zoom.is_patch:  # there the hidden bands take up a constant, and the mean Q is a tangential shear
        cells = np.flatnonzero(view.sums[0])
        sums = CellSums(cells, view.sums[1, cells], view.sums[2:, cells])
        faults += check_mean(mean, sums, points.area, blank.label)
    return PointMap(
        **described_by(blank, view),
        points=points,
        template_names=tuple(source.templates.by_name),
        sketch=census.sketch,
        measured_noise=measured,
        rows_mark=census.rows_mark,
        faults=faults,
    )
