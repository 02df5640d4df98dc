"""The overdensity from galaxies and randoms, with no pixels.

With α = Σw_g/Σw_r, and s = Σw_g/(Σw_g² + α²Σw_r²) over each region:

    H = α Σ_r s w Y Yᵀ        b = Σ_g s w Y − α Σ_r s w Y
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from almanac._base.types import Array
from almanac._catalogues.density.randoms_checks import check_amount, check_areas, check_chance
from almanac._catalogues.density.randoms_map import RandomsMap
from almanac._catalogues.points.census import Census
from almanac._catalogues.points.passes import blank_map, core_lmax, fill_templates, tables, take_census, template_count
from almanac._catalogues.points.point_map import described_by
from almanac._catalogues.points.tally import COUNTS_WIDTH, Subtotal, Tally
from almanac._catalogues.row_templates import RowTemplates
from almanac._catalogues.rows import Block, Rows
from almanac._catalogues.small_fields import suggest_patch
from almanac._catalogues.source import Observations, PointSource
from almanac._maps.repeats import check_repeats, signs_at
from almanac._maps.zoom import Zoom

_SHUFFLES = 2
_COLUMNS = "ra", "dec", "weights"


def randoms_rows(randoms: Any) -> Rows:
    if (
        isinstance(randoms, Mapping | str)
        or not isinstance(randoms, tuple | list | np.ndarray)
        or len(randoms) not in (2, 3)
    ):
        size = f" of length {len(randoms)}" if isinstance(randoms, tuple | list | np.ndarray) else ""
        raise TypeError(
            f"randoms is a {type(randoms).__name__}{size}; give its columns as (ra, dec) or (ra, dec, weights)"
        )
    labels = {name: f"randoms[{place}]" for place, name in enumerate(_COLUMNS)}
    return Rows(dict(zip(_COLUMNS, randoms, strict=False)), labels=labels)


def _counted(block: Block) -> Observations:
    """Each row is one count, of variance 1."""
    ones = np.broadcast_to(1.0, len(block["ra"]))
    return Observations(block["ra"], block["dec"], ones[None], block["weights"], ones)


def _sum_randoms(source: PointSource, census: Census, tally: Tally, progress: bool) -> None:
    count = 1 + template_count(source, dipole=True) + _SHUFFLES

    def lay_out(table: Array, piece: Block) -> Subtotal:
        seen = replace(source.observations(piece), variances=None)
        columns = np.empty((count, 1, len(seen.lon)))
        columns[0] = -1
        fill_templates(columns[1:-_SHUFFLES], source, piece, seen, dipole=True)
        columns[-_SHUFFLES:, 0] = signs_at(seen.lon, seen.lat, _SHUFFLES)
        return tally.laid_out(table, seen, census.inverse_variances(seen), columns)

    for table, subtotals in tables(source, tally.width, lay_out, "summing randoms", progress):
        tally.add(table, subtotals)


def _sum_galaxies(source: PointSource, census: Census, tally: Tally, progress: bool) -> None:
    def lay_out(table: Array, piece: Block) -> Subtotal:
        seen = source.observations(piece)
        templates = np.empty((template_count(source, dipole=True), 1, len(seen.lon)))
        fill_templates(templates, source, piece, seen, dipole=True)
        return tally.counts_laid_out(table, seen, census.inverse_variances(seen), templates[:, 0])

    for table, subtotals in tables(source, COUNTS_WIDTH, lay_out, "summing galaxies", progress):
        tally.add_counts(table, subtotals)


def density_from_randoms(
    galaxy_rows: Rows,
    random_rows: Rows,
    templates: RowTemplates,
    lmax: int | None,
    frame: str | None,
    progress: bool,
    name: str | None,
    zoom: Zoom,
) -> RandomsMap:
    if templates.columns:
        raise ValueError(
            "templates has a value for each galaxy, but a density's must be known at the randoms too; give HEALPix maps"
        )
    lmax = core_lmax(lmax, zoom)
    galaxy_source, random_source = (
        PointSource(rows, _counted, 1, templates, None, zoom=zoom) for rows in (galaxy_rows, random_rows)
    )
    galaxies, randoms = (Census(lmax, 1, measured=False, galaxies=True) for _ in range(2))
    view = randoms.view
    blank = blank_map(galaxy_source, lmax, view.nside, frame, name=name)

    take_census(galaxy_source, galaxies, "weighing galaxies", progress)
    suggest_patch(galaxies.sketch, lmax, blank)
    take_census(random_source, randoms, "weighing randoms", progress)
    alpha = galaxies.total_weight / randoms.total_weight
    regional = 1 / (galaxies.noise_ratios + alpha * randoms.noise_ratios)  # s, with no trace of the local count
    galaxies.reweigh(regional)
    randoms.reweigh(alpha * regional)

    faults = galaxy_rows.faults + random_rows.faults + check_areas(galaxies.view, view, blank.label, zoom)
    view.require_dense(lmax, zoom, to_reach=False, noun="randoms")
    faults += check_repeats(galaxies.sketch, blank.label)
    faults += check_repeats(randoms.sketch, f"the randoms of {blank.label}")

    tally = Tally(lmax, 1, template_count(random_source, dipole=True), _SHUFFLES)
    _sum_randoms(random_source, randoms, tally, progress)
    _sum_galaxies(galaxy_source, galaxies, tally, progress)
    points, scale, _, shuffles = tally.finish(view.count, "shot", dipole=True)
    points = replace(points, area=view.covered(randoms.sketch)).lean()
    check_amount(points, galaxies.view.count, blank.label)
    faults += check_chance(points, blank.label)

    view.sums[2] = galaxies.view.sums[1] - view.sums[1]
    view.scale_weights(scale)
    return RandomsMap(
        **described_by(blank, view),
        points=points,
        galaxies=galaxies.view.count,
        shuffles=shuffles,
        template_names=tuple(templates.by_name),
        sketch=galaxies.sketch,
        measured_noise=True,
        rows_mark=randoms.rows_mark,
        faults=faults,
    )
