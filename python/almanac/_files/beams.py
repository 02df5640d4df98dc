"""Beams from text and FITS tables."""

import codecs
import re
from pathlib import Path

import numpy as np

from almanac._base.arrays import with_nan
from almanac._base.types import Array, PathLike
from almanac._files.fits import is_fits, read_table

_MULTIPOLE = re.compile(r"l|ell|ℓ|multipoles?")
_COLUMN_FOR_SPIN = {0: re.compile(r"(b_?l?_)?(t|tt|temp.*)"), 2: re.compile(r"(b_?l?_)?(e|ee|p|pol.*|grad.*)")}
_ANY_BEAM = re.compile(r"b_?(l|ell)|b\(l\)|beam.*")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _cells(line: str) -> list[str]:
    """Beside semicolons or tabs, a comma is a decimal mark."""
    line = line.replace('"', "").replace("\N{MINUS SIGN}", "-").strip()
    if ";" in line or ("\t" in line and not re.search(r",\s|\s,", line)):
        cells = re.split(r"[;\t]", line.replace(",", "."))
    else:
        cells = re.split(r"[,|]" if re.search(r"[,|]", line) else r"\s+", line)
    cells = [cell.strip() for cell in cells]
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _numbers(cells: list[str]) -> list[float] | None:
    try:
        return [float(cell.lower().replace("d", "e")) for cell in cells if cell] or None  # Fortran writes 1d-3
    except ValueError:
        return None


def _read_text(path: Path) -> tuple[Array, list[str]]:
    """The table, and the cells of the last line of text above it."""
    raw = path.read_bytes()
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    rows: list[list[float]] = []
    heading: list[str] = []
    for number, line in enumerate(raw.decode(encoding, errors="replace").splitlines(), start=1):
        cells = _cells(line.partition("#")[0])
        row = _numbers(cells)
        if row is None and not rows and not (cells and _numbers(cells[:1]) and len(cells) < 4):
            heading = [cell.lower() for cell in _cells(line.lstrip("# "))] or heading
        elif cells and (row is None or (rows and len(row) != len(rows[0]))):
            fault = "holds something that is not a number" if row is None else "is not as wide as the first row"
            raise ValueError(f"line {number} of {path}, {line[:60]!r}, {fault}; mend the table")
        elif row:
            rows.append(row)
    if not rows:
        raise ValueError(f"{path} holds no table of numbers; give B_l in a column, with or without a column of l")
    return np.array(rows), heading


def _from_columns(table: Array, names: list[str], spin: int, source: str) -> Array:
    if len(table) == 1:
        table = table.T
    names = names if len(names) == table.shape[1] else [""] * table.shape[1]
    counting = [i for i, column in enumerate(table.T) if np.all(column == np.round(column)) and np.ptp(column) > 1]
    multipoles = [i for i, name in enumerate(names) if _MULTIPOLE.fullmatch(name)] or counting[-1:]
    others = [i for i in range(len(names)) if i not in counting + multipoles]
    named = [i for pattern in (_COLUMN_FOR_SPIN[spin], _ANY_BEAM) for i in others if pattern.fullmatch(names[i])]
    if not others or (not named and spin == 2 and len(others) > 1):
        raise ValueError(
            f"{source} has {len(others)} columns that could be the spin-{spin} beam; "
            f"head the right one {'E' if spin else 'T'}, or pass that column as an array"
        )
    beam = table[:, (named or others)[0]]
    if not multipoles:
        return beam
    ell = table[:, multipoles[0]]
    if ell[0] not in (0, 1, 2) or np.any(np.diff(ell) != 1):
        raise ValueError(
            f"{source} has l = {', '.join(f'{value:g}' for value in ell[:4])}, … {ell[-1]:g}, but a beam needs "
            "every l in order, from 2 or lower; interpolate it"
        )
    return np.concatenate([np.ones(int(ell[0])), beam])


def read_beam(path: PathLike, spin: int) -> Array:
    """B_l from l = 0."""
    if not is_fits(path):
        return _from_columns(*_read_text(Path(path).expanduser()), spin, str(path))
    columns = read_table(path).columns
    table = np.column_stack([with_nan(np.ravel(column), str(path)) for column in columns.values()])
    return _from_columns(table, [name.lower() for name in columns], spin, str(path))
