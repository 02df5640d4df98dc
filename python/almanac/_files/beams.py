"""Finds B_l in a table, as WMAP, Planck, ACT and healpy lay theirs out."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from almanac._base.errors import warn
from almanac._base.summary import listed
from almanac._base.types import Array
from almanac._files.fits import Extension, extension_named, is_fits, opened
from almanac._files.paths import Column, Reference
from almanac._files.text import MOST_ROWS, NumberTable, read_text

_DECORATION = r"beam|window|transfer|function|^b_?(l|ell|ℓ)?(?=$|[_ (]|[te]$)|\(.*?\)|\[.*?\]|[\W_]"
_FOR_SPIN = {0: r"t|tt|i|int|intensity.*|temp.*", 2: r"e|ee|p|pol.*|grad.*"}
_ANY_BEAM = re.compile(r"b_?(l|ell|ℓ)|b\((l|ell|ℓ)\)|.*beam.*|nominal")
_NO_BEAM = re.compile(r"err|sigma|unc|eigen|mode")
_SQUARED = re.compile(r".*(\^2|\*\*2|²|squared?|_sq)|b_?l2|[teb]{2}_2_[teb]{2}")
_ANGLE = re.compile(r"theta|θ|angle|radius|arcmin|arcsec|\bdeg")
_ERROR_FRACTION = 0.2  # at the lowest multipoles, a column below this fraction of the first holds its errors


def _by_name(names: Sequence[str], spin: int) -> list[int]:
    usable = [i for i, name in enumerate(names) if name and not _NO_BEAM.search(name)]
    bare = {i: re.sub(_DECORATION, "", names[i]) for i in usable}
    own = [i for i in usable if re.fullmatch(_FOR_SPIN[spin], bare[i])]
    return own or [
        i for i in usable if _ANY_BEAM.fullmatch(names[i]) and not re.fullmatch(_FOR_SPIN[2 - spin], bare[i])
    ]


def is_axis(column: Array) -> bool:
    """It rises steadily from near zero, as l or an angle does and no beam can."""
    steps = np.diff(column)
    return len(column) > 2 and bool(np.all(steps > 0) and steps[-1] > 0.5 * steps.mean() and column[0] < column[-1] / 2)


def _multipole_columns(table: NumberTable) -> list[int]:
    """The last one is l. Any before it number the rows."""
    headed = _ANGLE.search(table.names[0]) and not table.named_multipoles()
    if headed or re.search(rf"column 1 *[=:].*({_ANGLE.pattern})", table.preamble):
        raise ValueError(f"{table.source} is a profile by angle, not B_l; transform it with healpy.beam2bl")
    counting = [
        i for i, column in enumerate(table.values.T) if np.all(column == np.round(column)) and np.ptp(column) > 1
    ]
    rising = [0] if table.values.shape[1] > 1 and is_axis(table.values[:, 0]) else []
    named = table.named_multipoles()
    return [*(i for i in counting if i not in named), *named[:1]] or rising


def _without_names(table: NumberTable, others: list[int], spin: int) -> list[int]:
    """Errors and error modes follow the beam. Three or four beams in a row are healpy's T, E, B and TE."""
    low = np.nan_to_num(np.abs(table.values[:6, others])).max(axis=0)
    beams = [i for i, size in zip(others, low, strict=True) if size >= _ERROR_FRACTION * low.max()]
    columns = table.values[2:, beams].T
    if all(np.array_equal(columns[0], column, equal_nan=True) for column in columns):
        return beams[:1]
    if len(beams) in (3, 4) and np.allclose(columns[1], columns[2], rtol=1e-6, equal_nan=True):
        return [beams[spin // 2]]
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


def beam_in(table: NumberTable, spin: int, column: Column | None = None) -> Array:
    """B_l from l = 0, with NaN below the table's first multipole."""
    if len(table.values) == 1:
        flaws = {(place, 0): text for (_, place), text in (table.flaws or {}).items()}
        table = replace(table, values=table.values.T, names=[""], flaws=flaws)
    axes = _multipole_columns(table)
    if column is None and axes and not re.match(r"l|ell|ℓ|multi|$", table.names[axes[-1]]):
        table = replace(table, names=[""] * len(table.names))  # a title that happens to be as wide as the table
    others = [i for i, values in enumerate(table.values.T) if i not in axes and not np.isnan(values).all()]
    if column is not None:
        found = [_column_named(table, column)]
    elif not (found := [i for i in _by_name(table.names, spin) if i not in axes]):
        unnamed = [i for i in others if not _NO_BEAM.search(table.names[i])]
        found = _without_names(table, unnamed, spin) if unnamed else []
    if any(_SQUARED.fullmatch(table.names[i]) for i in found):
        raise ValueError(f"{table.source} holds {table.names[found[0]]}, a beam's square; pass its square root")
    if len(found) != 1:
        choices = listed([repr(table.names[i]) if table.names[i] else i for i in found or others], 30)
        raise ValueError(
            f"{table.source} has {len(found)} columns that could be the spin-{spin} beam ({choices or 'only l'}); "
            "name one, as in beam=(path, column), counting from 0, or pass it as an array"
        )
    if not axes:  # nothing would show that a row had been lost
        table.column(0, 0 if table.values.shape[1] == 1 else len(table.values))
    first = table.first_multipole(axes[-1], "a beam") if axes else 0
    return np.concatenate([np.full(first, np.nan), table.column(found[0], first_row=2 - first)])


def _as_table(extension: Extension) -> NumberTable:
    source = f"{extension.path} (extension {extension.number})"
    names = [name for name in extension.names if extension.holds(name, "iuf")]
    names = [name for name in names if extension.length(name) == extension.length(names[0])]
    if not names or not extension.length(names[0]):
        raise ValueError(f"{source} holds no numbers; name the extension with the beam: beam=(path, column, extension)")
    values = np.column_stack([extension.values(name) for name in names])
    return NumberTable(source, values, ["" if extension.is_image else name.lower() for name in names])


def _beam_extension(extensions: Sequence[Extension], reference: Reference, spin: int) -> Extension:
    if reference.hdu is not None:
        extensions = [extension_named(extensions, reference.hdu)]
    short = [e for e in extensions if e.length(e.names[0]) <= MOST_ROWS]
    wanted = {str(column).upper() for column in reference.columns or ()}
    named = [e for e in short if any(n in wanted if wanted else _ANY_BEAM.fullmatch(n.lower()) for n in e.names)]
    found = named or [e for e in short if "ORDERING" not in e.own]
    if not found:
        raise ValueError(f"{reference.path} holds maps, and no table of B_l; give the beam's own file, or fwhm_arcmin")
    if len(found) > 1:
        found = [e for e in found if _by_name([name.lower() for name in e.names], spin)] or found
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
