"""All that is kept of values at points. Its size does not depend on their number."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from almanac._base.precision import safe_precision
from almanac._base.types import Array, ComplexArray
from almanac._catalogues.points.power import PointPower
from almanac._maps.templates import TemplateFit

_LEAN_FROM = 600  # reach; below it the sums take little room


def reach_of(lmax: int) -> int:
    """It must pass lmax by the width of the footprint's couplings."""
    return lmax + max(lmax // 4, min(max(lmax, 8), 64))


def reach_of_sums(lmax: int) -> int:
    """Where that is cheap, the sums go further, in case a strong signal needs it."""
    return max(reach_of(lmax), lmax + min(lmax, 128))


def nside_showing(lmax: int) -> int:
    """That of the posterior maps: the least power of two that holds lmax."""
    return 1 << max((lmax // 3).bit_length(), 1)


@dataclass(frozen=True, eq=False)
class Points:
    """The weights w are inverse variances. Coefficients are healpy's alm up to the reach, shaped (component, alm)."""

    lmax: int
    colatitudes: Array
    weight_sums: NDArray[np.complexfloating[Any, Any]]  # as `PointSums.take` gives them, to the order 2·reach
    b: ComplexArray  # Σ conj(Y) w d, with the templates projected out
    images: ComplexArray  # Σ conj(Y) w t of each orthonormal template
    count: int
    chi2: float  # Σ w d², with the templates projected out
    expected_chi2: float  # of the noise alone; not the number of values, unless each weight is its own row's
    variance: float  # Σw/Σw², that of a typical point
    total_weight: float
    measured: bool  # the noise was measured, and holds the signal beyond the reach
    power: PointPower
    freedom: float  # of a χ² with the relative variance that the noise gives to chi2
    concentration: float = 0.0  # of the weights, as `WeightScale` has it
    area: float = 0.0  # the share of the sky that they cover; 0 in a store that does not say
    fit: TemplateFit | None = None  # in the basis of the images; None in a store that does not say

    @property
    def reach(self) -> int:
        return int(self.weight_sums.shape[-1]) // 2

    @property
    def values(self) -> int:
        return self.count * len(self.b)

    @property
    def single(self) -> bool:
        """Whether the weights' sums are in single precision."""
        return self.weight_sums.dtype == np.complex64

    @property
    def rings(self) -> dict[str, Any]:
        """What the core must know of the weights' sums, whose memory it takes as float64."""
        return {"colatitudes": self.colatitudes.tolist(), "single": self.single}

    def lean(self) -> "Points":
        """With the weights' sums in single precision, if they are large and that is safe. It needs the area."""
        signal_to_noise = self.power.signal[: self.reach + 1].max() * self.total_weight / (4 * np.pi * self.area)
        in_range = 1e-15 < self.total_weight < 1e30
        if self.reach < _LEAN_FROM or safe_precision(signal_to_noise) == "double" or not in_range:
            return self
        return replace(self, weight_sums=self.weight_sums.astype(np.complex64))

    def scale(self, further_variance: float) -> float:
        """The factor on the weights that allows for more noise."""
        return self.variance / (self.variance + further_variance)
