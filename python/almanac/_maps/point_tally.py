"""Running sums over the blocks of a catalogue, and the record that they make."""

import numpy as np

from almanac._base.machine import require_memory
from almanac._base.types import Array, IntArray
from almanac._maps.point_power import measure_power
from almanac._maps.point_record import Points, nside_showing, reach_of, reach_of_sums
from almanac._maps.point_rings import ZONES, rings_for, zones_of
from almanac._maps.point_sums import ValueSums, WeightSums, bytes_needed

_VIEW_NSIDES = 32, 256
_LEAST_IN_PIXEL = 4  # points, in a typical pixel of the view that has any
_REDUNDANT = 1e-10  # of a template's square, once the others are taken out
_LEAST_NOISE = 0.2  # of the scatter; below this the signal's variance is too uncertain to leave the noise


class View:
    """The points in coarse NESTED pixels: their footprint and depth, and something to plot."""

    def __init__(self, lmax: int, components: int) -> None:
        self.nside = int(np.clip(2 * nside_showing(lmax), *_VIEW_NSIDES))
        self._sums = np.zeros((2 + components, 12 * self.nside**2))  # of 1, w and each w·d

    def add(self, pixel: IntArray, weights: Array, values: Array) -> None:
        for total, terms in zip(self._sums, (None, weights, *(weights * values)), strict=True):
            total += np.bincount(pixel, terms, len(total))

    @property
    def count(self) -> int:
        return int(self._sums[0].sum())

    def filled(self) -> Array:
        """The sums, shared out within cells so large that few are empty by chance."""
        sums = self._sums
        while sums.shape[1] > 12 and self.count < _LEAST_IN_PIXEL * np.count_nonzero(sums[0]):
            sums = sums.reshape(len(sums), -1, 4).sum(axis=2)
        parts = self._sums.shape[1] // sums.shape[1]
        return np.repeat(sums / parts, parts, axis=1)

    def maps(self, scale: float) -> tuple[Array, Array]:
        """The mean values and their weights, in RING order."""
        import healpy as hp

        _, weights, *totals = self.filled()[:, hp.ring2nest(self.nside, np.arange(self._sums.shape[1]))]
        return np.squeeze(np.array(totals) / np.where(weights > 0, weights, 1)), scale * weights

    def require_dense(self, lmax: int, measured: bool) -> None:
        """Measuring the noise needs more points than the whole reach has modes."""
        area = np.mean(self.filled()[0] > 0)

        def modes(lmax: int) -> float:
            return float(area * ((reach_of(lmax) if measured else lmax) + 1) ** 2)

        if self.count >= modes(lmax):
            return
        works = next(
            (
                lower
                for lower in range(min(lmax, int(np.sqrt(self.count / area))), 1, -1)
                if self.count >= 1.3 * modes(lower)
            ),
            0,
        )
        remedy = f"use lmax={works} or less" if works else "give more points"
        raise ValueError(
            f"the {self.count:,} points are too sparse for lmax={lmax}, which needs {modes(lmax):,.0f} on their "
            f"{area:.1%} of the sky; {remedy}"
        )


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

    def add(self, theta: Array, phi: Array, weights: Array, columns: Array, variances: Array | None) -> None:
        self._zones |= zones_of(theta)
        for power, (gram, totals) in enumerate(zip(self._grams, self._totals, strict=True), 1):
            factors = weights**power
            totals += np.array([factors.sum(), 0 if variances is None else factors @ variances])
            for row, column in zip(gram, columns, strict=True):
                row += columns.reshape(len(columns), -1) @ (factors * column).ravel()
        self._weights.add(theta, phi, weights)
        self._values.add(theta, phi, weights, columns.reshape(-1, len(weights)))

    def finish(self, count: int, measured: bool) -> tuple[Points, float]:
        """The record, and the factor that made inverse variances of the weights."""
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
            measured=measured,
            power=power,
        )
        return points, float(scale)
