"""An estimate, described once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from almanac._base.types import Array, BoolArray
from almanac._maps.faults import Faults
from almanac._model.aliasing import Aliasing, aliasing_of
from almanac._model.record import ModelRecord
from almanac._model.symmetric import by_band, mapped_covariance
from almanac._quadratic.fiducial.spectra import Fiducial
from almanac._quadratic.fiducial.windows import Windows


@dataclass(frozen=True, eq=False)
class TemplateResponse:
    """For each of the model's templates."""

    std: Array  # of its amplitude; infinite if the data cannot tell it from the others
    whiteners: Array  # (template, range, range): from its scores to unit normals, or to zeros


@dataclass(frozen=True, eq=False)
class Response:
    """All that does not depend on the data. θ is in orthonormal coordinates of the fiducial's bases."""

    fiducial: Fiducial
    gain: Array  # (spectrum, band, spectrum, any band): from the core's sums to θ
    windows: Windows
    total: Array  # (spectrum, band): θ of the fiducial's signal and noise together
    covariance: Array  # of θ, with what the probes left uncertain in the total
    f_sky: float  # the least effective one
    templates: TemplateResponse | None = None

    def departure(self, power: Array) -> Array:
        """θ of the data less the total, from the power of the filtered data."""
        return np.asarray(np.tensordot(self.gain, self.fiducial.summed(power)) - self.total)

    @property
    def fiducial_cl(self) -> Array:
        """(spectrum, l), from l = 2 to lmax."""
        return self.fiducial.cl[:, : self.fiducial.model.lmax - 1]

    @cached_property
    def expected(self) -> Array:
        """The fiducial's band powers."""
        return np.asarray(np.einsum("sbl,sl->sb", self.windows.own, self.fiducial_cl))

    @property
    def bases(self) -> Array:
        return self.fiducial.bases[self.fiducial.shown]

    @cached_property
    def to_values(self) -> Array:
        """For `by_band`, from θ to band powers."""
        return np.asarray(self.fiducial.pairs.congruences(self.bases) / self.fiducial.pairs.lengths)

    @cached_property
    def from_values(self) -> Array:
        return np.asarray(np.linalg.inv(self.to_values))

    @cached_property
    def covariance_of_values(self) -> Array:
        return mapped_covariance(self.to_values, self.covariance)


@dataclass(frozen=True)
class Cost:
    solves: int
    unconverged: int
    applications: float  # of H, with those that are cut counted by their price
    seconds: float


@dataclass(frozen=True, eq=False)
class EstimateRecord:
    """Its arrays hold every spectrum and band of the model, kept or not."""

    response: Response
    departure: Array  # (spectrum, band)
    kept: BoolArray  # (spectrum, band): a run of bands in each, or none
    seed: int
    cost: Cost
    fiducial_warning: str | None = None  # about its smoothing
    applied: tuple[Faults, ...] = ()  # those of each map, if the data are not the model's own
    leak_warning: str | None = None  # about their hidden bands
    templates: Array | None = None  # (template, 2): the amplitude and the χ² of its scores; NaN if they are not known
    added: Array | None = None  # to the covariance of the values, by the user

    @property
    def model(self) -> ModelRecord:
        return self.response.fiducial.model

    @property
    def fiducial_cl(self) -> Array:
        return self.response.fiducial_cl

    @property
    def faults(self) -> tuple[Faults, ...]:
        """Of each map of the data."""
        return self.applied or tuple(observed.faults for observed in self.model.maps)

    @property
    def expected(self) -> Array:
        return self.response.expected

    @cached_property
    def true_windows(self) -> Array:
        """(spectrum, band, l), from l = 0."""
        return self.model.zoom.shared_out(np.pad(self.response.windows.own, ((0, 0), (0, 0), (2, 0))))

    @cached_property
    def values(self) -> Array:
        """(spectrum, band). What the fiducial leaks between spectra is taken out, so each needs only its own window."""
        return np.asarray(self.expected + by_band(self.response.to_values, self.departure))

    @cached_property
    def fiducial_totals(self) -> Array:
        """Each component's signal and noise through its windows, shaped (component, band)."""
        variances = self.response.fiducial.variances[:, : self.model.lmax - 1]
        return np.asarray(np.einsum("cbl,cl->cb", self.response.windows.own[self.model.autos], variances))

    @cached_property
    def covariance(self) -> Array:
        gaussian = self.response.covariance_of_values
        return gaussian if self.added is None else gaussian + self.added

    @property
    def covariance_of_departure(self) -> Array:
        if self.added is None:
            return self.response.covariance
        return self.response.covariance + mapped_covariance(self.response.from_values, self.added)

    @cached_property
    def errors(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.covariance)).reshape(self.kept.shape))

    @property
    def span(self) -> slice:
        """The bands from the first that is kept to the last."""
        first, last = np.flatnonzero(self.kept.any(axis=0))[[0, -1]].tolist()
        return slice(first, last + 1)

    def regression(self, wanted: BoolArray) -> Array:
        """Σ_wk Σ_kk⁻¹: the mean departures of the wanted band powers, for given ones of those that are kept."""
        errors, kept, wanted = self.errors.ravel(), self.kept.ravel(), wanted.ravel()
        correlation = self.covariance[kept] / errors[kept, None] / errors
        return np.asarray(
            np.linalg.solve(correlation[:, kept], correlation[:, wanted]).T * errors[wanted, None] / errors[kept]
        )

    @cached_property
    def completed(self) -> "EstimateRecord":
        """With what is not kept replaced by its mean given the rest, so that nothing made from it depends on that."""
        if self.kept.all():
            return self
        to_values, left_out = self.response.to_values, ~self.kept
        departures, change = by_band(to_values, self.departure), np.zeros(self.kept.shape)
        change[left_out] = self.regression(left_out) @ departures[self.kept] - departures[left_out]
        return replace(self, departure=self.departure + by_band(self.response.from_values, change))

    @cached_property
    def aliasing(self) -> Aliasing:
        """The signal is the fiducial's, raised where the data clearly have more."""
        autos = self.model.autos
        floor, pairs = (
            self.model.by_multipole(self.values[autos] - 2 * self.errors[autos]),
            self.response.fiducial.pairs,
        )
        lacking = np.maximum(floor - self.fiducial_cl[autos], 0)[pairs.rows] * (pairs.rows == pairs.columns)[:, None]
        return aliasing_of(self.model, self.fiducial_cl + lacking)

    def aliasing_warning(self) -> str | None:
        return self.aliasing.warning(self.aliasing.affected @ self.kept)


def all_measured(model: ModelRecord) -> BoolArray:
    return np.outer(model.measured, np.ones(len(model.ell), bool))
