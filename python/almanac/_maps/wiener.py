"""A rough Wiener filter of one map, to see what the multipoles up to some limit leave of it."""

import numpy as np

from almanac import sht
from almanac._base.coefficients import power_of
from almanac._base.types import Array, ComplexArray
from almanac._maps.grid import Grid
from almanac._maps.templates import TemplateRemover

_LEAST_STEPS, _MOST_STEPS = 8, 400
_SETTLED = 0.001  # a solve ends when three steps lower χ² by less than this for each value
_SMOOTHING = 0.12  # of the spectrum, in ln l
_LEAST_SIGNAL = 0.1  # as a fraction of the noise


class WienerFilter:
    """Its prior is the map's own smoothed pseudo-spectrum. Pixels are in units of their noise."""

    def __init__(self, grid: Grid, lmax: int) -> None:
        import healpy as hp

        self._lmax, self._nside, self._spin = lmax, grid.nside, grid.spin
        self._root = grid.mask / np.sqrt(grid.variances()) * np.ones(grid.data.shape)
        self._cleaned, self.count = TemplateRemover(grid, self._root), int(np.count_nonzero(self._root))
        self.data = self._cleaned(self._cleaned(self._root * grid.data))
        ell, order = hp.Alm.getlm(lmax)
        self._twice = 1 + (order > 0)
        per_area = grid.mask.size / (4 * np.pi)
        level, square = np.mean(self._root**2) * per_area, np.mean(self._root**4) * per_area**2
        pseudo = power_of(np.atleast_2d(self._adjoint(self.data)))
        signal = np.maximum(smoothed(pseudo) - level, _LEAST_SIGNAL * level) / square
        spectrum = signal[:, ell] if self._spin else signal[0, ell]
        self._deviation, self._diagonal = np.sqrt(spectrum) * (ell > 1), 1 + spectrum * square / level

    def _adjoint(self, pixels: Array) -> ComplexArray:
        return sht.adjoint(self._root * pixels, self._lmax, self._spin)

    def _seen(self, white: ComplexArray) -> Array:
        return self._cleaned(self._root * sht.synthesis(self._deviation * white, self._nside, self._spin))

    def _inner(self, a: ComplexArray, b: ComplexArray) -> float:
        return float(np.sum(self._twice * (a.conj() * b).real))

    def simulated(self, rng: np.random.Generator) -> Array:
        """Data with no power beyond the limit."""
        real, imaginary = rng.standard_normal((2, *self._deviation.shape))
        white = (real + 1j * imaginary * (self._twice - 1)) / np.sqrt(self._twice)
        return self._seen(white) + self._cleaned(rng.standard_normal(self._root.shape) * (self._root > 0))

    def misfit(self, data: Array, steps: int | None = None) -> tuple[float, int]:
        """χ² of the filtered map, and the steps of conjugate gradients that it took."""
        residual, solution = data.copy(), np.zeros(self._deviation.shape, complex)
        direction, before, falls = solution, 1.0, list[float]()
        while len(falls) < (steps or _MOST_STEPS):
            gradient = self._deviation * self._adjoint(residual) - solution
            if not (size := self._inner(gradient, gradient / self._diagonal)) > 1e-20:
                break
            direction, before = gradient / self._diagonal + size / before * direction, size
            change = self._seen(direction)
            length = size / (float(np.sum(change**2)) + self._inner(direction, direction))
            solution, residual = solution + length * direction, residual - length * change
            falls.append(length * size)
            if not steps and len(falls) >= _LEAST_STEPS and sum(falls[-3:]) < _SETTLED * self.count:
                break
        return float(np.sum(residual**2)), len(falls)


def smoothed(spectra: Array) -> Array:
    """The mean over the modes of neighbouring multipoles, from l = 2."""
    ell = np.arange(spectra.shape[1])
    reach = np.ceil(_SMOOTHING * ell).astype(int) + 1
    low, high = np.clip(ell - reach, 2, None), np.clip(ell + reach + 1, 3, len(ell))
    sums = np.pad(np.cumsum(spectra * (2 * ell + 1), axis=1), ((0, 0), (1, 0)))
    return np.asarray((sums[:, high] - sums[:, low]) / (high**2 - low**2))
