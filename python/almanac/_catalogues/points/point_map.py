"""A map whose values are at points."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from almanac._base.coefficients import from_alm
from almanac._base.summary import Rows, counted
from almanac._base.types import Array, ComplexArray
from almanac._catalogues.points.noise import check_heavy_weights, far_power_at_points
from almanac._catalogues.points.power import PointPower
from almanac._catalogues.points.record import Points, nside_showing, reach_of
from almanac._catalogues.points.view import View
from almanac._maps.grid import Grid
from almanac._maps.pixel_map import PixelMap
from almanac._maps.record import FarPower, MapRecord, Residual
from almanac._maps.templates import TemplateFit

_SHORT_TAIL, _SLIGHT_LEAK = 128, 3e-4  # so many multipoles are enough, if so little of the noise leaks from beyond
_NUMBERS = ("lmax", "count", "chi2", "expected_chi2", "variance", "total_weight", "measured")
_OPTIONAL_NUMBERS = ("freedom", "concentration", "area")
_SUMS = ("weight_sums", "b", "images")
_FIT = ("template_coordinates", "template_products")


@dataclass(frozen=True, eq=False, kw_only=True)
class PointMap(MapRecord):
    """`MapRecord` says what each method is for."""

    ILL_CONDITIONED: ClassVar[tuple[str, ...]] = (
        "points",
        "far",
        "colatitudes",
        "weight_sums",
        "images",
        "signal",
        "structure",
        *_FIT,
    )
    ROUNDING = 1e-6

    points: Points
    coarse: Grid  # their weighted means

    @property
    def view(self) -> Grid:
        return self.coarse

    @property
    def area(self) -> float:
        return self.points.area or self.f_sky

    @property
    def count(self) -> int:
        return self.points.count

    @property
    def noise_power(self) -> float:
        """As the points see it, so with no allowance for a beam."""
        return 4 * np.pi * self.area / self.total_weight

    @property
    def true_lmax(self) -> int:
        return self.zoom.last(self.points.lmax)

    @property
    def resolution(self) -> str:
        return f"points to lmax={self.true_lmax}"

    @property
    def aliasing_nside(self) -> None:
        return None

    @property
    def shown_nside(self) -> int:
        return nside_showing(self.points.lmax)

    @property
    def usual_lmax(self) -> int:
        return self.points.lmax

    @property
    def view_lmax(self) -> int:
        """The view lacks the window of its pixels."""
        return self.coarse.nside // 2

    def check_lmax(self, lmax: int) -> None:
        if lmax > self.points.lmax:
            raise ValueError(
                f"lmax is {self.zoom.last(lmax)}, but the points of {self.label} were summed only for "
                f"lmax={self.true_lmax}; lower it, or make that map again with a higher one"
            )

    @property
    def total_weight(self) -> float:
        return self.points.total_weight

    @property
    def typical_variance(self) -> float:
        return self.points.variance

    def check_weights(self, lmin: int, lmax: int) -> None:
        check_heavy_weights(self, self.points, lmin, lmax)

    def diagonal_weights(self, leak: float) -> Array:
        return self.coarse.inv_var * self.points.scale(leak)

    def weights(self, leak: float = 0.0) -> Array:
        return self.diagonal_weights(leak)

    @property
    def template_span(self) -> ComplexArray:
        return self.points.images

    def template_fit(self, leak: float) -> TemplateFit | None:
        return self.points.fit and self.points.fit.scaled(self.points.scale(leak))

    @property
    def template_rows(self) -> ComplexArray:
        """Their images, for a unit of weight."""
        shapes = self.points.fit.shapes if self.points.fit else np.zeros((0, len(self.points.images)))
        return np.tensordot(shapes / self.total_weight, self.points.images, 1)

    def core_data(self, like: Self, reach: int, leak: float) -> Array:
        """b itself."""
        scale = like.points.scale(leak) * (like.total_weight / self.total_weight)
        return scale * from_alm(self.points.b, reach)

    def core_templates(self, reach: int, leak: float) -> Array:
        return np.asarray(np.sqrt(self.points.scale(leak)) * from_alm(self.points.images, reach))

    def core_rings(self, leak: float) -> tuple[dict[str, Any], Array]:
        points, scale = self.points, self.points.scale(leak)
        chi2 = points.chi2 - points.expected_chi2 + points.values  # so that the noise gives 1 for each value
        numbers = {"scale": scale, "chi2": scale * chi2, "count": points.values}
        return points.rings | numbers, points.weight_sums.view(np.float64)

    def outline(self) -> dict[str, int]:
        return {"images": len(self.points.images), "rings": len(self.points.colatitudes)}

    def reaches(self, lmax: int) -> range:
        return range(reach_of(lmax), self.points.reach + 1)

    def short_reach(self, lmax: int) -> int | None:
        reach = lmax + _SHORT_TAIL
        if reach >= min(reach_of(lmax), self.points.reach):
            return None
        leak = self.points.power.leak(lmax, reach, outline=True)
        return reach if leak <= _SLIGHT_LEAK * self.points.variance else None

    def residual(self, lmax: int, reach: int) -> Residual:
        return Residual(leaked=self.points.power.leak(lmax, reach) / self.points.variance)

    def far_power(self, lmax: int, reach: int, residual: Residual) -> FarPower:
        return far_power_at_points(self, self.points, lmax, reach)

    def far_noise(self, reach: int) -> FarPower:
        return FarPower()

    def folded_power(self, lmax: int, reach: int) -> Array:
        return np.zeros(lmax + 1)

    def stored_arrays(self) -> dict[str, Array]:
        points = self.points
        sums = {name: np.ascontiguousarray(getattr(points, name)).view(np.float64) for name in _SUMS}
        spectra = {"signal": points.power.signal, "structure": points.power.structure}
        fit = dict(zip(_FIT, (points.fit.coordinates, points.fit.products), strict=True)) if points.fit else {}
        return {"colatitudes": points.colatitudes, **sums, **spectra, **fit}

    def stored_entries(self) -> dict[str, Any]:
        numbers = {name: getattr(self.points, name) for name in _NUMBERS + _OPTIONAL_NUMBERS}
        return {"points": numbers | {"scatter": self.points.power.scatter, "single": self.points.single}}

    @property
    def store_fault(self) -> str | None:
        """Stores that lack the points' area are from a release that scaled each block's weights alone."""
        if self.points.area:
            return None
        return (
            "if a catalogue has over 15 million rows, the release that began this store weighed them wrongly, and only "
            "a new estimate mends that"
        )

    def summary(self) -> tuple[str, Rows]:
        source = "measured" if self.points.measured else "stated"
        return f"Map {self.label}: spin {self.spin}, at points, up to lmax {self.true_lmax}", [
            ("kept", f"{counted(self.count, 'point')} (f_sky about {self.true_area:.3g})"),
            ("noise", f"{source}, with the power {self.noise_power / self.zoom.factor**2:.4g}"),
            ("marginalised", self.marginalised),
            *[("patch", str(self.zoom))] * self.zoom.is_patch,
        ]


def described_by(blank: PixelMap, view: View) -> dict[str, Any]:
    """The fields of a `PointMap` that come from its options, which a map with no data holds, and from its view."""
    data, inv_var = view.maps()
    options = {name: getattr(blank, name) for name in ("name", "beam", "dipole", "shear", "frame", "unit", "zoom")}
    coarse = Grid(data=data, inv_var=inv_var, templates=blank.templates, dipole=blank.dipole)
    return options | {"coarse": coarse, "from_catalogue": True}


def stored_points(arrays: Mapping[str, Array], numbers: Mapping[str, Any], dipole: bool) -> Points:
    """From what `stored_arrays` and `stored_entries` gave."""
    singles = {"weight_sums"} if numbers.get("single") else set()
    sums: dict[str, Any] = {name: arrays[name].view(np.complex64 if name in singles else complex) for name in _SUMS}
    power = PointPower(arrays["signal"], arrays["structure"], numbers["scatter"])
    given = {"freedom": numbers["count"] * len(sums["b"])}
    given |= {name: numbers[name] for name in _NUMBERS + _OPTIONAL_NUMBERS if name in numbers}
    fit = TemplateFit(arrays[_FIT[0]], arrays[_FIT[1]], dipole) if _FIT[0] in arrays else None
    return Points(colatitudes=arrays["colatitudes"], power=power, fit=fit, **sums, **given)
