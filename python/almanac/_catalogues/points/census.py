"""A cheap first pass over a catalogue: where its rows lie, and what scale their weights need."""

from dataclasses import replace

import numpy as np

from almanac._base.types import Array, IntArray
from almanac._catalogues.points.view import View
from almanac._catalogues.points.weights import MeasuredScatter, StatedScatter
from almanac._catalogues.source import Observations
from almanac._maps.repeats import Sketch, mark_sums

_PIECE_ROWS = 1 << 15  # their terms stay in the processor's cache


class Census:
    """Add every row, and then call `settle`. After that it gives each row's inverse variance, but for one factor."""

    def __init__(self, lmax: int, components: int, *, measured: bool, galaxies: bool) -> None:
        self.view, self.sketch = View(lmax, components), Sketch(galaxies=galaxies)
        pixels = 12 * self.view.nside**2
        self._scatter = MeasuredScatter(pixels) if measured else StatedScatter(pixels)
        self._unit = 0.0  # of the weights, whose fourth powers must not overflow
        self._mark = np.zeros(2)

    def _pixels(self, seen: Observations) -> IntArray:
        import healpy as hp

        return np.asarray(hp.ang2pix(self.view.nside, *seen.angles, nest=True))

    def add(self, block: Observations) -> None:
        self._unit = self._unit or float(block.weights.mean())
        self.sketch = self.sketch.with_rows(block.lon, block.lat, block.values)
        for seen in block.pieces(_PIECE_ROWS):
            pixel, weights = self._pixels(seen), seen.weights / self._unit
            self._mark += mark_sums(seen.lon, seen.lat, weights)
            self.view.add(pixel, weights, seen.values)
            self._scatter.add(pixel, weights, seen.values if seen.variances is None else seen.variances)

    def settle(self) -> None:
        self.scale = self._scatter.scale()
        del self._scatter
        self.total_weight = self._unit * float(self.view.sums[1].sum())  # as they were given
        self.view.scale_weights(self.scale.factors)

    @property
    def noise_ratios(self) -> Array:
        """Σw²σ²/Σw around each pixel, of the weights as they were given."""
        return self._unit / self.scale.factors

    def reweigh(self, factors: Array) -> None:
        """Take the given weights times these, by pixel, in place of their own inverse variances."""
        self.view.scale_weights(factors * self.noise_ratios)
        self.scale = replace(self.scale, factors=factors * self._unit)

    @property
    def rows_mark(self) -> float:
        return float(self._mark[0] / self._mark[1])

    @property
    def mean(self) -> float:
        """Of the first component."""
        return float(self.view.sums[2].sum() / self.view.sums[1].sum())

    def inverse_variances(self, block: Observations) -> Array:
        factors = self.scale.factors / self._unit
        if factors.min() == factors.max():
            return np.asarray(block.weights * factors[0])
        return np.concatenate([seen.weights * factors[self._pixels(seen)] for seen in block.pieces(_PIECE_ROWS)])
