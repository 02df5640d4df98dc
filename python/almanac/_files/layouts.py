"""The ways in which a FITS file lays a HEALPix map out: whole, as a range, by an index, or as healsparse."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from almanac._base.checks import nside_of
from almanac._base.machine import require_memory
from almanac._base.types import Array
from almanac._files import columns
from almanac._files.fits import Extension, number_in

_KEYWORDS = ("PIXTYPE", "ORDERING", "NSIDE")


def is_map_length(count: int) -> bool:
    return count > 0 and 12 * round(math.sqrt(count / 12)) ** 2 == count


def _has_keywords(extension: Extension) -> bool:
    return any(keyword in extension.own for keyword in _KEYWORDS)


def _blank_sky(nside: int, extension: Extension) -> Array:
    what = f"the full sky at nside {nside}, for {extension.path},"
    require_memory(3 * 8 * 12 * nside**2, what, "degrade the file first, with the tool that wrote it")
    return np.full(12 * nside**2, np.nan)


class Layout:
    """One extension's maps, by name. `index` is the column of pixel numbers, if there is one."""

    def __init__(self, extension: Extension) -> None:
        self.extension, header = extension, extension.header
        self.ordering, self.nside = header.get("ORDERING", ""), int(number_in(header.get("NSIDE")) or 0)
        scheme = header.get("INDXSCHM")
        self.declares_index = not extension.is_image and (
            scheme == "EXPLICIT" or (header.get("OBJECT") == "PARTIAL" and scheme != "IMPLICIT")
        )
        self.index = self._find_index()
        self.names = [name for name in extension.names if name != self.index]

    def _find_index(self) -> str | None:
        names = self.extension.names
        if self.extension.is_image or len(names) < 2:
            return None
        if named := [name for name in names if columns.names_pixels(name)]:
            return named[0]
        first = names[0]
        if self.declares_index:
            return first
        if self.extension.holds(first, "iu") and not columns.stokes_of(first) and not columns.role_of(first):
            pixels = self.extension.raw(first)
            return first if np.array_equal(np.sort(pixels), np.arange(len(pixels))) else None
        return None

    def numbered(self, wanted: Sequence[int | str]) -> list[str]:
        """The names that numbers count. As in healpy, an undeclared index counts on a full sky."""
        counts = self.index and not self.declares_index and is_map_length(self.extension.length(self.index))
        return self.extension.names if counts and 0 not in wanted else self.names

    def sky(self, name: str) -> Array:
        """In the file's order, with NaN where there is no value."""
        values = self.extension.values(name)
        return self._from_range(values) if self.index is None else self._from_index(self.index, values)

    def _from_range(self, values: Array) -> Array:
        path, header = self.extension.path, self.extension.header
        npix = 12 * (self.nside or nside_of(len(values), f"the table in {path}")) ** 2
        first, last = (number_in(header.get(key)) for key in ("FIRSTPIX", "LASTPIX"))
        first, last = int(first or 0), npix - 1 if last is None else int(last)
        if len(values) == npix and (first, last) in ((0, npix - 1), (0, npix), (1, npix)):  # some count from 1
            return values
        if not (0 <= first <= last < npix and len(values) == last - first + 1):
            stated = ", ".join(f"{key} = {header[key]}" for key in ("NSIDE", "FIRSTPIX", "LASTPIX") if key in header)
            raise ValueError(
                f"{path} has {len(values)} values, which do not fit its header ({stated}); mend the header, "
                "or for a partial sky add a PIXEL column"
            )
        sky = _blank_sky(self.nside, self.extension)
        sky[first : last + 1] = values
        return sky

    def _from_index(self, index: str, values: Array) -> Array:
        path, pixels = self.extension.path, self.extension.raw(index)
        whole = is_map_length(len(pixels)) and np.max(pixels) == len(pixels) - 1
        nside = self.nside or (nside_of(len(pixels), index) if whole else 0)
        if nside < 1 or not np.all((pixels >= 0) & (pixels < 12 * nside**2) & (pixels % 1 == 0)):
            stated = self.extension.header.get("NSIDE", "")
            raise ValueError(
                f"{path} is a partial-sky map whose {index} does not fit NSIDE = {stated!r}; mend its header"
            )
        sky, pixels = _blank_sky(nside, self.extension), pixels.astype(np.int64)
        seen = np.zeros(sky.size, bool)
        seen[pixels] = True
        if not len(values) == len(pixels) == seen.sum():
            raise ValueError(
                f"{path} has {len(values)} values for {seen.sum()} different pixels in {index}; give each pixel once. "
                "For a catalogue use almanac.shear_map or almanac.density_map"
            )
        sky[pixels] = values
        return sky


