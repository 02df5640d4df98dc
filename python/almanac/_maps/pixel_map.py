"""A map whose values are in pixels."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from almanac._base.errors import warn
from almanac._base.summary import Rows, counted
from almanac._base.types import Array
from almanac._maps.far_power import far_power, known_residual, residual_beyond
from almanac._maps.grid import Grid
from almanac._maps.noise import inverse_of
from almanac._maps.pixel_scale import folded_power
from almanac._maps.record import FarPower, MapRecord, Residual
from almanac._maps.templates import TemplateFit, fit_pixels


@dataclass(frozen=True, eq=False, kw_only=True)
class PixelMap(Grid, MapRecord):
    """`MapRecord` says what each method is for."""

    missing: int = 0  # pixels that came without data

    @property
    def view(self) -> Grid:
        return self

    @property
    def area(self) -> float:
        return self.f_sky

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.mask))

    @property
    def resolution(self) -> str:
        return f"nside {self.nside}"

    @property
    def aliasing_nside(self) -> int | None:
        return self.nside

    @property
    def shown_nside(self) -> int:
        return self.nside

    @property
    def usual_lmax(self) -> int:
        return 2 * self.nside

    @property
    def view_lmax(self) -> int:
        return 2 * self.nside

    def check_lmax(self, lmax: int) -> None:
        if lmax > 4 * self.nside:
            raise ValueError(
                f"lmax is {lmax}, above 4·nside = {4 * self.nside}; lower it, or use maps with finer pixels"
            )
        if lmax > 3 * self.nside - 1:
            warn(
                f"lmax is {lmax}, above 3·nside − 1 = {3 * self.nside - 1}, so the top multipoles are not separately "
                "measured; keep them only to absorb power, or lower lmax"
            )

    @property
    def total_weight(self) -> float:
        return float(self.inv_var.sum())

    @property
    def typical_variance(self) -> float:
        return float(1 / self.inv_var[..., self.mask].mean())

    @property
    def poisson_variance(self) -> float:
        """A pixel with a mean of λ galaxies adds 2 + 1/λ to the variance of χ², not 2."""
        counts_galaxies = self.from_catalogue and not self.spin
        return float(np.sum(1 / self.inv_var[self.mask])) if counts_galaxies else 0.0

    def diagonal_weights(self, leak: float) -> Array:
        return self.inv_var / (1 + leak * self.inv_var) if leak else self.inv_var

    def weights(self, leak: float = 0.0) -> Array:
        if self.inv_qu is None:
            return self.diagonal_weights(leak)
        return inverse_of(self.covariance() + leak * np.array([[1], [0], [1]])) * self.mask

    @property
    def template_span(self) -> Array:
        return self.templates

    def template_fit(self, leak: float) -> TemplateFit:
        return fit_pixels(self, self.weights(leak))

    @property
    def template_rows(self) -> Array:
        return self.templates

    def core_data(self, like: Self, reach: int, leak: float) -> Array:
        """The pixels, from which the core makes b."""
        return np.ascontiguousarray(self.data)

    def core_templates(self, reach: int, leak: float) -> Array:
        return self.templates

    def core_rings(self, leak: float) -> tuple[None, Array]:
        return None, np.zeros(0)

    def outline(self) -> dict[str, int]:
        weight_maps = self.inv_var.size // self.mask.size + (self.inv_qu is not None)
        templates = len(self.templates)
        return {"images": templates + 4 * self.dipole, "templates": templates, "weightMaps": weight_maps}

    def reaches(self, lmax: int) -> range:
        return range(lmax, 16 * self.nside + 1)  # the transforms go no further

    def residual(self, lmax: int, reach: int) -> Residual:
        return residual_beyond(self, min(reach, 4 * self.nside))

    def far_power(self, lmax: int, reach: int, residual: Residual) -> FarPower:
        return far_power(self, reach, residual)

    def far_noise(self, reach: int) -> FarPower:
        return far_power(self, reach, known_residual(self, self.noise_cl, reach))

    def folded_power(self, lmax: int, reach: int) -> Array:
        return folded_power(self, lmax, reach)

    def stored_arrays(self) -> dict[str, Array]:
        return {} if self.inv_qu is None else {"inv_qu": self.inv_qu}

    def stored_entries(self) -> dict[str, Any]:
        return {"points": None}

    def summary(self) -> tuple[str, Rows]:
        noise = self.variances()[..., self.mask] ** 0.5
        low, high = noise.min(), noise.max()
        level = f"{low:.4g} a pixel" if low == high else f"{low:.4g} to {high:.4g} a pixel"
        further = ["correlated between Q and U"] * (self.inv_qu is not None)
        further += ["with isotropic noise on top"] * (self.noise_cl is not None)
        table, width = self.beam.table, self.beam.fwhm_arcmin
        beam = ["tabulated"] * (table is not None) + [f"Gaussian, {width:g}′"] * (width > 0)
        return f"Map {self.label}: spin {self.spin}, nside {self.nside}", [
            ("kept", f"{self.count:,} of {self.mask.size:,} pixels (f_sky {self.f_sky:.3f})"),
            ("missing", f"{counted(self.missing, 'pixel')} UNSEEN, NaN or infinite"),
            ("noise", ", ".join([level, *further])),
            ("beam", " × ".join(beam + ["pixel window"] * self.beam.pixwin) or "none"),
            ("marginalised", self.marginalised),
        ]
