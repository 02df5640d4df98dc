"""HEALPix FITS tables. healpy's reader ignores POLCCONV and assumes an ordering, so this reads the header itself."""

import warnings
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from almanac._checks import nside_of
from almanac._inputs.pixels import to_ring, with_nan
from almanac._types import Array, PathLike

_FRAMES = {"G": "galactic", "ECL": "ecliptic", "EQU": "equatorial", "C": "equatorial", "Q": "equatorial"}
_FRAMES |= {"ICRS": "equatorial", "E": "ecliptic"}


@dataclass(frozen=True)
class Table:
    path: Path
    header: dict[str, str]  # values in upper case
    columns: dict[str, Any]

    def column(self, field: int | str, names: Sequence[str]) -> Any:
        if isinstance(field, str) and field.upper() in names:
            return self.columns[field.upper()]
        if isinstance(field, int | np.integer) and 0 <= field < len(names):
            return self.columns[names[field]]
        raise ValueError(f"{self.path} has no field {field!r}; its fields, counted from 0, are {', '.join(names)}")


@dataclass(frozen=True)
class SkyFile:
    maps: Array  # (field, pixel) in RING order, NaN where missing
    frame: str | None
    convention: str | None


def _opening(path: Path) -> bytes:
    if not path.is_file():
        what = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise FileNotFoundError(f"{path} {what}; check the path (the working folder is {Path.cwd()})")
    with path.open("rb") as file:
        return file.read(16)


def is_fits(path: PathLike) -> bool:
    return _opening(Path(path).expanduser()).startswith((b"SIMPLE", b"\x1f\x8b"))


def read_table(location: PathLike) -> Table:
    """The first table of a FITS file."""
    from astropy.io import fits

    path = Path(location).expanduser()
    if not is_fits(path):
        raise ValueError(f"{path} is not a FITS file: it starts with {_opening(path)!r}; give a HEALPix FITS table")
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        try:
            with fits.open(path, memmap=False) as units:
                for unit in units:
                    if isinstance(unit, fits.BinTableHDU | fits.TableHDU):
                        cards = [*units[0].header.items(), *unit.header.items()]
                        header = {key: str(value).strip().upper() for key, value in cards}
                        return Table(path, header, {name.upper(): unit.data[name] for name in unit.columns.names})
                shapes = [unit.data.shape for unit in units if unit.data is not None]
        except PermissionError:
            raise
        except (OSError, EOFError, TypeError, ValueError, zlib.error, fits.VerifyError) as error:
            raise ValueError(f"{path} is a truncated or damaged FITS file ({error}); copy or fetch it again") from error
    if shapes:
        raise ValueError(f"{path} is a FITS image of shape {shapes[0]}, not a HEALPix table; project it onto HEALPix")
    detail = f" ({complaints[0].message})" if complaints else ""
    raise ValueError(f"{path} is a FITS file with no table, so it is truncated or empty{detail}; fetch it again")


def _is_nested(table: Table, nest: bool | None) -> bool:
    ordering = table.header.get("ORDERING", "")
    if ordering in ("RING", "NEST", "NESTED"):
        return ordering != "RING"
    if nest is None:
        raise ValueError(
            f"{table.path} has {f'ORDERING = {ordering!r}' if ordering else 'no ORDERING keyword'}, so its pixel "
            "order is unknown; say which it is with Map.read(..., nest=True) or nest=False, or pass it as an array"
        )
    return nest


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


def read_sky(path: PathLike, fields: Sequence[int | str], nest: bool | None) -> SkyFile:
    """`nest` stands in for a missing ORDERING keyword."""
    table = read_table(path)
    names = list(table.columns)
    explicit = table.header.get("INDXSCHM") == "EXPLICIT" or table.header.get("OBJECT") == "PARTIAL"
    maps = np.array([with_nan(np.ravel(table.column(field, names[explicit:])), str(path)) for field in fields])
    if explicit:
        maps = _from_explicit(table, table.columns[names[0]], maps)
    nside_of(maps.shape[1], f"the table in {path}")
    frame = table.header.get("COORDSYS", "")
    return SkyFile(
        to_ring(maps, _is_nested(table, nest)),
        next((name for start, name in _FRAMES.items() if frame.startswith(start)), None),
        {"IAU": "iau", "COSMO": "cosmo"}.get(table.header.get("POLCCONV", "")),
    )


def common_frame(frames: dict[str, str | None]) -> str | None:
    """The one coordinate system of those inputs that state theirs."""
    known = {what: frame for what, frame in frames.items() if frame}
    if len(set(known.values())) > 1:
        found = ", ".join(f"{what} is {frame}" for what, frame in known.items())
        raise ValueError(f"the COORDSYS keywords differ: {found}; rotate them into one system with healpy.Rotator")
    return next(iter(known.values()), None)
