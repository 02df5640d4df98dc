"""A cheap first pass over a catalogue: where its rows lie, and what scale their weights need."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from almanac._base.machine import thread_count
from almanac._base.threads import runs, side_by_side
from almanac._base.types import Array, IntArray
from almanac._catalogues.points.view import View
from almanac._catalogues.points.weights import MeasuredScatter, StatedScatter
from almanac._catalogues.source import Observations
from almanac._maps.repeats import Sketch, mark_sums, sketch_of
from almanac._native import call


class Marks(NamedTuple):
    """Of one piece of the rows."""

    sketch: Sketch
    sums: Array  # as `mark_sums` gives them


class Census:
    """Add every row, and then call `settle`. After that it gives each row's inverse variance, but for one factor.

    Each piece of rows is `laid_out` in a table, side by side with others, and then whole tables are added. A table has
    the pixels, the weights, the values, and the stated variances or else the values' squared lengths.
    """

    def __init__(self, lmax: int, components: int, *, measured: bool, galaxies: bool) -> None:
        self.view, self.sketch, self.width = View(lmax, components), Sketch(galaxies=galaxies), 3 + components
        pixels = 12 * self.view.nside**2
        self._scatter = MeasuredScatter(pixels) if measured else StatedScatter(pixels, 1 + components)
        self._unit = 0.0  # of the weights, whose fourth powers must not overflow
        self._mark = np.zeros(2)

    def _pixels(self, seen: Observations) -> IntArray:
        import healpy as hp

        return np.asarray(hp.ang2pix(self.view.nside, *seen.angles, nest=True))

    def laid_out(self, table: Array, seen: Observations) -> Marks:
        table[0], table[1], table[2:-1] = self._pixels(seen), seen.weights, seen.values
        table[-1] = np.einsum("cr,cr->r", seen.values, seen.values) if seen.variances is None else seen.variances
        sketch = sketch_of(seen.lon, seen.lat, seen.values, self.sketch.limit)
        return Marks(sketch, mark_sums(seen.lon, seen.lat, seen.weights))

    def add(self, table: Array, marks: list[Marks]) -> None:
        self._unit = self._unit or float(table[1].mean())
        table[1] /= self._unit
        sketches = [piece.sketch for piece in marks]  # at first they have every row, so they are joined in two rounds
        self.sketch = self.sketch.joined(side_by_side(lambda own: Sketch().joined(sketches[own]), runs(len(marks), 16)))
        self._mark += np.sum([piece.sums for piece in marks], axis=0)
        totals, factors = zip(*self.view.moments(), *self._scatter.moments(), strict=True)
        call("catalogue.moments", {"factors": factors, "threads": thread_count(None)}, *totals, *table)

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

    @cached_property
    def _even_factor(self) -> float | None:
        """If all the pixels have the same."""
        return float(self.scale.factors[0]) if self.scale.factors.min() == self.scale.factors.max() else None

    def inverse_variances(self, seen: Observations) -> Array:
        factors = self._even_factor or self.scale.factors[self._pixels(seen)]
        return np.asarray(seen.weights * (factors / self._unit))
