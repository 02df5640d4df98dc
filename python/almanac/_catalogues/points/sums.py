"""Fourier sums over points: all that fields of a given degree can tell of them.

Carried over the poles, the order m of such a field is a series in cos kθ for even m and in sin kθ for odd m. So values
v at points enter only through the folded sums Σ v · (cos or sin)(kθ) · exp(−i m φ).

They come from a non-uniform FFT with the kernel of Barnett, Magland & af Klinteberg (2019, SIAM J. Sci. Comput. 41,
C479). Every block of rows is spread onto the same grid, which is real and covers the sphere once, and that is
transformed at the end.
"""

from collections.abc import Sequence

import numpy as np

from almanac._base.machine import thread_count
from almanac._base.threads import runs, side_by_side
from almanac._base.types import Array, ComplexArray
from almanac._catalogues.points.rings import RingPairs
from almanac._native import call

_TAPS = 16  # as in the core
_MARGIN = _TAPS // 2
_TERMS = 16  # of each tap's polynomial
_FINE_BELOW = 600  # degrees; above this, a grid twice as fine as the sums would cost more than it gains
_RINGS_AT_ONCE, _ORDERS_AT_ONCE = 16, 32


def oversampling(degree: int) -> float:
    """The sums are then good to about 1e-13, or to 1e-9."""
    return 2.0 if degree < _FINE_BELOW else 1.25


def _kernel(offsets: Array, degree: int) -> Array:
    """`offsets` are in nodes."""
    beta = 0.97 * np.pi * _TAPS * (1 - 0.5 / oversampling(degree))
    return np.asarray(np.exp(beta * (np.sqrt(1 - (offsets / _MARGIN) ** 2) - 1)))


def _tap_polynomials(degree: int) -> Array:
    """Shaped (power, tap), as the core's `catalogue.Grid` has them."""
    t = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)[:, None]  # Chebyshev's nodes
    values = _kernel(np.arange(_TAPS) - _MARGIN + (1 - t) / 2, degree)
    return np.asarray(np.linalg.solve(t ** np.arange(_TERMS), values))


def _gains(degree: int, rings: int) -> Array:
    """By frequency: they undo the spreading."""
    nodes, weights = np.polynomial.legendre.leggauss(4 * _TAPS)
    waves = np.cos(np.outer(np.arange(degree + 1) * np.pi / rings, _MARGIN * nodes))
    return np.asarray(1 / np.sum(waves * (_MARGIN * weights * _kernel(_MARGIN * nodes, degree)), axis=1))


class PointSums:
    """Of several real columns, for 0 ≤ k, m ≤ degree."""

    def __init__(self, columns: int, degree: int) -> None:
        from scipy.fft import next_fast_len

        self._degree, self._rings = degree, next_fast_len(max(int(oversampling(degree) * (degree + 1)), _TAPS))
        self._grids = {column: np.zeros((self._rings + _TAPS, 2 * self._rings + _TAPS)) for column in range(columns)}
        self._polynomials, self._gains = _tap_polynomials(degree).ravel().tolist(), _gains(degree, self._rings)

    def add(self, theta: Array, phi: Array, columns: Sequence[Array]) -> None:
        """Any columns after those that are given are zero."""
        grid = {"rings": self._rings, "kernel": self._polynomials, "threads": thread_count(None)}
        call("catalogue.spread", grid, *list(self._grids.values())[: len(columns)], theta, phi, *columns)

    def _along_rings(self, grid: Array) -> ComplexArray:
        """The sums over each ring's nodes, in the grid's own memory."""
        from scipy.fft import rfft

        orders = np.arange(self._degree + 1)
        modes = grid.view(complex)[:, : len(orders)]
        factors = self._gains * np.exp(-0.5j * np.pi * orders / self._rings)  # the first node is half a step from 0

        def transform(rings: slice) -> None:
            own = grid[rings]
            if own.any():  # memory that has never been written takes no room
                own[:, _MARGIN:_TAPS] += own[:, -_MARGIN:]
                own[:, -_TAPS:-_MARGIN] += own[:, :_MARGIN]
                np.multiply(rfft(own[:, _MARGIN:-_MARGIN])[:, : len(orders)], factors, out=modes[rings])

        side_by_side(transform, runs(len(grid), _RINGS_AT_ONCE))
        return modes

    def _folded(self, modes: ComplexArray, odd: bool) -> Array:
        """Of some orders that are all even or all odd. It is shaped (k, order), and viewed as real."""
        from scipy.fft import dct, dst

        values, sign = np.ascontiguousarray(modes).view(np.float64), -1 if odd else 1
        inner = values[_MARGIN:-_MARGIN]
        inner[:_MARGIN] += sign * values[:_MARGIN][::-1]
        inner[-_MARGIN:] += sign * values[-_MARGIN:][::-1]
        series, folded = (dst if odd else dct)(inner, axis=0), np.zeros((self._degree + 1, values.shape[1]))
        np.multiply(series[: self._degree + 1 - odd], self._gains[odd:, None] / 2, out=folded[odd:])
        return folded

    def take(self, column: int, rings: RingPairs) -> ComplexArray:
        """Shaped (ring, 2, m): north plus south, and north less south. The column's grid is given up."""
        modes = self._along_rings(self._grids.pop(column))
        found = np.empty((len(rings.colatitudes), 2, self._degree + 1), complex)

        def solve(orders: slice) -> None:
            for first in range(orders.start, min(orders.start + 2, orders.stop)):
                alike, odd = slice(first, orders.stop, 2), bool(first % 2)
                found[..., alike] = rings.sums(self._folded(modes[:, alike], odd), odd).view(complex)

        side_by_side(solve, runs(self._degree + 1, _ORDERS_AT_ONCE))
        return found


def bytes_needed(columns: int, reach: int) -> float:
    """The grids of the values and of the weights, and one field's sums on rings, with its coefficients."""
    grids = 16 * (columns * oversampling(reach) ** 2 + 4 * oversampling(2 * reach) ** 2)
    return (grids + 64.0 + 8 * columns) * reach**2
