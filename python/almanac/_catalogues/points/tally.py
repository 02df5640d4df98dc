"""Running sums over the blocks of a catalogue, and the record that they make.

With weights w, data d less their fitted templates, and n components in each row:

    b         Σ w d conj(Y)
    χ²        Σ w |d|²
    scatter   Σ w² |d|² / (n Σ w²): the variance of one component, signal and noise together
    σ²        the noise's: Σ w² σᵢ² / Σ w² if stated, or else the scatter less the signal below the reach
    scale     Σ w / (σ² Σ w²), by which the weights become inverse variances

For a density the rows are randoms, whose data are −1, and the galaxies only add to b and to the scatter. Its noise is
that scatter, since a count holds no signal of its own.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from almanac._base.machine import require_memory
from almanac._base.types import Array, BoolArray, ComplexArray
from almanac._catalogues.points.power import PointPower, measure_power
from almanac._catalogues.points.record import Points, reach_of_sums
from almanac._catalogues.points.rings import ZONES, rings_for, zones_of
from almanac._catalogues.points.sums import PointSums, bytes_needed
from almanac._catalogues.source import Observations
from almanac._maps.templates import TemplateFit

NoiseKind = Literal["stated", "measured", "shot"]
COUNTS_WIDTH = 3  # of a table of galaxies that are counted: θ, φ and the weights
_REDUNDANT = 1e-10  # of a template's square, once the others are taken out
_LEAST_NOISE = 0.2  # of the scatter; below this the signal's variance is too uncertain to leave the noise


@dataclass
class _Moments:
    """Sums over some rows, with a factor f."""

    gram: Array  # Σ f xᵢ·xⱼ, of the columns
    total: float = 0.0  # Σ f
    noise: float = 0.0  # Σ f σ², if σ² is stated

    @classmethod
    def of(cls, factors: Array, columns: Array, variances: Array | None) -> "_Moments":
        """With einsum, since the BLAS orders its sums by its threads."""
        noise = 0.0 if variances is None else float(np.einsum("r,r", factors, variances))
        return cls(np.einsum("icr,jcr->ij", factors * columns, columns), float(factors.sum()), noise)

    def __add__(self, other: "_Moments") -> "_Moments":
        return _Moments(self.gram + other.gram, self.total + other.total, self.noise + other.noise)

    def square_of(self, combination: Array) -> float:
        """Σ f |Σᵢ cᵢ xᵢ|²."""
        return float(self.gram @ combination @ combination)


class Subtotal(NamedTuple):
    """Of one piece of the rows."""

    zones: BoolArray
    by_w: _Moments
    by_w2: _Moments
    totals: Array | float = 0.0  # Σ w x
    squared_noise: float = 0.0  # Σ (w σ²)², if σ² is stated


class _Noise(NamedTuple):
    scale: float
    chi2: float  # that it alone would give, before the scale
    freedom: float  # of a χ² with the same relative variance


class Tallied(NamedTuple):
    points: Points
    scale: float
    mean: Array  # of each component, once the templates are out
    further: ComplexArray  # as b, for each further column of data


def _orthonormal(gram: Array) -> Array:
    """Rows of coefficients, of combinations that span the templates."""
    sizes = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    kept = values > _REDUNDANT
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T / sizes)


def _pseudo_spectrum(alm: ComplexArray) -> Array:
    """Averaged over the components."""
    import healpy as hp

    return np.asarray(np.mean([hp.alm2cl(row) for row in alm], axis=0))


class Tally:
    """Columns are shaped (column, component, row): the data, then the templates, then any further data.

    Each piece of rows is `laid_out` in a table, side by side with others, and then whole tables are added. The weights'
    scale is set at the end.
    """

    def __init__(self, lmax: int, components: int, templates: int, further: int = 0) -> None:
        self._lmax, self._reach = lmax, reach_of_sums(lmax)
        self._components, self._templates = components, slice(1, 1 + templates)
        self._columns = columns = 1 + templates + further
        require_memory(bytes_needed(columns * components, self._reach), "summing these points", "lower lmax")
        self._weight_sums = PointSums(1, 2 * self._reach)
        self._value_sums = PointSums(columns * components, self._reach)
        self._zones = np.zeros(ZONES, bool)
        self._by_w = _Moments(np.zeros((columns, columns)))
        self._by_w2 = _Moments(np.zeros((columns, columns)))
        self._totals = np.zeros((columns, components))  # Σ w x
        self._squared_noise = 0.0

    @property
    def width(self) -> int:
        """Of a table: θ, φ, the weights, and each component of each column times those."""
        return 3 + self._columns * self._components

    def laid_out(self, table: Array, seen: Observations, weights: Array, columns: Array) -> Subtotal:
        table[0], table[1] = seen.angles
        table[2], variances = weights, seen.variances
        np.multiply(columns.reshape(-1, len(weights)), weights, out=table[3:])
        return Subtotal(
            zones_of(table[0]),
            by_w=_Moments.of(weights, columns, variances),
            by_w2=_Moments.of(weights**2, columns, variances),
            totals=table[3:].sum(axis=1).reshape(self._totals.shape),
            squared_noise=0.0 if variances is None else float(np.sum((weights * variances) ** 2)),
        )

    def counts_laid_out(self, table: Array, seen: Observations, weights: Array, templates: Array) -> Subtotal:
        """Galaxies, whose data are +1. `templates` is shaped (template, row)."""
        table[0], table[1] = seen.angles
        table[2] = weights
        by_w, by_w2 = np.zeros((2, self._columns, self._columns))
        by_w[self._templates, 0], by_w2[0, 0] = np.einsum("tr,r->t", templates, weights), np.sum(weights**2)
        return Subtotal(zones_of(table[0]), _Moments(by_w), _Moments(by_w2))

    def _add_subtotals(self, subtotals: list[Subtotal]) -> None:
        for piece in subtotals:
            self._zones |= piece.zones
            self._by_w += piece.by_w
            self._by_w2 += piece.by_w2
            self._totals += piece.totals
            self._squared_noise += piece.squared_noise

    def add(self, table: Array, subtotals: list[Subtotal]) -> None:
        self._add_subtotals(subtotals)
        theta, phi, weights, *values = table
        self._weight_sums.add(theta, phi, [weights])
        self._value_sums.add(theta, phi, values)

    def add_counts(self, table: Array, subtotals: list[Subtotal]) -> None:
        """They add nothing to H."""
        self._add_subtotals(subtotals)
        theta, phi, weights = table
        self._value_sums.add(theta, phi, [weights])

    def _columns_alm(self) -> ComplexArray:
        """Σ w x conj(Y) of each column x."""
        rings = rings_for(self._zones, self._reach)
        alm = np.empty((self._columns, self._components, (self._reach + 1) * (self._reach + 2) // 2), complex)
        for own, numbers in zip(alm, np.arange(alm[..., 0].size).reshape(self._columns, -1), strict=True):
            own[:] = rings.adjoint([self._value_sums.take(number, rings) for number in numbers], self._reach)
        return alm

    def _rough_power(self, b: ComplexArray, weights_alm: ComplexArray, cleaning: Array) -> PointPower:
        sum_w2 = self._by_w2.total
        scatter = max(self._by_w2.square_of(cleaning) / self._components / sum_w2, 1e-120)
        of_data = _pseudo_spectrum(b) * 4 * np.pi / sum_w2
        of_weights = _pseudo_spectrum(weights_alm) * 4 * np.pi / sum_w2
        return measure_power(of_data, of_weights, scatter)

    def _measured_noise(self, power: PointPower, chi2: float) -> _Noise:
        sum_w, sum_w2 = self._by_w.total, self._by_w2.total
        signal = power.variance_below(self._reach)
        variance = power.scatter - signal
        if not variance > _LEAST_NOISE * power.scatter > 1e-100:
            raise ValueError(
                f"the shapes scatter by {np.sqrt(power.scatter):.3g}, too little of which is noise to measure it; give "
                "shape_noise"
            )
        return _Noise(
            scale=sum_w / sum_w2 / variance,
            chi2=chi2 - self._components * signal * sum_w,
            freedom=self._components * (sum_w**2 / sum_w2),
        )

    def _stated_noise(self) -> _Noise:
        return _Noise(
            scale=self._by_w.total / self._by_w2.noise,
            chi2=self._components * self._by_w.noise,
            freedom=self._components * (self._by_w.noise**2 / self._squared_noise),
        )

    def _shot_noise(self, power: PointPower, count: int) -> _Noise:
        """Counts have no χ² of their own, so it is taken as that of so many values of pure noise."""
        scale = self._by_w.total / self._by_w2.total / power.scatter
        return _Noise(scale=scale, chi2=count / scale, freedom=count)

    def finish(self, count: int, kind: NoiseKind, dipole: bool) -> Tallied:
        """`dipole` says whether the first templates are the monopole and dipole."""
        alm = self._columns_alm()
        rings = rings_for(self._zones, 2 * self._reach)
        weight_sums = self._weight_sums.take(0, rings)

        gram, templates = self._by_w.gram, self._templates
        basis = _orthonormal(gram[templates, templates])
        # Each column less its fitted templates, as a mix of the columns.
        cleanings = np.eye(self._columns)
        cleanings[:, templates] -= (basis.T @ basis @ gram[templates]).T
        b = np.tensordot(cleanings[0], alm, 1)
        chi2 = self._by_w.square_of(cleanings[0])

        power = self._rough_power(b, rings.adjoint([weight_sums], 2 * self._reach), cleanings[0])
        if kind == "shot":
            noise = self._shot_noise(power, count)
            chi2 = noise.chi2
        else:
            noise = self._measured_noise(power, chi2) if kind == "measured" else self._stated_noise()

        scale, sum_w, sum_w2 = float(noise.scale), self._by_w.total, self._by_w2.total
        weight_sums *= scale
        points = Points(
            lmax=self._lmax,
            colatitudes=rings.colatitudes,
            weight_sums=weight_sums,
            b=scale * b,
            images=np.sqrt(scale) * np.tensordot(basis, alm[templates], 1),
            count=count,
            chi2=scale * chi2,
            expected_chi2=float(scale * noise.chi2),
            variance=float(sum_w / sum_w2 / scale),
            total_weight=float(scale * sum_w),
            freedom=float(noise.freedom),
            measured=kind == "measured",
            power=power,
            fit=TemplateFit(basis @ gram[templates, templates], basis @ gram[templates, 0], dipole).scaled(scale),
        )
        further = scale * np.tensordot(cleanings[templates.stop :], alm, 1)
        return Tallied(points, scale, mean=cleanings[0] @ self._totals / sum_w, further=further)
