"""What smooths a map: its beam, and the pixel window."""

import os
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from almanac._base.arrays import with_nan
from almanac._base.checks import finite_number
from almanac._base.types import Array
from almanac._files.beams import read_beam
from almanac._maps.pixels import Source
from almanac._native import call


@dataclass(frozen=True, eq=False)
class Beam:
    table: Array | None = None  # B_l from l = 0
    fwhm_arcmin: float = 0.0  # of a Gaussian, where there is no table
    pixwin: bool = False


@lru_cache(maxsize=8)
def pixel_window(nside: int, lmax: int, spin: int) -> tuple[float, ...]:
    return tuple(call("healpix.window", {"nside": nside, "lmax": lmax, "spin": spin}))


def gaussian_beam(fwhm_arcmin: float, lmax: int, spin: int) -> Array:
    ell, variance = np.arange(lmax + 1), np.radians(fwhm_arcmin / 60) ** 2 / (8 * np.log(2))
    return np.asarray(np.exp(-0.5 * variance * (ell * (ell + 1) - spin**2)))


def _table_of(beam: Source, spin: int) -> Array:
    if isinstance(beam, str | os.PathLike):
        return read_beam(beam, spin)
    values = with_nan(beam, "beam")
    if values.ndim == 2 and values.shape[1] == 4:  # healpy.gauss_beam(pol=True): T, E, B, TE
        return values[:, spin // 2]
    if values.ndim != 1:
        raise ValueError(f"beam has shape {values.shape}; give one B_l for each l from 0, or use fwhm_arcmin")
    return values


def beam_of(beam: Source | None, fwhm_arcmin: float | None, pixwin: bool, spin: int) -> Beam:
    if beam is not None and fwhm_arcmin is not None:
        raise ValueError(f"both beam and fwhm_arcmin = {fwhm_arcmin} are given; give one, or their product as beam")
    width = 0.0 if fwhm_arcmin is None else finite_number("fwhm_arcmin", fwhm_arcmin)
    if width < 0:
        raise ValueError(f"fwhm_arcmin is {fwhm_arcmin}; a width cannot be negative")
    return Beam(None if beam is None else _table_of(beam, spin), width, bool(pixwin))
