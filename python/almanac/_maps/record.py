"""A map, described once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from almanac._base.checks import nside_of
from almanac._base.types import Array, BoolArray
from almanac._maps.beam import Beam, gaussian_beam, pixel_window
from almanac._maps.faults import Faults
from almanac._maps.masks import in_every_row
from almanac._maps.noise import inverse_of, split_weights
from almanac._maps.point_record import Points, nside_showing
from almanac._maps.repeats import Sketch

_FAINTEST = 1e-4  # of a beam above lmax, as a fraction of its value there
_FILTERED = 1e-6  # stands for zero below lmin. The free power there then rises to take up what a filter left.


@dataclass(frozen=True, eq=False)
class MapRecord:
    """Its arrays are read-only, in RING order and the "cosmo" convention, and zero where masked."""

    name: str | None
    data: Array  # (npix,) or (2, npix)
    inv_var: Array  # one map, or one for each of Q and U
    templates: Array  # (count, *data.shape)
    beam: Beam
    dipole: bool  # the monopole and dipole are marginalised
    shear: bool
    frame: str | None = None
    unit: Any = None  # astropy's, after any scaling
    missing: int = 0  # pixels that came without data
    inv_qu: Array | None = None  # the QU entry of each pixel's inverse covariance, whose diagonal is then inv_var
    noise_cl: Array | None = None  # (1, l) or (2, l), for E and B: isotropic noise, from l = 0
    from_catalogue: bool = False
    sketch: Sketch | None = None  # of that catalogue; stores do not keep it
    points: Points | None = None  # if there are any, the pixels above are only a coarse view of them
    measured_noise: bool = False  # from the data, so that other data of the same survey give somewhat other weights
    rows_mark: float | None = None  # it tells apart catalogues whose positions or weights differ
    faults: Faults = ()

    def __post_init__(self) -> None:
        for array in self.data, self.inv_var, self.templates, self.mask:
            array.flags.writeable = False

    @cached_property
    def mask(self) -> BoolArray:
        return in_every_row(self.inv_var > 0)

    @property
    def nside(self) -> int:
        return nside_of(self.data.shape[-1], "data")

    @property
    def shown_nside(self) -> int:
        """That of its posterior maps."""
        return nside_showing(self.points.lmax) if self.points else self.nside

    @property
    def spin(self) -> int:
        return 2 * (self.data.ndim - 1)

    @property
    def f_sky(self) -> float:
        """Of its pixels. A view of points blurs a small field, but so do the multipoles that it serves."""
        return float(self.mask.mean())

    @property
    def area(self) -> float:
        """The share of the sky that was observed."""
        return self.points.area if self.points and self.points.area else self.f_sky

    @property
    def label(self) -> str:
        return self.name or ("P" if self.spin else "T")

    def covariance(self) -> Array:
        """Of each pixel's own noise: one map, two for Q and U, or QQ, QU and UU. Masked pixels have 1."""
        diagonal = np.where(self.mask, self.inv_var, 1)
        return 1 / diagonal if self.inv_qu is None else inverse_of(np.array([diagonal[0], self.inv_qu, diagonal[1]]))

    def full_covariance(self) -> Array:
        """For spin 2 always as QQ, QU and UU."""
        rows = np.atleast_2d(self.covariance())
        return rows[0] if not self.spin else rows if len(rows) == 3 else np.array([rows[0], 0 * rows[0], rows[-1]])

    def variances(self) -> Array:
        return self.covariance() if self.inv_qu is None else self.covariance()[::2]

    def with_covariance(self, covariance: Array, kept: BoolArray) -> "MapRecord":
        """`covariance` is shaped as `full_covariance` gives it."""
        inv_var, inv_qu = split_weights(kept * (inverse_of(covariance) if self.spin else 1 / covariance))
        return replace(self, inv_var=inv_var, inv_qu=inv_qu)

    def diagonal_weights(self, further_variance: float) -> Array:
        """`inv_var`, with some white noise added to each pixel or point."""
        if self.points:
            return self.inv_var * self.points.scale(further_variance)
        return self.inv_var / (1 + further_variance * self.inv_var) if further_variance else self.inv_var

    def weights(self, further_variance: float = 0.0) -> Array:
        """As the core takes them, with some white noise added."""
        if self.inv_qu is None:
            return self.diagonal_weights(further_variance)
        return inverse_of(self.covariance() + further_variance * np.array([[1], [0], [1]])) * self.mask

    def noise_spectra(self, lmax: int) -> Array:
        """`noise_cl` from l = 0 to lmax, and zero beyond its end. It has no rows if the map has none."""
        given = np.zeros((0, 0)) if self.noise_cl is None else self.noise_cl[:, : lmax + 1]
        return np.pad(given, ((0, 0), (0, lmax + 1 - given.shape[1])))

    def transfer_beyond(self, lmax: int, reach: int, lmin: int = 2) -> Array:
        """`transfer`, carried on to `reach`. Where the beam ends or all but vanishes, it keeps its last value."""
        own, end = self.transfer(lmax, lmin), reach if self.beam.table is None else min(reach, len(self.beam.table) - 1)
        further = self._smoothing(end)[lmax + 1 :] if end > lmax else own[:0]
        usable = np.logical_and.accumulate(np.isfinite(further) & (further > _FAINTEST * own[-1]))
        joined = np.concatenate([own, further[usable]])
        return np.pad(joined, (0, reach + 1 - len(joined)), "edge")

    def _smoothing(self, lmax: int) -> Array:
        beam = self.beam
        product = (
            gaussian_beam(beam.fwhm_arcmin, lmax, self.spin) if beam.table is None else beam.table[: lmax + 1].copy()
        )
        if beam.pixwin:
            product *= pixel_window(self.nside, lmax, self.spin)
        if beam.sampled_at:
            product[2:] /= pixel_window(beam.sampled_at, lmax, self.spin)[2:]
        return product

    def transfer(self, lmax: int, lmin: int = 2) -> Array:
        """Beam times pixel window from l = 0, with ones below l = 2. Below lmin a filter may have made it zero."""
        if self.beam.table is not None and len(self.beam.table) <= lmax:
            raise ValueError(
                f"the beam of {self.label} ends at l = {len(self.beam.table) - 1}, below lmax = {lmax}; "
                "give a longer beam, or lower lmax"
            )
        transfer = self._smoothing(lmax)
        transfer[:2] = 1
        bad = lmin + np.flatnonzero(~((transfer > 1e-100) & np.isfinite(transfer))[lmin:])
        if bad.size and bad[-1] == lmin + bad.size - 1 < lmax and not transfer[bad].any():
            raise ValueError(
                f"the beam of {self.label} is 0 below l = {bad[-1] + 1}, as if a filter had removed those multipoles; "
                f"give the Model lmin={bad[-1] + 1} or more"
            )
        if bad.size:
            raise ValueError(
                f"the beam of {self.label} is {transfer[bad[0]]:g} at l = {bad[0]}, and must be positive up to "
                f"lmax = {lmax}; set lmax below {bad[0]}, or mend the beam"
            )
        transfer[2:lmin] = np.maximum(np.nan_to_num(transfer[2:lmin], posinf=0), _FILTERED * transfer[lmin])
        return transfer
