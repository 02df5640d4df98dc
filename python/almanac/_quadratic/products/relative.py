"""The data's power over the fiducial's, signal and noise together. Errors scale with it."""

from dataclasses import dataclass

import numpy as np

from almanac._base.types import Array
from almanac._model.symmetric import by_band, mapped_covariance, on_eigenvalues
from almanac._quadratic.products.record import EstimateRecord

_LEAST_TOTAL = 0.1  # of the basis's own; strongly coupled bands can leave the total indefinite


@dataclass(frozen=True, eq=False)
class Relative:
    """X = I + K (C − fiducial) Kᵀ is a band's total power over the fiducial's."""

    scales: Array  # K, shaped (band, n, n)
    excess: Array  # X − I of the data
    covariance: Array  # of its orthonormal coordinates

    @property
    def modes(self) -> Array:
        """By band: those of a full sky whose typical error is the same."""
        return np.asarray(2 / np.diag(self.covariance).reshape(-1, len(self.scales)).mean(axis=0))


def relative(estimate: EstimateRecord) -> Relative:
    """Of the band powers that are kept."""
    response, pairs = estimate.response, estimate.response.fiducial.pairs
    inverse = on_eigenvalues(lambda x: np.maximum(x, _LEAST_TOTAL) ** -0.5, pairs.from_coordinates(response.total))
    maps = pairs.congruences(inverse)
    excess = pairs.from_coordinates(by_band(maps, estimate.completed.departure))
    return Relative(
        inverse @ np.linalg.inv(response.bases), excess, mapped_covariance(maps, estimate.covariance_of_departure)
    )
