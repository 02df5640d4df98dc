"""A map, described once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from almanac._base.checks import nside_of
from almanac._base.types import Array, BoolArray
from almanac._maps.beam import Beam, gaussian_beam, pixel_window
from almanac._maps.masks import in_every_row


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
    def spin(self) -> int:
        return 2 * (self.data.ndim - 1)

    @property
    def f_sky(self) -> float:
        return float(self.mask.mean())

    @property
    def label(self) -> str:
        return self.name or ("P" if self.spin else "T")

    def transfer(self, lmax: int) -> Array:
        """Beam times pixel window from l = 0, with ones below l = 2."""
        transfer = gaussian_beam(self.beam.fwhm_arcmin, lmax, self.spin)
        if self.beam.table is not None:
            if len(self.beam.table) <= lmax:
                raise ValueError(
                    f"the beam of {self.label} ends at l = {len(self.beam.table) - 1}, below lmax = {lmax}; "
                    "give a longer beam, or lower lmax"
                )
            transfer = self.beam.table[: lmax + 1].copy()
        if self.beam.pixwin:
            transfer *= pixel_window(self.nside, lmax, self.spin)
        if self.beam.sampled_at:
            transfer[2:] /= pixel_window(self.beam.sampled_at, lmax, self.spin)[2:]
        transfer[:2] = 1
        bad = np.flatnonzero(~((transfer > 1e-100) & np.isfinite(transfer)))
        if bad.size:
            raise ValueError(
                f"the beam of {self.label} is {transfer[bad[0]]:g} at l = {bad[0]}, and must be positive up to "
                f"lmax = {lmax}; set lmax below {bad[0]}, or mend the beam"
            )
        return transfer

    def all_templates(self) -> Array:
        if not self.dipole:
            return self.templates
        import healpy as hp

        npix = self.data.size
        return np.vstack([np.ones(npix), *hp.pix2vec(self.nside, np.arange(npix)), *self.templates])