class SparseLayout(Layout):
    """healsparse's: the value of NESTED pixel p lies at p + coverage[p // block], and the sentinel means none."""

    def __init__(self, coverage: Extension, extension: Extension) -> None:
        self.extension, self._coverage, self.names = extension, coverage, extension.names
        self.ordering, self.index, self.declares_index = "NESTED", None, False
        self.nside = int(number_in(extension.own.get("NSIDE")) or 0)
        if extension.own.get("WIDEMASK") == "TRUE":
            raise ValueError(
                f"{extension.path} is a healsparse wide mask, whose bits may mark good pixels or bad ones; "
                "choose them with healsparse, and pass the map that results"
            )
        if extension.is_image:
            self.names = extension.names[:1]

    def _stored(self, name: str) -> Array:
        extension, own = self.extension, self.extension.own
        parts = extension.names if extension.is_image else [name]
        if own.get("BITPACK") == "TRUE":
            packed: Any = np.concatenate([extension.raw(part) for part in parts]).astype(np.uint8)
            return np.where(np.unpackbits(packed, bitorder="little"), 1.0, np.nan)
        values = np.concatenate([extension.values(part) for part in parts])
        primary = values if extension.is_image else extension.values(own.get("PRIMARY", name))
        sentinel = {"FALSE": 0.0, "TRUE": 1.0}.get(own.get("SENTINEL", ""), number_in(own.get("SENTINEL")))
        return np.where(
            np.isnan(primary) | (primary == sentinel) | (primary == np.float32(sentinel or np.nan)), np.nan, values
        )

    def sky(self, name: str) -> Array:
        offsets = self._coverage.raw(self._coverage.names[0]).astype(np.int64)
        block, stored = 12 * self.nside**2 // len(offsets), self._stored(name)
        starts = offsets + block * np.arange(len(offsets))
        if not block or len(stored) % block or np.any((starts < 0) | (starts >= len(stored)) | (starts % block > 0)):
            raise ValueError(
                f"{self.extension.path} is a damaged healsparse file: its two parts disagree; fetch it again"
            )
        sky = _blank_sky(self.nside, self.extension)
        sky.reshape(-1, block)[starts > 0] = stored.reshape(-1, block)[starts[starts > 0] // block]
        return sky


def _may_be_map(extension: Extension) -> bool:
    if not extension.is_image:
        return True
    projected = "CTYPE2" in extension.own or len(extension.shape) > 2
    stated = any(keyword in extension.header for keyword in _KEYWORDS)
    return not projected and (stated or (len(extension.shape) == 1 and is_map_length(extension.shape[0])))


def _refuse_other_products(extension: Extension) -> None:
    path, names = extension.path, extension.names
    if len(names) >= 3 and names[0].startswith("INDEX") and names[1].startswith("REAL") and names[2].startswith("IMAG"):
        raise ValueError(
            f"{path} holds harmonic coefficients, not a map; make one with healpy.alm2map(healpy.read_alm(path), nside)"
        )
    if "MOCVERS" in extension.own or extension.own.get("ORDERING") in ("NUNIQ", "RANGE") or names[0] == "UNIQ":
        raise ValueError(
            f"{path} is a multi-order coverage map (MOC); turn it into a map at the data's nside, as with mocpy's "
            "MOC.from_fits(path).contains_lonlat at the pixels' centres, and pass that array"
        )


def layouts_of(extensions: Sequence[Extension]) -> list[Layout]:
    """The extensions that may hold maps. Where some say that they do, only those."""
    if len(extensions) > 1 and extensions[0].own.get("PIXTYPE") == "HEALSPARSE":
        return [SparseLayout(*extensions[:2])]
    _refuse_other_products(extensions[0])
    possible = list(filter(_may_be_map, extensions))
    if not possible:
        first = extensions[0]
        raise ValueError(
            f"{first.path} is a FITS image of shape {first.shape}, not a HEALPix map; project it onto HEALPix"
        )
    return [Layout(extension) for extension in list(filter(_has_keywords, possible)) or possible]
