"""The two passes over a catalogue's rows: a census, and then the sums."""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from almanac._base.checks import whole_number
from almanac._base.progress import Progress, ProgressDisplay
from almanac._base.threads import runs, side_by_side
from almanac._base.types import Array
from almanac._catalogues.points.census import Census, Marks
from almanac._catalogues.points.record import reach_of_sums
from almanac._catalogues.response import MeanResponse, response_sums
from almanac._catalogues.rows import Block
from almanac._catalogues.source import PIECE_ROWS, Observations, PointSource
from almanac._maps.beam import Beam, gaussian_beam
from almanac._maps.masks import refuse_codes
from almanac._maps.observe import observe
from almanac._maps.pixel_map import PixelMap
from almanac._maps.pixels import Pixels
from almanac._maps.templates import DIPOLE_TEMPLATES
from almanac._maps.zoom import HIDDEN_BELOW, Zoom

BLOCK_ROWS = 1 << 22  # that are read at once
_USUAL_WIDTH = 8  # with a wider table, a block has fewer rows
_Subtotal = TypeVar("_Subtotal")
_LONG_ROWS = 2_000_000  # from here on, progress is shown


def core_lmax(lmax: int | None, zoom: Zoom) -> int:
    lmax = whole_number("lmax", lmax, 2)
    if zoom.is_patch and zoom.within(lmax) < 2 * HIDDEN_BELOW:
        lower = (lmax + 1) // (2 * HIDDEN_BELOW + 1)
        raise ValueError(
            f"lmax is {lmax}, but with a zoom of {zoom.factor} all multipoles below {zoom.first(HIDDEN_BELOW)} are "
            f"hidden; give lmax={zoom.last(2 * HIDDEN_BELOW)} or more, or "
            + (f"a patch of zoom={lower} or less" if lower >= 2 else "no patch")
        )
    return zoom.within(lmax)


def blank_map(source: PointSource, lmax: int, nside: int, frame: str | None, **options: Any) -> PixelMap:
    """It checks the options, which are those of `observe`, before any long work."""
    pixels = Pixels(np.zeros((source.components, 12 * nside**2)).squeeze(), frame, source.unit)
    blank, zoom = observe(pixels, noise_std=1, **options), source.zoom
    if not zoom.is_patch:
        return blank
    beam = blank.beam.table
    if beam is None:
        beam = gaussian_beam(blank.beam.fwhm_arcmin, zoom.last(reach_of_sums(lmax)), blank.spin)
    return replace(blank, beam=Beam(zoom.factor * zoom.averaged(beam)), zoom=zoom)


def template_count(source: PointSource, dipole: bool) -> int:
    return DIPOLE_TEMPLATES * dipole + len(source.templates.by_name)


def tables(
    source: PointSource, width: int, lay_out: Callable[[Array, Block], _Subtotal], stage: str, progress: bool
) -> Iterator[tuple[Array, list[_Subtotal]]]:
    """For each block of rows: a table shaped (width, row), which lasts until the next, and its pieces' subtotals.

    `lay_out` fills in one piece's part of the table. The pieces go side by side.
    """
    most_rows, room = max(BLOCK_ROWS * _USUAL_WIDTH // max(width, _USUAL_WIDTH), 1), np.empty((width, 0))
    with closing(ProgressDisplay(progress and source.rows.count >= _LONG_ROWS, "row")) as display:
        display.update([Progress(stage, 0, source.rows.count)])
        for block in source.blocks(most_rows):
            if (rows := len(block["weights"])) > room.shape[1]:
                room = np.empty((width, max(rows, min(most_rows, source.rows.count))))
            table = room[:, :rows]
            subtotals = _in_pieces(lay_out, table, block)
            block.clear()
            yield table, subtotals
            display.update([Progress(stage, source.rows.done, source.rows.count)])


def _in_pieces(lay_out: Callable[[Array, Block], _Subtotal], table: Array, block: Block) -> list[_Subtotal]:
    def on_piece(rows: slice) -> _Subtotal:
        return lay_out(table[:, rows], {name: column[rows] for name, column in block.items()})

    with suppress(ValueError):
        return side_by_side(on_piece, runs(table.shape[1], PIECE_ROWS))
    return [on_piece(slice(None))]  # the whole block decides what is out of place, and its message counts them all


def take_census(source: PointSource, census: Census, stage: str, progress: bool) -> float:
    """It returns the rows' mean response, by which the census's values have not been divided."""
    response = MeanResponse()

    def lay_out(table: Array, piece: Block) -> tuple[Marks, Array]:
        seen = source.observations(piece)
        responses = response_sums(piece["weights"], piece.get("response"))
        refuse_codes(seen.values, "values")
        return census.laid_out(table, seen), responses

    for table, subtotals in tables(source, census.width, lay_out, stage, progress):
        census.add(table, [marks for marks, _ in subtotals])
        response.add(np.sum([responses for _, responses in subtotals], axis=0))
    census.settle()
    return response.checked()


def fill_templates(columns: Array, source: PointSource, block: Block, seen: Observations, dipole: bool) -> None:
    """`columns` is shaped (template, component, row)."""
    if dipole:
        theta, phi = seen.angles
        columns[0], columns[3] = 1, np.cos(theta)
        columns[1], columns[2] = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)
    for column, name in zip(columns[DIPOLE_TEMPLATES * dipole :], source.templates.by_name, strict=True):
        column[...] = source.template(name, block, seen)
