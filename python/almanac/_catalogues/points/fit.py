"""What a fit of all the multipoles up to some reach leaves of the values at points, beyond their noise.

The fit is a Wiener filter whose prior C lies well above both the signal and the noise. With λ the eigenvalues of
C^½ H C^½, it takes Σ λ/(1 + λ) + Σ λ/(1 + λ)² out of the noise's χ², less a small part of the second sum that the
signal puts back. One fit of a made-up sky with no noise measures both sums.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from almanac._base.coefficients import power_of, up_to
from almanac._base.machine import thread_count
from almanac._base.threads import runs, side_by_side
from almanac._base.types import Array, ComplexArray
from almanac._catalogues.points.record import Points, nside_showing
from almanac._maps.wiener import smoothed
from almanac._native import Handle, call

_GENEROSITY = 4  # of the prior, over the signal
_LEAST_STEPS, _MOST_STEPS = 8, 600
_SETTLED = 0.3  # a fit ends when the last half of its steps lowered χ² by less than so many times its chance scatter
_PIECE_LENGTH = 1 << 14  # of a vector, for one task
_ROUNDING = 1e-8  # of the χ² of the data themselves


class Leftover(NamedTuple):
    """As a white variance at each point."""

    variance: float
    error: float


class _Misfit(NamedTuple):
    chi2: float
    prior: float  # aᵀC⁻¹a
    unsettled: float  # about how much further their sum would fall


class _Filter:
    """Vectors are healpy's alm, shaped (component, alm)."""

    def __init__(self, points: Points, reach: int, f_sky: float) -> None:
        import healpy as hp

        spin, (ell, order) = 2 * len(points.b) - 2, hp.Alm.getlm(reach)
        field = {"nside": nside_showing(reach), "lmax": reach, "spin": spin, "threads": thread_count(None)}
        rings = points.rings | {"precision": "single" if points.single else "double"}  # safe by the same test
        sums = points.weight_sums.view(np.float64)
        self._operator = Handle(call("transform.new", field | rings, sums), sums)
        self.b, self._images = up_to(points.b, reach), up_to(points.images, reach)
        self._twice, self._freedom = 1 + (order > 0), points.freedom
        self._pieces = runs(len(order), _PIECE_LENGTH)
        depth = points.total_weight / (4 * np.pi * f_sky)  # one over the noise power
        signal_to_noise = _GENEROSITY * np.maximum(smoothed(power_of(self.b)) / (depth * f_sky) - 1, 1)[:, ell]
        self._deviation, self._diagonal = np.sqrt(signal_to_noise / depth) * (ell >= spin), 1 + signal_to_noise

    def _inner_of(self, first: ComplexArray, second: ComplexArray, piece: slice) -> float:
        """The vectors are that piece alone."""
        return float(np.sum(self._twice[piece] * (first.conj() * second).real))

    def _inner(self, first: ComplexArray, second: ComplexArray) -> float:
        return sum(side_by_side(lambda piece: self._inner_of(first[:, piece], second[:, piece], piece), self._pieces))

    def _times_h(self, alm: ComplexArray) -> ComplexArray:
        alm, image = np.ascontiguousarray(alm), np.empty(alm.shape, complex)
        self._operator.call("transform.apply", None, image.view(np.float64), alm.view(np.float64))
        for template in self._images:
            image -= self._inner(template, alm) * template
        return image

    def made_up(self, rng: np.random.Generator) -> tuple[ComplexArray, float]:
        """b and χ² of a sky that is drawn from the prior, with coefficients of ±1, and has no noise."""
        real, imaginary = rng.choice([-1.0, 1.0], (2, *self.b.shape))
        sky = self._deviation * (real + 1j * imaginary * (self._twice - 1)) / np.sqrt(self._twice)
        b = self._times_h(sky)
        return b, self._inner(sky, b)

    def misfit(self, b: ComplexArray, chi2: float) -> _Misfit:
        """Conjugate gradients on (I + C^½ H C^½) x = C^½ b. `chi2` is that of an empty sky."""
        residual = self._deviation * b
        x, direction, pushed = np.zeros((3, *b.shape), complex)  # pushed is C^½ times the direction

        def turn(kept: float, piece: slice) -> None:
            direction[:, piece] = residual[:, piece] / self._diagonal[:, piece] + kept * direction[:, piece]
            pushed[:, piece] = self._deviation[:, piece] * direction[:, piece]

        def curvature(image: ComplexArray, piece: slice) -> float:
            image[:, piece] = direction[:, piece] + self._deviation[:, piece] * image[:, piece]
            return self._inner_of(direction[:, piece], image[:, piece], piece)

        def advance(image: ComplexArray, length: float, piece: slice) -> float:
            x[:, piece] += length * direction[:, piece]
            residual[:, piece] -= length * image[:, piece]
            return self._inner_of(residual[:, piece], residual[:, piece] / self._diagonal[:, piece], piece)

        size, before, falls = self._inner(residual, residual / self._diagonal), np.inf, list[float]()
        while size > 0 and len(falls) < _MOST_STEPS:
            side_by_side(partial(turn, size / before), self._pieces)
            image = self._times_h(pushed)
            length = size / sum(side_by_side(partial(curvature, image), self._pieces))
            falls.append(length * size)
            before, size = size, sum(side_by_side(partial(advance, image, length), self._pieces))
            scatter = np.sqrt(2 / self._freedom) * max(chi2 - sum(falls), self._freedom)
            if len(falls) >= _LEAST_STEPS and sum(falls[len(falls) // 2 :]) < _SETTLED * scatter:
                break
        prior = self._inner(x, x)
        return _Misfit(chi2 - sum(falls) - prior, prior, sum(falls[len(falls) // 2 :]))


def fitted_leftover(points: Points, reach: int, f_sky: float) -> Leftover:
    wiener = _Filter(points, reach, f_sky)
    data, probe = wiener.misfit(wiener.b, points.chi2), wiener.misfit(*wiener.made_up(np.random.default_rng(0)))
    first_sum, second_sum = probe.chi2 + probe.prior, probe.chi2
    taken = first_sum + (1 - 0.5 / _GENEROSITY) * second_sum + len(points.images)

    # A measured noise came from these very squares, so their chance scatter cancels.
    chance = 0 if points.measured else 2 * points.expected_chi2**2 / points.freedom
    doubt = second_sum / _GENEROSITY + data.unsettled + probe.unsettled + _ROUNDING * points.chi2
    # Where the weights are not each row's own 1/σ² and few rows carry them, the noise's covariance is only roughly H.
    doubt += 0.5 * taken**2 * max(1 / points.freedom - 1 / points.values, 0)
    error = np.sqrt(chance + 2 * taken * (1 + points.measured) + doubt**2)
    response = len(points.b) * points.total_weight - taken / points.variance  # of χ², to a unit of white variance
    if response <= 0:
        return Leftover(0.0, np.inf)
    return Leftover((data.chi2 - points.expected_chi2 + taken) / response, float(error / response))


def rough_leftover(points: Points, reach: int, f_sky: float) -> tuple[Leftover, float]:
    """With the rough spectrum in place of a fit; and by how much that may be off, which is much if it is red."""
    weight, below = len(points.b) * points.total_weight, points.power.variance_below(reach)
    signal: Array = points.power.signal[: reach + 1]
    sample_variance = 2 * (2 * np.arange(reach + 1) + 1) @ signal**2 / (len(points.b) * f_sky) / (4 * np.pi) ** 2
    doubt = float(np.sqrt(sample_variance)) + 0.02 * abs(below)
    chance = points.expected_chi2 * np.sqrt(2 / points.freedom) / weight
    excess = (points.chi2 - points.expected_chi2) / weight - below
    return Leftover(excess, float(np.hypot(chance, doubt))), doubt
