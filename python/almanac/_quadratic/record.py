"""An estimate, described once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from almanac._base.types import Array
from almanac._model.aliasing import Aliasing, aliasing_of
from almanac._model.record import ModelRecord
from almanac._model.symmetric import by_band, mapped_covariance
from almanac._quadratic.fiducial import Fiducial
from almanac._quadratic.windows import Windows


@dataclass(frozen=True, eq=False)
class Response:
    """All that does not depend on the data. θ is in orthonormal coordinates of the fiducial's bases."""

    fiducial: Fiducial
    gain: Array  # (spectrum, band, spectrum, any band): from the core's sums to θ
    windows: Windows
    total: Array  # (spectrum, band): θ of the fiducial's signal and noise together
    covariance: Array  # of θ, with what the probes left uncertain in the total
    f_sky: float  # the least effective one


@dataclass(frozen=True, eq=False)
class EstimateRecord:
    response: Response
    departure: Array  # (spectrum, band): θ of the data, less the total
    seed: int
    solves: int
    seconds: float
    problems: tuple[str, ...] = ()

    @property
    def model(self) -> ModelRecord:
        return self.response.fiducial.model

    @property
    def fiducial_cl(self) -> Array:
        """(spectrum, l), from l = 2 to lmax."""
        return self.response.fiducial.cl[:, : self.model.lmax - 1]

    @property
    def bases(self) -> Array:
        return self.response.fiducial.bases[: len(self.model.ell)]

    @cached_property
    def _to_values(self) -> Array:
        pairs = self.response.fiducial.pairs
        return np.asarray(pairs.congruences(self.bases) / pairs.lengths)

    @cached_property
    def values(self) -> Array:
        """(spectrum, band). What the fiducial leaks between spectra is taken out, so each needs only its own window."""
        expected = np.einsum("sbl,sl->sb", self.response.windows.own, self.fiducial_cl)
        return np.asarray(expected + by_band(self._to_values, self.departure))

    @cached_property
    def covariance(self) -> Array:
        return mapped_covariance(self._to_values, self.response.covariance)

    @cached_property
    def aliasing(self) -> Aliasing:
        """The signal is the fiducial's, raised where the data clearly have more."""
        autos = [self.model.spectrum_index((name, name)) for name in self.model.components]
        floor, pairs = (
            self.model.by_multipole(self.values[autos] - 2 * self.errors[autos]),
            self.response.fiducial.pairs,
        )
        lacking = np.maximum(floor - self.fiducial_cl[autos], 0)[pairs.rows] * (pairs.rows == pairs.columns)[:, None]
        return aliasing_of(self.model, self.fiducial_cl + lacking)

    @cached_property
    def errors(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.covariance)).reshape(self.values.shape))
