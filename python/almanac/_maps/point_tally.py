"""Running sums over the blocks of a catalogue, and the record that they make."""

import numpy as np

from almanac._base.machine import require_memory
from almanac._base.types import Array
from almanac._maps.point_power import measure_power
from almanac._maps.point_record import Points, reach_of_sums
from almanac._maps.point_rings import ZONES, rings_for, zones_of
from almanac._maps.point_sums import ValueSums, WeightSums, bytes_needed

_REDUNDANT = 1e-10  # of a template's square, once the others are taken out
_LEAST_NOISE = 0.2  # of the scatter; below this the signal's variance is too uncertain to leave the noise


def _orthonormal(gram: Array) -> Array:
    """Rows of coefficients, of combinations that span the templates."""
    sizes = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    return np.asarray((vectors[:, values > _REDUNDANT] / np.sqrt(values[values > _REDUNDANT])).T / sizes)


class Tally:
    """Columns are shaped (1 + templates, component, row), with the data first. The weights' scale is set at the end."""

    def __init__(self, lmax: int, columns: int, components: int) -> None:
        self._lmax, self._reach, self._shape = lmax, reach_of_sums(lmax), (columns, components)
        require_memory(bytes_needed(columns * components, self._reach), f"the sums for lmax={lmax}", "lower lmax")
        self._weights, self._values = WeightSums(2 * self._reach), ValueSums(columns * components, self._reach)
        self._zones = np.zeros(ZONES, bool)
        self._grams = np.zeros((2, columns, columns))  # weighted by w, and by w²
        self._totals = np.zeros((2, 2))  # of w and w², alone and times the stated variance
        self._sums = np.zeros((columns, components))  # weighted by w
        self._squared_noise = 0.0  # Σ(wσ²)², if σ² is stated

    def add(self, theta: Array, phi: Array, weights: Array, columns: Array, variances: Array | None) -> None:
        self._zones |= zones_of(theta)
        for power, (gram, totals) in enumerate(zip(self._grams, self._totals, strict=True), 1):
            factors = weights**power
            totals += np.array([factors.sum(), 0 if variances is None else factors @ variances])
            for row, column in zip(gram, columns, strict=True):
                row += columns.reshape(len(columns), -1) @ (factors * column).ravel()
        self._sums += columns @ weights
        if variances is not None:
            self._squared_noise += float(np.sum((weights * variances) ** 2))
        self._weights.add(theta, phi, weights)
        self._values.add(theta, phi, weights, columns.reshape(-1, len(weights)))

    def finish(self, count: int, measured: bool) -> tuple[Points, float, Array]:
        """The record, the factor that made inverse variances of the weights, and the mean that the templates leave."""
        import healpy as hp

        (columns, components), rings = self._shape, rings_for(self._zones, 2 * self._reach)
        weight_sums = rings.sums(self._weights.folded)
        del self._weights
        numbers = np.arange(columns * components).reshape(self._shape)
        alm = np.array(
            [rings.adjoint([rings.sums(self._values.folded(i)) for i in own], self._reach) for own in numbers]
        )
        del self._values
        basis = _orthonormal(self._grams[0, 1:, 1:])
        cleaned = np.append(1, -basis.T @ basis @ self._grams[0, 1:, 0])  # the data less their fitted templates
        b, (chi2, square) = np.tensordot(cleaned, alm, 1), self._grams @ cleaned @ cleaned
        (total, stated_chi2), (squares, stated_square) = self._totals
        spectra = [
            np.mean([hp.alm2cl(row) for row in rows], axis=0)
            for rows in (b, rings.adjoint([weight_sums], 2 * self._reach))
        ]
        scatter = max(square / components / squares, 1e-120)
        power = measure_power(spectra[0] * 4 * np.pi / squares, spectra[1] * 4 * np.pi / squares, scatter)
        signal = power.variance_below(self._reach)
        if measured and not scatter - signal > _LEAST_NOISE * scatter > 1e-100:
            raise ValueError(
                f"the shapes scatter by {np.sqrt(scatter):.3g}, too little of which is noise to measure it; give "
                "shape_noise"
            )
        scale = total / squares / (scatter - signal) if measured else total / stated_square
        noise_chi2 = chi2 - components * signal * total if measured else components * stated_chi2
        weight_sums *= scale
        points = Points(
            lmax=self._lmax,
            colatitudes=rings.colatitudes,
            weight_sums=weight_sums,
            b=scale * b,
            images=np.sqrt(scale) * np.tensordot(basis, alm[1:], 1),
            count=count,
            chi2=float(scale * chi2),
            expected_chi2=float(scale * noise_chi2),
            variance=float(total / squares / scale),
            total_weight=float(scale * total),
            freedom=float(components * (total**2 / squares if measured else stated_chi2**2 / self._squared_noise)),
            measured=measured,
            power=power,
        )
        return points, float(scale), cleaned @ self._sums / total
