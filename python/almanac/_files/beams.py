"""Finds B_l in a table, as WMAP, Planck, ACT and healpy lay theirs out.

The column is the one that the user names; or else the one that the headings name; or else the one that the values show.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from almanac._base.errors import warn
from almanac._base.summary import listed
from almanac._base.types import Array
from almanac._files import beam_headings as headings
from almanac._files.fits import Extension, extension_named, is_fits, opened
from almanac._files.paths import Column, Reference
from almanac._files.text import MOST_ROWS, NumberTable, read_text

# In its first rows, a column below this fraction of the largest holds the beam's errors.
_FIRST_ROWS, _ERROR_FRACTION = 6, 0.2


def is_axis(column: Array) -> bool:
    """It rises steadily from near zero, as l or an angle does and no beam can."""
    steps = np.diff(column)
    return len(column) > 2 and bool(np.all(steps > 0) and steps[-1] > 0.5 * steps.mean() and column[0] < column[-1] / 2)


def _refuse_profile(table: NumberTable) -> None:
    headed_by_angle = headings.is_angle(table.names[0]) and not table.named_multipoles()
    if headed_by_angle or headings.first_column_is_angle(table.preamble):
        raise ValueError(f"{table.source} is a profile by angle, not B_l; transform it with healpy.beam2bl")


def _counts_up(column: Array) -> bool:
    return bool(np.all(column == np.round(column)) and np.ptp(column) > 1)


def _index_columns(table: NumberTable) -> list[int]:
    """The last one is l. Any before it number the rows."""
    named = table.named_multipoles()
    counting = [i for i, column in enumerate(table.values.T) if _counts_up(column) and i not in named]
    if counting or named:
        return [*counting, *named[:1]]
    return [0] if table.values.shape[1] > 1 and is_axis(table.values[:, 0]) else []


def _columns_by_values(table: NumberTable, candidates: list[int], spin: int) -> list[int]:
    """Errors and error modes are small. Three or four beams of which the second two agree are healpy's T, E, B, TE."""
    sizes = np.nan_to_num(np.abs(table.values[:_FIRST_ROWS, candidates])).max(axis=0)
    beams = [i for i, size in zip(candidates, sizes, strict=True) if size >= _ERROR_FRACTION * sizes.max()]
    columns = table.values[2:, beams].T
    if all(np.array_equal(columns[0], column, equal_nan=True) for column in columns):
        return beams[:1]
    if len(beams) in (3, 4) and np.allclose(columns[1], columns[2], rtol=1e-6, equal_nan=True):
        return [beams[1] if spin else beams[0]]
    if spin == 0 and not any(table.names):
        warn(
            f"{table.source} has {len(beams)} columns that could be the beam, and the first is used; "
            "name the right one, as in beam=(path, column)"
        )
        return beams[:1]
    return beams


def _column_named(table: NumberTable, column: Column) -> int:
    if isinstance(column, str) and column.lower() in table.names:
        return table.names.index(column.lower())
    if not isinstance(column, str) and 0 <= column < len(table.names):
        return column
    choices = listed([name or i for i, name in enumerate(table.names)], 30)
    raise ValueError(f"{table.source} has no column {column!r}; its columns, counted from 0, are {choices}")


def _candidate_columns(table: NumberTable, filled: list[int], indices: list[int], spin: int) -> list[int]:
    if headed := [i for i in headings.beam_columns(table.names, spin) if i not in indices]:
        return headed
    candidates = [i for i in filled if not headings.is_uncertainty(table.names[i])]
    return _columns_by_values(table, candidates, spin) if candidates else []


def _beam_column(table: NumberTable, indices: list[int], spin: int, column: Column | None) -> int:
    filled = [i for i, values in enumerate(table.values.T) if i not in indices and not np.isnan(values).all()]
    found = _candidate_columns(table, filled, indices, spin) if column is None else [_column_named(table, column)]
    if any(headings.is_square(table.names[i]) for i in found):
        raise ValueError(f"{table.source} holds {table.names[found[0]]}, a beam's square; pass its square root")
    if len(found) != 1:
        choices = listed([repr(table.names[i]) if table.names[i] else i for i in found or filled], 30)
        raise ValueError(
            f"{table.source} has {len(found)} columns that could be the spin-{spin} beam ({choices or 'only l'}); "
            "name one, as in beam=(path, column), counting from 0, or pass it as an array"
        )
    return found[0]


def _row_as_column(table: NumberTable) -> NumberTable:
    flaws = {(place, 0): text for (_, place), text in (table.flaws or {}).items()}
    return replace(table, values=table.values.T, names=[""], flaws=flaws)


def beam_in(table: NumberTable, spin: int, column: Column | None = None) -> Array:
    """B_l from l = 0, with NaN below the table's first multipole."""
    if len(table.values) == 1:
        table = _row_as_column(table)
    _refuse_profile(table)
    indices = _index_columns(table)
    if column is None and indices and not headings.could_be_multipole(table.names[indices[-1]]):
        table = replace(table, names=[""] * len(table.names))  # a title that happens to be as wide as the table
    beam = _beam_column(table, indices, spin, column)
    if indices:
        first_ell = table.first_multipole(indices[-1], "a beam")
        return np.concatenate([np.full(first_ell, np.nan), table.column(beam, first_row=2 - first_ell)])
    # With no l, a gap in a lone column may be a lost row, even below l = 2.
    return table.column(beam, first_row=0 if table.values.shape[1] == 1 else 2).copy()


def _as_table(extension: Extension) -> NumberTable:
    source = f"{extension.path} (extension {extension.number})"
    names = [name for name in extension.names if extension.holds(name, "iuf")]
    names = [name for name in names if extension.length(name) == extension.length(names[0])]
    if not names or not extension.length(names[0]):
        raise ValueError(f"{source} holds no numbers; name the extension with the beam: beam=(path, column, extension)")
    values = np.column_stack([extension.values(name) for name in names])
    return NumberTable(source, values, ["" if extension.is_image else name.lower() for name in names])


def _holds_beam(extension: Extension, columns: Sequence[Column] | None) -> bool:
    if columns:
        return any(str(column).upper() in extension.names for column in columns)
    return any(headings.is_beam(name.lower()) for name in extension.names)


def _beam_extension(extensions: Sequence[Extension], reference: Reference, spin: int) -> Extension:
    if reference.hdu is not None:
        extensions = [extension_named(extensions, reference.hdu)]
    short = [e for e in extensions if e.length(e.names[0]) <= MOST_ROWS]
    found = [e for e in short if _holds_beam(e, reference.columns)] or [e for e in short if "ORDERING" not in e.own]
    if not found:
        raise ValueError(f"{reference.path} holds maps, and no table of B_l; give the beam's own file, or fwhm_arcmin")
    found = [e for e in found if headings.beam_columns([name.lower() for name in e.names], spin)] or found
    if len(found) > 1:
        choices = listed([f"{e.number} {e.title}".strip() for e in found], 30)
        raise ValueError(
            f"{reference.path} has beams in the extensions {choices}; name one, as in "
            f"beam=({str(reference.path)!r}, None, {found[0].number})"
        )
    return found[0]


def read_beam(reference: Reference, spin: int) -> Array:
    if reference.columns and len(reference.columns) > 1:
        raise ValueError(f"beam names the columns {listed(reference.columns)}, but a map has one beam; name one")
    if is_fits(reference.path):
        with opened(reference.path) as extensions:
            table = _as_table(_beam_extension(extensions, reference, spin))
    else:
        table = read_text(reference.path)
    return beam_in(table, spin, reference.columns[0] if reference.columns else None)
