"""A model's spectra as symmetric matrices over its components."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from almanac._base.types import Array, IntArray, Pair


@dataclass(frozen=True, eq=False)
class Pairs:
    """Where each free spectrum lies in the lower triangle. Spectra are shaped (spectrum, k), and matrices (k, n, n)."""

    rows: IntArray
    columns: IntArray

    @classmethod
    def of(cls, components: Sequence[str], spectra: Sequence[Pair]) -> "Pairs":
        columns, rows = np.array([[components.index(name) for name in pair] for pair in spectra]).T
        return cls(rows, columns)

    @cached_property
    def lengths(self) -> Array:
        """A column of factors that make the spectra orthonormal coordinates of the matrices."""
        return np.where(self.rows == self.columns, 1, np.sqrt(2))[:, None]

    def matrices(self, spectra: Array) -> Array:
        n = self.rows.max() + 1
        full = np.zeros((spectra.shape[1], n, n))
        full[:, self.rows, self.columns] = full[:, self.columns, self.rows] = spectra.T
        return full

    def spectra(self, matrices: Array) -> Array:
        return np.ascontiguousarray(matrices[:, self.rows, self.columns].T)

    def from_coordinates(self, coordinates: Array) -> Array:
        return self.matrices(coordinates / self.lengths)

    def coordinates(self, matrices: Array) -> Array:
        return self.spectra(matrices) * self.lengths

    def congruences(self, factors: Array) -> Array:
        """For each factor A, the matrix (spectrum, spectrum) that takes the coordinates of X to those of A X Aᵀ."""
        a, b, k, m = self.rows[:, None], self.columns[:, None], self.rows, self.columns
        both = factors[:, a, k] * factors[:, b, m] + factors[:, a, m] * factors[:, b, k]
        return np.asarray(both * self.lengths * self.lengths.T / 2)


def sandwiched(outer: Array, inner: Array) -> Array:
    return np.asarray(outer @ inner @ outer.swapaxes(-1, -2))


def on_eigenvalues(function: Callable[[Array], Array], matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2))


def by_band(maps: Array, values: Array) -> Array:
    """Apply each band's map (band, spectrum, spectrum) to values shaped (spectrum, band, ...)."""
    flat = values.reshape(*values.shape[:2], -1).swapaxes(0, 1)
    return np.asarray((maps @ flat).swapaxes(0, 1).reshape(maps.shape[1], *values.shape[1:]))


def mapped_covariance(maps: Array, covariance: Array) -> Array:
    """That of the values which `by_band` gives. Both are ordered by spectrum and then by band."""
    for _ in range(2):
        covariance = by_band(maps, covariance.reshape(maps.shape[2], len(maps), -1)).reshape(-1, covariance.shape[1]).T
    return np.asarray((covariance + covariance.T) / 2)
