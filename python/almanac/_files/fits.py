"""FITS tables and images, with their declared missing values, and a plain message for an unreadable file."""

import gzip
import math
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from almanac._base.arrays import equals_marker, with_nan
from almanac._base.types import Array
from almanac._files.paths import existing_file

GZIP_START = b"\x1f\x8b"
_MOST_PLANES = 12  # an image with no more rows than this may hold one map in each


@contextmanager
def reading(path: Path, kind: str = "FITS") -> Iterator[None]:
    """Put a library's complaint about the file's contents into plain words."""
    from astropy.io.fits import VerifyError

    try:
        yield
    except (OSError, EOFError, TypeError, ValueError, KeyError, zlib.error, VerifyError) as error:
        if getattr(error, "errno", None):  # the system's fault, not the file's
            raise
        raise ValueError(f"{path} is a truncated or damaged {kind} file ({error}); copy or fetch it again") from error


def _opening(path: Path) -> bytes:
    with existing_file(path).open("rb") as file:
        if not (start := file.read(16)).startswith(GZIP_START):
            return start
    with reading(path, "gzip"), gzip.open(path) as unpacked:
        return unpacked.read(16)


def is_fits(path: Path) -> bool:
    return _opening(path).startswith(b"SIMPLE")


def _cards(header: Any) -> dict[str, str]:
    return {key: str(value).strip().upper() for key, value in header.items()}


class Extension:
    """One header and data unit, as named columns that are read only when asked for."""

    def __init__(self, path: Path, number: int, unit: Any, inherited: dict[str, str]) -> None:
        self.path, self.number, self._unit = path, number, unit
        self.own = _cards(unit.header)  # values in upper case
        self.header = inherited | self.own
        self.title = self.own.get("EXTNAME", "")
        # Under astropy 6 a compressed image has columns too.
        self.is_image = self.own.get("XTENSION") not in (
            "TABLE",
            "BINTABLE",
            "A3DTABLE",
        )
        if self.is_image:
            self.shape: tuple[int, ...] = tuple(unit.shape)
            planes = self.shape[0] if len(self.shape) == 2 and self.shape[0] <= _MOST_PLANES else 1
            name = self.title or "IMAGE"
            self.names = [name] if planes == 1 else [f"{name} {plane}" for plane in range(planes)]
        else:
            self.shape = (unit.header["NAXIS2"],)
            self.names = [(name or f"COLUMN {i}").upper() for i, name in enumerate(unit.columns.names)]

    def _column(self, name: str) -> Any:
        return self._unit.columns[self.names.index(name)]

    def length(self, name: str) -> int:
        if self.is_image:
            return math.prod(self.shape) // len(self.names)
        return self.shape[0] * int(getattr(self._column(name).format, "repeat", 1))

    def holds(self, name: str, kinds: str) -> bool:
        """Whether a column's type is one of NumPy's `kinds`, such as "iu"."""
        return bool(("f" if self.is_image else self._column(name).dtype.base.kind) in kinds) or (
            "f" in kinds and self.own.get("XTENSION") == "TABLE" and not str(self._column(name).format).startswith("A")
        )

    def unit_of(self, name: str) -> str | None:
        return (self._unit.header.get("BUNIT") if self.is_image else self._column(name).unit) or None

    def raw(self, name: str) -> Any:
        with reading(self.path):
            if self.is_image:
                return self._unit.data.reshape(len(self.names), -1)[self.names.index(name)]
            return np.ravel(self._unit.data.field(self.names.index(name)))

    def values(self, name: str) -> Array:
        """With NaN for UNSEEN and for whatever BAD_DATA, TNULL or BLANK declares missing."""
        values = with_nan(self.raw(name), f"{name} in {self.path}")
        null = self.own.get("BLANK" if self.is_image else f"TNULL{self.names.index(name) + 1}")
        scale, zero = (
            ("BSCALE", "BZERO") if self.is_image else (f"T{k}{self.names.index(name) + 1}" for k in ("SCAL", "ZERO"))
        )
        if self.own.get("XTENSION") == "TABLE":  # text, in which an empty field is missing too
            stored = self._unit.data.view(np.ndarray)
            cells = np.char.upper(np.char.strip(stored[stored.dtype.names[self.names.index(name)]]))
            values[(cells == b"") | (cells == (null or "").encode())] = np.nan
        elif (marker := number_in(null)) is not None:
            step = number_in(self.own.get(scale)) or 1
            values[np.abs(values - marker * step - (number_in(self.own.get(zero)) or 0)) < abs(step) / 2] = np.nan
        if (marker := number_in(self.header.get("BAD_DATA"))) is not None:
            values[equals_marker(values, marker)] = np.nan
        return values


def number_in(card: str | None) -> float | None:
    try:
        number = float((card or "").replace("D", "E"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


@contextmanager
def opened(path: Path) -> Iterator[list[Extension]]:
    """The extensions that hold data."""
    from astropy.io import fits

    if not is_fits(path):
        raise ValueError(f"{path} is not a FITS file: it starts with {_opening(path)!r}; give a HEALPix FITS table")
    with reading(path):
        units = fits.open(path)
    with units:
        with reading(path):
            inherited = _cards(units[0].header)
            extensions = [
                Extension(path, number, unit, inherited)
                for number, unit in enumerate(units)
                if unit.header.get("NAXIS", 0) > 0
            ]
        if not extensions:
            raise ValueError(f"{path} is a FITS file with no table, so it is truncated or empty; fetch it again")
        yield extensions


def extension_named(extensions: Sequence[Extension], hdu: int | str) -> Extension:
    found = [e for e in extensions if (e.title == hdu.upper() if isinstance(hdu, str) else e.number == hdu)]
    if len(found) != 1:
        choices = ", ".join(f"{e.number} {e.title}".strip() for e in extensions)
        raise ValueError(f"{extensions[0].path} has {len(found)} extensions {hdu!r} with data; choose one of {choices}")
    return found[0]
