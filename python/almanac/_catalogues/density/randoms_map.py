"""A map of points that are randoms, and what their own noise does to it. docs/method.md has the derivation.

The randoms have a share κ of the shot noise, and make H a noisy picture of the selection. Let v be the variance of the
Wiener-filtered field at a point, and g that of what the filter misses. Then the data act as if

    the signal were multiplied by   β = 1/(1 − κg/(1 + κv))
    the noise were multiplied by    β(1 + κv)
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from almanac._base.coefficients import from_alm
from almanac._base.errors import warn
from almanac._base.summary import Rows, counted, percent
from almanac._base.types import Array, ComplexArray
from almanac._catalogues.points.point_map import PointMap
from almanac._maps.record import FarPower, Residual

_DOUBT = 0.1  # of the correction, which rests on a rough spectrum and on the mean depth
_TOLERATED = 0.3  # σ, of all the bands together
_MOST_LEVERAGE = 0.3  # κg; beyond this the field at each random is fitted too well for the correction to hold


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomsMap(PointMap):
    """`MapRecord` says what each method is for. Its `points` are the randoms, and its b has the galaxies too."""

    ILL_CONDITIONED = (*PointMap.ILL_CONDITIONED, "shuffles")

    galaxies: int
    shuffles: ComplexArray  # each is the b of the randoms alone, with signs that depend only on their positions

    @property
    def randoms_share(self) -> float:
        """κ"""
        return 1 / self.points.variance

    @property
    def resolution(self) -> str:
        return f"randoms to lmax={self.true_lmax}"

    def _filtered_variances(self, reach: int) -> tuple[float, float]:
        """v and g, from the rough spectrum."""
        signal, modes = np.maximum(self.points.power.signal[2 : reach + 1], 0), 2 * np.arange(2, reach + 1) + 1
        whole = max(float(modes @ self.points.power.signal[2 : reach + 1]) / (4 * np.pi), 0.0)
        noise = self.noise_power * (1 + self.randoms_share * whole)
        found = min(float(modes @ (signal**2 / (signal + noise))) / (4 * np.pi), whole)
        return found, whole - found

    def _far_power(self, reach: int, scattered: float) -> FarPower:
        share, (found, missed) = self.randoms_share, self._filtered_variances(reach)
        if share * missed > _MOST_LEVERAGE:
            raise ValueError(
                f"the {self.count:,} randoms of {self.label} are too few for a field whose variance is "
                f"{found + missed:.2g} up to l = {self.zoom.last(reach)}; give more randoms, or lower lmax"
            )
        gain = 1 / (1 - share * missed / (1 + share * found))
        leak = scattered + (gain * (1 + share * found) - 1) * self.points.variance
        scale = self.points.scale(leak)
        # So that χ² has the mean of 1 for each value, once the field has taken out its own part.
        excess = (scale - 1) * self.count - scale * self.total_weight * gain**2 * (found + missed)
        return FarPower(leak, excess, gain)

    def far_power(self, lmax: int, reach: int, residual: Residual) -> FarPower:
        """Counts do not alias, so only holes and uneven weights bring in power from beyond the reach."""
        return self._far_power(reach, self.points.power.leak(lmax, reach))

    def far_noise(self, reach: int) -> FarPower:
        return self._far_power(reach, 0.0)

    def noise_shares(self, lmin: int, lmax: int) -> Array:
        """N/(C + N), roughly, for each multipole."""
        return self.noise_power / (self.noise_power + np.maximum(self.points.power.signal[lmin : lmax + 1], 0))

    def check_weights(self, lmin: int, lmax: int) -> None:
        modes = self.area * (2 * np.arange(lmin, lmax + 1) + 1) @ self.noise_shares(lmin, lmax) ** 2
        added = self.randoms_share * sum(self._filtered_variances(lmax))
        if (doubt := _DOUBT * added * np.sqrt(modes / 2)) > _TOLERATED:
            warn(
                f"{self.label} has too few randoms for so strongly clustered a field: their noise times the field adds "
                f"{percent(added)} to its shot noise. That is allowed for, but only to about {doubt:.1f}σ of all its "
                f"bands together. Give {math.ceil(1.2 * doubt / _TOLERATED)} times as many, or lower lmax"
            )

    def core_shuffles(self, reach: int, leak: float) -> Array:
        """Each row as `core_data` is."""
        return self.points.scale(leak) * from_alm(self.shuffles[:, 0], reach)

    def stored_arrays(self) -> dict[str, Array]:
        return super().stored_arrays() | {"shuffles": np.ascontiguousarray(self.shuffles).view(np.float64)}

    def stored_entries(self) -> dict[str, Any]:
        return super().stored_entries() | {"galaxies": self.galaxies}

    def summary(self) -> tuple[str, Rows]:
        power = self.noise_power / self.zoom.factor**2
        return f"Map {self.label}: spin 0, from randoms, up to lmax {self.true_lmax}", [
            (
                "kept",
                f"{self.galaxies:,} galaxies and {counted(self.count, 'random')} (f_sky about {self.true_area:.3g})",
            ),
            ("noise", f"shot, with the power {power:.4g}; {percent(self.randoms_share)} is the randoms'"),
            ("marginalised", self.marginalised),
            *[("patch", str(self.zoom))] * self.zoom.is_patch,
        ]
