"""FITS files, with a plain message for each way in which one can be unreadable."""

import warnings
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from almanac._base.types import PathLike


@dataclass(frozen=True)
class Table:
    path: Path
    header: dict[str, str]  # values in upper case
    columns: dict[str, Any]
    units: dict[str, str | None]

    def name_of(self, field: int | str, names: Sequence[str]) -> str:
        if isinstance(field, str) and field.upper() in names:
            return field.upper()
        if isinstance(field, int | np.integer) and 0 <= field < len(names):
            return names[field]
        raise ValueError(f"{self.path} has no field {field!r}; its fields, counted from 0, are {', '.join(names)}")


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
                        columns = {name.upper(): unit.data[name] for name in unit.columns.names}
                        return Table(path, header, columns, {c.name.upper(): c.unit for c in unit.columns})
                shapes = [unit.data.shape for unit in units if unit.data is not None]
        except PermissionError:
            raise
        except (OSError, EOFError, TypeError, ValueError, zlib.error, fits.VerifyError) as error:
            raise ValueError(f"{path} is a truncated or damaged FITS file ({error}); copy or fetch it again") from error
    if shapes:
        raise ValueError(f"{path} is a FITS image of shape {shapes[0]}, not a HEALPix table; project it onto HEALPix")
    detail = f" ({complaints[0].message})" if complaints else ""
    raise ValueError(f"{path} is a FITS file with no table, so it is truncated or empty{detail}; fetch it again")
