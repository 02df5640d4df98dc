"""Tables of numbers in text, however they were saved."""

import codecs
import csv
import gzip
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from almanac._base.types import Array
from almanac._files.fits import GZIP_START, reading
from almanac._files.paths import existing_file

# Several times the largest beams and spectra that are published.
MOST_ROWS, _MOST_COLUMNS, _MOST_BYTES, _MOST_CELLS = 200_000, 50_000, 32 << 20, 2_000_000
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")  # Fortran drops the E beyond 1e99
_COMMENT = re.compile(r"#(?!DIV/0!|N/A|NUM!|REF!|VALUE!|NAME\?)|^```")  # a spreadsheet's errors are cells
_MULTIPOLE = re.compile(r"l|ell|ℓ|multipoles?( moment)?( l)?")


@dataclass(frozen=True, eq=False)
class NumberTable:
    source: str  # for messages
    values: Array  # (row, column), NaN where a cell holds no number
    names: list[str]  # in lower case; "" where a column has none
    preamble: str = ""  # the text above the numbers, in lower case
    flaws: dict[tuple[int, int], str] | None = None  # where the cells without a number are, by row and column

    def column(self, index: int, first_row: int = 0) -> Array:
        """Refuses one that has gaps from `first_row` on."""
        for (row, column), place in (self.flaws or {}).items():
            if column == index and row >= first_row:
                raise ValueError(f"{place}, has no number in column {index + 1}; mend the table")
        return self.values[:, index]

    def named_multipoles(self) -> list[int]:
        return [i for i, name in enumerate(self.names) if _MULTIPOLE.fullmatch(name)]

    def first_multipole(self, index: int, what: str) -> int:
        """Of a column that must count up by one."""
        ell = self.column(index)
        if ell[0] not in (0, 1, 2) or np.any(np.diff(ell) != 1):
            row = int(np.argmax(np.diff(ell, prepend=ell[0] - 1) != 1))
            found = ", ".join(f"{value:g}" for value in ell[max(row - 2, 0) : row + 3])
            raise ValueError(
                f"{self.source} has {found}, … in column {index + 1}, but {what} needs every l in order, from 2 or "
                "lower; interpolate it if that column is l, or give a table in l if it is not"
            )
        return int(ell[0])


def too_large(path: Path, size: str) -> ValueError:
    return ValueError(f"{path} has {size}, far beyond any table of beams or spectra; check the path")


def _lines(path: Path) -> list[str]:
    with existing_file(path).open("rb") as file:
        raw = file.read(_MOST_BYTES + 1)
    if raw.startswith(GZIP_START):
        with reading(path, "gzip"), gzip.open(path) as unpacked:
            raw = unpacked.read(_MOST_BYTES + 1)
    if len(raw) > _MOST_BYTES:
        raise too_large(path, f"over {_MOST_BYTES >> 20} MB")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    text = raw.decode(encoding, errors="replace")
    if "\0" in text:
        raise ValueError(
            f"{path} is neither text nor FITS, or is UTF-16 with no byte-order mark; save it as UTF-8 text"
        )
    if max(text.count("\n"), text.count("\r")) > MOST_ROWS:
        raise too_large(path, f"over {MOST_ROWS:,} lines")
    return text.replace("\N{MINUS SIGN}", "-").splitlines()


def _cells(line: str) -> list[str]:
    """Beside semicolons or tabs, and within quotes, a comma is a decimal mark."""
    bare = re.sub(r'"[^"]*"', "", line)
    if ";" in bare or ("\t" in bare.strip() and not re.search(r",\s|\s,", bare)):
        separator = ";" if ";" in bare else "\t"
    else:
        separator = next((mark for mark in "|," if mark in bare), "")
    if not separator:
        cells = line.replace('"', "").split()
    else:
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if '"' in line
            else line.split(separator)
        )
    return [cell.strip().replace(",", ".") for cell in cells]


def _filled(cells: list[str]) -> int:
    """How many there are, less the empty ones at the end."""
    return next((len(cells) - i for i, cell in enumerate(reversed(cells)) if cell), 0)


def _number(cell: str) -> float | None:
    if _NUMBER.fullmatch(cell):
        return float(cell.lower().replace("d", "e"))  # Fortran writes 1d-3
    return float("{}e{}".format(*match.groups())) if (match := _BARE_EXPONENT.fullmatch(cell)) else None


def _starts_table(cells: list[str]) -> bool:
    """A title may hold a number or two, but a row starts with one and is at least half numbers."""
    found = [_number(cell) is not None for cell in cells if cell]
    return bool(found) and (found[0] or sum(found) > 1) and 2 * sum(found) >= len(found)


def _names(preamble: list[str], width: int, cells_in_row: int) -> list[str]:
    """From the last line above the numbers that is as wide as they are, or as their empty cells make them."""
    for line in reversed([line for line in preamble if re.search(r"\w", line)][-3:]):
        text = line.lstrip("#%! ").lower()
        for cells in _cells(text), text.split():
            if width <= _filled(cells) <= max(width, cells_in_row):
                return [re.sub(r"^\d+:", "", cell) for cell in cells[: _filled(cells)]]  # CLASS numbers them
    return [""] * width


def read_text(path: Path) -> NumberTable:
    preamble: list[str] = []
    rows: list[tuple[int, str, list[str]]] = []
    count = 0
    for number, line in enumerate(_lines(path), start=1):
        if len(line) > 30 * _MOST_COLUMNS:
            raise too_large(path, f"a line of {len(line):,} characters")
        try:
            cells = _cells(_COMMENT.split(line, maxsplit=1)[0])
        except csv.Error as error:
            raise ValueError(f"line {number} of {path} cannot be read ({error}); mend the table") from error
        if len(cells) > _MOST_COLUMNS or (count := count + len(cells)) > _MOST_CELLS:
            raise too_large(path, f"over {_MOST_COLUMNS:,} cells in a line, or {_MOST_CELLS:,} in all")
        if not rows and not _starts_table(cells):
            preamble.append(line)
        elif any(cells):
            rows.append((number, line, cells))
    if not rows:
        raise ValueError(f"{path} holds no table of numbers; give them in columns, with a row for each l")
    names = _names(preamble, max(_filled(cells) for *_, cells in rows), len(rows[0][2]))
    width = len(names)
    if width * len(rows) > _MOST_CELLS:
        raise too_large(path, f"{len(rows):,} rows of up to {width:,} cells")
    values, flaws = np.full((len(rows), width), np.nan), dict[tuple[int, int], str]()
    for row, (number, line, cells) in enumerate(rows):
        place = f"line {number} of {path}, {line[:60]!r}"
        if len(cells) != len(rows[0][2]) and _filled(cells) != _filled(rows[0][2]):  # its cells may have shifted
            raise ValueError(f"{place}, is not as wide as the first row, line {rows[0][0]}; mend the table")
        values[row] = numbers = [_number(cell) for cell in cells[:width]] + [None] * (width - len(cells))
        flaws |= {(row, column): place for column, value in enumerate(numbers) if value is None}
    return NumberTable(str(path), values, names, "\n".join(preamble).lower(), flaws)
