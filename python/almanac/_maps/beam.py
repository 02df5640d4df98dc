"""What smooths a map: its beam, and the pixel window."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from almanac._base.checks import finite_number
from almanac._base.errors import warn
from almanac._base.types import Array
from almanac._base.units import values_in
from almanac._files.beams import beam_in, is_axis, read_beam
from almanac._files.layouts import is_map_length
from almanac._files.paths import references_in
from almanac._files.text import NumberTable
from almanac._maps.pixels import Source
from almanac._native import call

_USUAL_PEAK = (0.8, 1.25)  # beyond this a beam gets a warning
_POSSIBLE_PEAK = (0.05, 10.0)  # and beyond this it is in other units, such as steradians or per cent
_MOST_COLUMNS = 32


@dataclass(frozen=True, eq=False)
class Beam:
    table: Array | None = None  # B_l from l = 0
    fwhm_arcmin: float = 0.0  # of a Gaussian, where there is no table
    pixwin: bool = False
    sampled_at: int = 0  # the nside of point samples that were averaged: its window is divided out

    def continued(self, ell: Array) -> Array:
        """Roughly, at any l, without the pixel window. A table goes on as a Gaussian through its last value."""
        if self.table is None:
            return np.asarray(np.exp(-((ell * np.radians(self.fwhm_arcmin / 60)) ** 2) / (16 * np.log(2))))
        table = np.abs(np.nan_to_num(self.table))
        beyond = table.max() * (table[-1] / table.max()) ** np.maximum(ell / (len(table) - 1), 1) ** 2
        return np.where(ell < len(table) - 1, np.interp(ell, np.arange(len(table)), table), beyond)

    def equals(self, other: "Beam") -> bool:
        tables = [np.zeros(0) if beam.table is None else beam.table[2:] for beam in (self, other)]
        settings = {(beam.fwhm_arcmin, beam.pixwin, beam.sampled_at) for beam in (self, other)}
        return len(settings) == 1 and np.array_equal(tables[0], tables[1], equal_nan=True)


@lru_cache(maxsize=8)
def pixel_window(nside: int, lmax: int, spin: int) -> tuple[float, ...]:
    return tuple(call("healpix.window", {"nside": nside, "lmax": lmax, "spin": spin}))


def gaussian_beam(fwhm_arcmin: float, lmax: int, spin: int) -> Array:
    ell, variance = np.arange(lmax + 1), np.radians(fwhm_arcmin / 60) ** 2 / (8 * np.log(2))
    return np.asarray(np.exp(-0.5 * variance * (ell * (ell + 1) - spin**2)))


def _table_of(beam: Source, spin: int) -> Array:
    if len(references := references_in(beam)) > 1:
        raise ValueError(f"beam is {len(references)} files, but a map has one beam; give one, or their product")
    if references:
        return read_beam(references[0], spin)
    values = values_in(beam, "beam", "")
    if values.ndim == 2 and len(values) > 2 and 0 < values.shape[1] <= min(_MOST_COLUMNS, len(values) + 1):
        return beam_in(NumberTable("beam", values, [""] * values.shape[1]), spin)
    if values.ndim != 1:
        raise ValueError(f"beam has shape {values.shape}; give one B_l for each l from 0, or use fwhm_arcmin")
    return values


def _checked(beam: Array, nside: int) -> Array:
    """Refuse what cannot be a beam. Far above the map's multipoles a measured one may be noise."""
    used = beam[2 : 2 * nside + 1]
    used = used[np.isfinite(used)]
    if len(used) < 3:
        return beam
    start = f"the beam starts {', '.join(f'{value:.4g}' for value in used[:3])} at l = 2"
    if is_axis(beam[np.isfinite(beam)]):
        raise ValueError(f"{start} and rises steadily, as l or an angle does; give the column of B_l")
    steps = np.abs(np.diff(used))
    if steps.sum() > 3 * np.ptp(used) and np.median(steps) > 0.01 * np.abs(used).max():
        if used.min() <= 0 or is_map_length(len(beam)):
            raise ValueError(f"{start} and jumps about, as a map does; give the table of B_l")
        warn(f"{start} and jumps about, which the spectra will do too; if it is a noisy measurement, smooth it")
    return beam


def _normalised(beam: Array) -> Array:
    known = np.flatnonzero(np.isfinite(beam) & (beam != 0))
    if not known.size:
        return beam
    ell, first = known[0], beam[known[0]]
    peak = beam[known].max() if first < 1 else first  # filtering may have taken the largest scales
    if _USUAL_PEAK[0] <= first <= _USUAL_PEAK[1] or _USUAL_PEAK[0] <= peak <= _USUAL_PEAK[1] or peak < 0:
        return beam
    found = f"the beam is {first:.4g} at l = {ell}, not 1"
    if _POSSIBLE_PEAK[0] < peak < _POSSIBLE_PEAK[1]:
        warn(f"{found}, and is used as it is. Unless that is a gain or a filter, divide it by B_0")
        return beam
    if first < 0.5 * beam[known].max():
        raise ValueError(
            f"{found}, and rises to {beam[known].max():.4g}, so it cannot be B_l; check the file and column"
        )
    warn(f"{found}, so it has been divided by that. To silence this, divide it by B_0 yourself")
    return np.asarray(beam / first)


def beam_of(beam: Source | None, fwhm_arcmin: float | None, pixwin: bool, spin: int, nside: int) -> Beam:
    if beam is not None and fwhm_arcmin is not None:
        raise ValueError(f"both beam and fwhm_arcmin = {fwhm_arcmin} are given; give one, or their product as beam")
    if hasattr(fwhm_arcmin, "unit"):
        fwhm_arcmin = values_in(fwhm_arcmin, "fwhm_arcmin", "arcmin").item()
    width = 0.0 if fwhm_arcmin is None else finite_number("fwhm_arcmin", fwhm_arcmin)
    if width < 0:
        raise ValueError(f"fwhm_arcmin is {fwhm_arcmin}; a width cannot be negative")
    return Beam(None if beam is None else _normalised(_checked(_table_of(beam, spin), nside)), width, bool(pixwin))
