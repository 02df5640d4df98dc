"""Fourier sums over points: all that fields of a given degree can tell of them.

Carried over the poles, the order m of such a field is a series in cos kθ for even m and in sin kθ for odd m. So values
v at points enter only through the folded sums Σ v · (cos or sin)(kθ) · exp(−i m φ), which are shaped (m, k).
"""

import numpy as np

from almanac._base.types import Array, ComplexArray

_FINE_BELOW = 600  # degrees; above this, a grid twice as fine as the sums would cost more than it gains


def nufft_options(degree: int) -> dict[str, float]:
    """One thread keeps the order of the sums, and so their last digits."""
    precision = {"eps": 1e-12, "upsampfac": 2.0} if degree < _FINE_BELOW else {"eps": 1e-9, "upsampfac": 1.25}
    return precision | {"nthreads": 1}


def _transform(theta: Array, phi: Array, values: ComplexArray, degree: int, orders: int) -> ComplexArray:
    """Over `orders` values of m, centred on zero."""
    import finufft

    return np.asarray(finufft.nufft2d1(phi, theta, values, (orders, 2 * degree + 1), isign=-1, **nufft_options(degree)))


def _add_folded(total: ComplexArray, sums: ComplexArray, first_order: int) -> None:
    degree = total.shape[1] - 1
    for order, (row, whole) in enumerate(zip(total, sums, strict=True), first_order):
        up, down = whole[degree:], whole[degree::-1]
        row += (up - down) * 0.5j if order % 2 else (up + down) * 0.5


class WeightSums:
    """Of one real column, for 0 ≤ k, m ≤ degree."""

    def __init__(self, degree: int) -> None:
        self.folded = np.zeros((degree + 1, degree + 1), complex)

    def add(self, theta: Array, phi: Array, weights: Array) -> None:
        orders = len(self.folded)
        turned = weights * np.exp(-1j * (orders // 2) * phi)  # so that the transform's first order is m = 0
        _add_folded(self.folded, _transform(theta, phi, turned, orders - 1, orders), 0)


class ValueSums:
    """Of several real columns, which go through the transform two at a time."""

    def __init__(self, columns: int, degree: int) -> None:
        self._degree = degree
        self._pairs = np.zeros(((columns + 1) // 2, 2 * degree + 1, degree + 1), complex)

    def add(self, theta: Array, phi: Array, weights: Array, columns: Array) -> None:
        """Any columns after those that are given are zero."""
        for number, total in enumerate(self._pairs[: (len(columns) + 1) // 2]):
            real, *imaginary = columns[2 * number : 2 * number + 2]
            values = weights * (real + 1j * (imaginary[0] if imaginary else 0))
            _add_folded(total, _transform(theta, phi, values, self._degree, len(total)), -self._degree)

    def folded(self, column: int) -> ComplexArray:
        both = self._pairs[column // 2]
        up, down = both[self._degree :], both[self._degree :: -1].conj()
        return np.asarray((up - down) / 2j if column % 2 else (up + down) / 2)


def bytes_needed(columns: int, reach: int) -> float:
    """The sums, and one transform of the weights with its fine grid."""
    return 16.0 * reach**2 * (4 + 2 * ((columns + 1) // 2) + 8 + 8 * 1.25**2)
