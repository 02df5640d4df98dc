"""Values in HEALPix pixels, with their noise."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from almanac._base.checks import nside_of
from almanac._base.types import Array, BoolArray
from almanac._maps.masks import in_every_row
from almanac._maps.noise import inverse_of, split_weights


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    """Its arrays are read-only, in RING order and the "cosmo" convention, and zero where masked."""

    data: Array  # (npix,) or (2, npix)
    inv_var: Array  # one map, or one for each of Q and U
    templates: Array  # (count, *data.shape)
    dipole: bool  # the monopole and dipole are templates too
    inv_qu: Array | None = None  # the QU entry of each pixel's inverse covariance, whose diagonal is then inv_var

    def __post_init__(self) -> None:
        for array in self.data, self.inv_var, self.templates, self.mask:
            array.flags.writeable = False

    @cached_property
    def mask(self) -> BoolArray:
        return in_every_row(self.inv_var > 0)

    @property
    def nside(self) -> int:
        return nside_of(self.data.shape[-1], "data")

    def covariance(self) -> Array:
        """Of each pixel's own noise: one map, two for Q and U, or QQ, QU and UU. Masked pixels have 1."""
        diagonal = np.where(self.mask, self.inv_var, 1)
        return 1 / diagonal if self.inv_qu is None else inverse_of(np.array([diagonal[0], self.inv_qu, diagonal[1]]))

    @property
    def spin(self) -> int:
        return 2 * (self.data.ndim - 1)

    def full_covariance(self) -> Array:
        """For spin 2 always as QQ, QU and UU."""
        rows = np.atleast_2d(self.covariance())
        return rows[0] if not self.spin else rows if len(rows) == 3 else np.array([rows[0], 0 * rows[0], rows[-1]])

    def variances(self) -> Array:
        return self.covariance() if self.inv_qu is None else self.covariance()[::2]

    def with_covariance(self, covariance: Array, kept: BoolArray) -> Self:
        """`covariance` is shaped as `full_covariance` gives it."""
        inv_var, inv_qu = split_weights(kept * (inverse_of(covariance) if self.spin else 1 / covariance))
        return replace(self, inv_var=inv_var, inv_qu=inv_qu)
