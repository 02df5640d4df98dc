"""The one way in for pixels, whether they come from an array, a file or a catalogue."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import nside_of
from almanac._base.errors import warn
from almanac._base.types import Array, PathLike
from almanac._base.units import factor_between, parse_unit, values_and_unit
from almanac._files.paths import Reference, references_in
from almanac._files.sky import SkyColumn, read_sky
from almanac._maps.frames import common_frame

Source = ArrayLike | PathLike | Sequence[Any]

# What a pixel that is marked as missing stands for, where that is not NaN.
_BLANKS = {"noise_std": np.inf, "noise_var": np.inf, "inv_var": 0.0}


@dataclass(frozen=True, eq=False)
class Pixels:
    """Values in RING order. The rest is None or empty where the source does not say."""

    values: Array  # a copy, which its reader may change
    frame: str | None = None
    unit: Any = None  # astropy's
    convention: str | None = None
    files: frozenset[Path] = frozenset()


def _to_ring(maps: Array, nested: bool) -> Array:
    if not nested or maps.ndim == 0 or not maps.size:
        return maps
    import healpy as hp

    nside = nside_of(maps.shape[-1], "a NESTED map")
    if nside & (nside - 1):
        raise ValueError(f"nside is {nside}, and NESTED order needs a power of two; this map can only be in RING order")
    return np.ascontiguousarray(maps[..., hp.ring2nest(nside, np.arange(maps.shape[-1]))])


def _is_nested(sky: SkyColumn, role: str, nest: bool | None) -> bool:
    if sky.ordering in ("RING", "NEST", "NESTED"):
        if role == "data" and nest is not None and bool(nest) == (sky.ordering == "RING"):
            warn(
                f"nest={nest} contradicts ORDERING = {sky.ordering!r} in {sky.path}. The header is followed, and nest "
                "serves only arrays and files without one. If the header is wrong, mend it or pass the map as an array"
            )
        return sky.ordering != "RING"
    if nest is None:
        found = f"ORDERING = {sky.ordering!r}" if sky.ordering else "no ORDERING keyword"
        raise ValueError(
            f"{sky.path} has {found}, so its pixel order is unknown; say which it is with Map.read(..., nest=True) "
            "or nest=False, or pass it as an array"
        )
    return nest


def _check_data_shape(shape: tuple[int, ...]) -> None:
    if len(shape) == 1 or (len(shape) == 2 and shape[0] == 2):
        return
    if len(shape) == 2 and shape[0] == 3:
        call = "for I, Q, U make two maps: [Map(data[0], ...), Map(data[1:], ...)]"
    elif len(shape) == 2 and shape[1] == 2:
        call = "transpose it: Map(data.T, ...)"
    else:
        call = "make a Map for each field: Map(data[0], ...)"
    raise ValueError(f"data has shape {shape}, but a Map is (npix,) for spin 0 or (2, npix) for spin 2; {call}")


def _joined(columns: Sequence[SkyColumn], role: str, nest: bool | None) -> Pixels:
    """Rows in the first one's unit."""
    conventions, units = {sky.convention for sky in columns} - {None}, [parse_unit(sky.unit) for sky in columns]
    if len({sky.values.size for sky in columns}) > 1 or len(conventions) > 1:
        found = " and ".join(f"{s.path} ({s.values.size} pixels, POLCCONV {s.convention})" for s in columns)
        raise ValueError(f"{role} comes from {found}; give files of one nside and one convention")
    frame = common_frame({f"{sky.name} in {sky.path}": sky.frame for sky in columns})
    unit, rows = next((unit for unit in units if unit is not None), None), []
    for sky, own in zip(columns, units, strict=True):
        factor = 1.0 if own is None or role == "templates" else factor_between(own, unit)
        if factor is None:
            raise ValueError(f"{role} has columns in {unit} and in {own} ({sky.name} in {sky.path}); name others")
        rows.append(_to_ring(sky.values, _is_nested(sky, role, nest)) * factor)
    values = rows[0] if len(rows) == 1 else np.array(rows)
    values[np.isnan(values)] = _BLANKS.get(role, np.nan)  # NaN is FITS's own marker
    return Pixels(values, frame, unit, next(iter(conventions), None), frozenset(sky.path.resolve() for sky in columns))


def read_pixels(references: Sequence[Reference], role: str, spin: int, nest: bool | None) -> Pixels:
    """Two files hold Q and U, and three QQ, QU and UU; but each file of templates holds a whole one."""
    wanted = ["P" if spin else "I"] * len(references)
    if spin and len(references) in (2, 3) and role != "templates":
        wanted = ["Q", "U"] if len(references) == 2 else ["Q", "QU", "U"]
    columns = [sky for part in zip(references, wanted, strict=True) for sky in read_sky(part[0], role, part[1])]
    return _joined(columns, role, nest)


def pixels_of(source: Source | Pixels, role: str, spin: int = 0, nest: bool | None = None) -> Pixels:
    """`role` is the argument's name. `nest` is the order of an array, or of a file that does not state its own."""
    if isinstance(source, Pixels):
        return source
    if references := references_in(source):
        return read_pixels(references, role, spin, nest)
    values, unit = values_and_unit(source, role, _BLANKS.get(role, np.nan))
    if role == "data":
        _check_data_shape(values.shape)
    return Pixels(_to_ring(values, bool(nest)), unit=unit)


def fractions_of(pixels: Pixels, role: str) -> Array:
    """The values of a mask or a footprint. A file's unit counts only if it is one such as per cent."""
    factor = 1.0 if pixels.unit is None else factor_between(pixels.unit, "")
    if factor is None and not pixels.files:
        raise ValueError(
            f"{role} is in {pixels.unit}, but must be a pure number; pass its plain values if they are right"
        )
    return pixels.values * (factor or 1.0)
