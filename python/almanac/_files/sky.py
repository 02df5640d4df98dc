"""HEALPix maps in FITS. healpy's reader ignores POLCCONV and assumes an ordering, so this reads the header itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from almanac._base.arrays import with_nan
from almanac._base.checks import nside_of
from almanac._base.types import Array, PathLike
from almanac._files.fits import Table, read_table

_FRAMES = {"G": "galactic", "ECL": "ecliptic", "EQU": "equatorial", "C": "equatorial", "Q": "equatorial"}
_FRAMES |= {"ICRS": "equatorial", "E": "ecliptic"}


@dataclass(frozen=True)
class SkyFile:
    """Maps as a file holds them, with what its header says."""

    path: Path
    maps: Array  # (field, pixel) in the file's order, NaN where missing
    ordering: str
    frame: str | None
    unit: str | None
    convention: str | None


def _from_explicit(table: Table, index: Any, values: Array) -> Array:
    nside = table.header.get("NSIDE", "")
    pixels = np.ravel(index).astype(np.int64)
    if not nside.isdigit() or np.any(pixels < 0) or np.any(pixels >= 12 * int(nside) ** 2):
        raise ValueError(
            f"{table.path} is a partial-sky map whose pixels do not fit NSIDE = {nside!r}; mend its header"
        )
    maps = np.full((len(values), 12 * int(nside) ** 2), np.nan)
    maps[:, pixels] = values
    return maps


def read_sky(path: PathLike, fields: Sequence[int | str]) -> SkyFile:
    table = read_table(path)
    names = list(table.columns)
    explicit = table.header.get("INDXSCHM") == "EXPLICIT" or table.header.get("OBJECT") == "PARTIAL"
    chosen = [table.name_of(field, names[explicit:]) for field in fields]
    maps = np.array([with_nan(np.ravel(table.columns[name]), str(path)) for name in chosen])
    if explicit:
        maps = _from_explicit(table, table.columns[names[0]], maps)
    nside_of(maps.shape[1], f"the table in {path}")
    frame = table.header.get("COORDSYS", "")
    return SkyFile(
        table.path,
        maps,
        table.header.get("ORDERING", ""),
        next((name for start, name in _FRAMES.items() if frame.startswith(start)), None),
        table.units[chosen[0]],
        {"IAU": "iau", "COSMO": "cosmo"}.get(table.header.get("POLCCONV", "")),
    )
