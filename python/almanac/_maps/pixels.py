"""The one way in for pixels, whether they come from an array, a file or a catalogue."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.arrays import with_nan
from almanac._base.checks import nside_of
from almanac._base.types import Array, PathLike
from almanac._files.sky import SkyFile, read_sky


@dataclass(frozen=True, eq=False)
class Pixels:
    """Values in RING order, with NaN where missing. The rest is None where the source does not say."""

    values: Array  # a copy, which its reader may change
    frame: str | None = None
    unit: str | None = None
    convention: str | None = None


Source = ArrayLike | PathLike


def _to_ring(maps: Array, nested: bool) -> Array:
    if not nested or maps.ndim == 0 or not maps.size:
        return maps
    import healpy as hp

    nside = nside_of(maps.shape[-1], "a NESTED map")
    if nside & (nside - 1):
        raise ValueError(f"nside is {nside}, and NESTED order needs a power of two; this map can only be in RING order")
    return np.ascontiguousarray(maps[..., hp.ring2nest(nside, np.arange(maps.shape[-1]))])


def _is_nested(sky: SkyFile, nest: bool | None) -> bool:
    if sky.ordering in ("RING", "NEST", "NESTED"):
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


def pixels_of(source: Source | Pixels, what: str, nest: bool | None, fields: Sequence[int | str] = (0,)) -> Pixels:
    """`nest` is the order of an array, or of a file that does not state its own; `fields` are a file's columns."""
    if isinstance(source, Pixels):
        return source
    if isinstance(source, str | os.PathLike):
        sky = read_sky(source, fields)
        maps = _to_ring(sky.maps, _is_nested(sky, nest))
        return Pixels(maps[0] if len(maps) == 1 else maps, sky.frame, sky.unit, sky.convention)
    values, unit = with_nan(source, what), getattr(source, "unit", None)
    if what == "data":
        _check_data_shape(values.shape)
    return Pixels(_to_ring(values, bool(nest)), unit=None if unit is None else str(unit))


def common_frame(frames: dict[str, str | None]) -> str | None:
    """The one coordinate system of those inputs that state theirs."""
    known = {what: frame for what, frame in frames.items() if frame}
    if len(set(known.values())) > 1:
        found = ", ".join(f"{what} is {frame}" for what, frame in known.items())
        raise ValueError(f"the COORDSYS keywords differ: {found}; rotate them into one system with healpy.Rotator")
    return next(iter(known.values()), None)
