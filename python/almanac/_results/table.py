"""Band powers with their credible intervals."""

import csv
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from almanac._base.types import Array, PathLike
from almanac._files.paths import local_path
from almanac._files.replacing import replacing

# The median, and the equal-tailed 68.3% and 95.4% intervals.
QUANTILES = {"low_95": 0.02275, "low_68": 0.158655, "median": 0.5, "high_68": 0.841345, "high_95": 0.97725}
_SHOWN_ROWS = 24


def describe(draws: Array) -> dict[str, Array]:
    """Mean, deviation and quantiles over the first two axes, chain and draw."""
    flat = draws.reshape(-1, *draws.shape[2:])
    quantiles = np.quantile(flat, list(QUANTILES.values()), axis=0)
    return {"mean": flat.mean(axis=0), "std": flat.std(axis=0), **dict(zip(QUANTILES, quantiles, strict=True))}


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


class Table:
    """Columns by name, printed to four significant figures however small they are.

    ``pandas.DataFrame(table.columns)`` converts it.
    """

    def __init__(self, columns: dict[str, NDArray[Any]]) -> None:
        self.columns = columns

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def write(self, path: PathLike) -> None:
        """Write every row as CSV, at full precision. A name that a spreadsheet would run gets a leading apostrophe."""
        with replacing(local_path(path)) as partial, partial.open("w", newline="", encoding="utf-8") as file:
            rows = zip(*(column.tolist() for column in self.columns.values()), strict=True)
            csv.writer(file).writerows(map(_inert, row) for row in [list(self.columns), *rows])

    def _cells(self) -> list[Sequence[str]]:
        def rows(numbers: Iterable[int]) -> list[Sequence[str]]:
            columns = self.columns.values()
            return [[f"{c[i]:.4g}" if c.dtype.kind == "f" else str(c[i]) for c in columns] for i in numbers]

        if len(self) <= _SHOWN_ROWS:
            return [list(self.columns), *rows(range(len(self)))]
        half = _SHOWN_ROWS // 2
        return [list(self.columns), *rows(range(half)), ["…"] * len(self.columns), *rows(range(-half, 0))]

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)

    def _repr_html_(self) -> str:
        head, *body = self._cells()
        rows = [
            [f"<th>{escape(cell)}</th>" for cell in head],
            *([f"<td>{escape(c)}</td>" for c in row] for row in body),
        ]
        return "<table>" + "".join(f"<tr>{''.join(row)}</tr>" for row in rows) + "</table>"
