"""The factor s that makes inverse variances of a catalogue's weights w: s = Σw/Σw²σ², over each region.

That keeps the user's weights, and gives each region its noise power. It rests on sums over all the rows of each NESTED
pixel, so neither their order nor their division into blocks plays a part. Ratio sums are those that `local_ratio`
takes, with x = wσ².
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from almanac._base.types import Array
from almanac._catalogues.local_weights import local_ratio, non_negative_fit
from almanac._catalogues.points.view import Moment

_LEAST_FOR_WEIGHTS, _LEAST_FOR_SCATTER = 50, 2000  # rows in a cell over which each is followed
_MOSTLY_SHARED = 0.9  # of the rows, those that have company in their pixel; with fewer, its mean is no use
_ROUNDING = 1e-12  # of a pixel's squares, in their scatter about its mean
_POWERS_OF_WEIGHT = np.array([[0], [1], [2], [2], [3], [4]])  # in each of the ratio sums


@dataclass(frozen=True, eq=False)
class WeightScale:
    factors: Array  # s, by pixel
    concentration: float  # Σ(w²σ²)²/(Σw²σ²)² − Σw²/(Σw)², once scaled; zero if each weight is its row's own 1/σ²


def _scale_of(sums: Array, least_rows: int) -> WeightScale:
    factors = 1 / local_ratio(sums, least_rows)
    _, weights, noise, squared_weights, _, squared_noise = np.sum(sums * factors**_POWERS_OF_WEIGHT, axis=1)
    return WeightScale(factors, float(squared_noise / noise**2 - squared_weights / weights**2))


class StatedScatter:
    """Each row's σ² is given, in the column with that number. Column 0 has the weights."""

    def __init__(self, pixels: int, column: int) -> None:
        self._sums, self._column = np.zeros((6, pixels)), column

    def moments(self) -> list[Moment]:
        w, x = (0,), (0, self._column)
        return list(zip(self._sums, [(), w, w + x, w + w, w + w + x, w + x + w + x], strict=True))

    def scale(self) -> WeightScale:
        return _scale_of(self._sums, _LEAST_FOR_WEIGHTS)


class MeasuredScatter:
    """A row's σ² is read from q, half the squared offset of its shape e from its pixel's mean μ.

    That leaves out most of the signal. μ is known only at the end, but q = a·z, with z = (1, e₁, e₂, |e|²) from the row
    and a = (|μ|², −2μ₁, −2μ₂, 1)/2 from the pixel. So the moments of z give those of q.
    """

    _PAIRS = tuple(combinations_with_replacement(range(4), 2))

    def __init__(self, pixels: int) -> None:
        self._linear = np.zeros((4, 4, pixels))  # Σ wᵏ z, for k from 0 to 3
        self._quadratic = np.zeros((len(self._PAIRS), pixels))  # Σ w⁴ z_i z_j

    def moments(self) -> list[Moment]:
        """The columns are w, e₁, e₂ and |e|²."""
        w, z = (0,), [(), (1,), (2,), (3,)]
        linear = [(self._linear[power, i], w * power + z[i]) for power in range(4) for i in range(4)]
        return linear + [
            (total, w * 4 + z[i] + z[j]) for total, (i, j) in zip(self._quadratic, self._PAIRS, strict=True)
        ]

    def _coefficients(self) -> Array:
        """a, shaped (4, pixel), with the factor n/(n − 1) for a mean of n rows. A lone row gets the mean q of all."""
        rows, (weights, *totals) = self._linear[0, 0], self._linear[1, :3]
        shared = rows[rows > 1].sum() >= _MOSTLY_SHARED * rows.sum()
        means = np.array(totals) / np.where(weights > 0, weights, 1) if shared else np.zeros((2, len(rows)))
        coefficients = np.array([np.sum(means**2, axis=0), *(-2 * means), np.ones(len(rows))]) / 2
        squares = np.sum(coefficients * self._linear[0], axis=0)
        coefficients[:, squares <= _ROUNDING * self._linear[0, 3]] = 0
        if shared:
            typical = np.sum(coefficients * self._linear[0]) / rows.sum()
            coefficients *= rows / np.maximum(rows - 1, 1)
            coefficients[0, rows == 1] = typical
        return coefficients

    def scale(self) -> WeightScale:
        """σ² is first taken as α + β/w, so that s hardly depends on the shapes unless their scatter departs from it."""
        a = self._coefficients()
        count, w1, w2, w3, w4 = *self._linear[:, 0], self._quadratic[0]
        _, w1q, w2q, w3q = np.einsum("ip,kip->kp", a, self._linear)
        w4qq = np.zeros(len(count))
        for total, (i, j) in zip(self._quadratic, self._PAIRS, strict=True):
            w4qq += (1 if i == j else 2) * a[i] * a[j] * total
        if not w2q.any():
            return WeightScale(np.ones(len(count)), 0.0)

        gram = np.array([[w2.sum(), w1.sum()], [w1.sum(), count.sum()]])
        alpha, beta = non_negative_fit(gram, np.array([w2q.sum(), w1q.sum()]))  # of w·q by x = αw + β
        wwxx = alpha**2 * w4 + 2 * alpha * beta * w3 + beta**2 * w2
        fitted = np.array([count, w1, alpha * w2 + beta * w1, w2, alpha * w3 + beta * w2, wwxx])
        first = _scale_of(fitted, _LEAST_FOR_WEIGHTS)

        seen = np.array([count, w1, w2q, w2, w3q, w4qq]) * first.factors**_POWERS_OF_WEIGHT
        return WeightScale(first.factors / local_ratio(seen, _LEAST_FOR_SCATTER), first.concentration)
