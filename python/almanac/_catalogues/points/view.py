"""The points in coarse NESTED pixels: their footprint and depth, and something to plot."""

import numpy as np

from almanac._base.summary import percent
from almanac._base.types import Array
from almanac._catalogues.points.record import nside_showing, reach_of
from almanac._maps.repeats import Sketch
from almanac._maps.zoom import Zoom

_NSIDES = 32, 256
_LEAST_IN_PIXEL = 4  # points, in a typical pixel that has any
_FINEST_NSIDE = 2**20
Moment = tuple[Array, tuple[int, ...]]  # a map, and the columns whose product each row adds to its pixel


class View:
    def __init__(self, lmax: int, components: int) -> None:
        self.nside = int(np.clip(2 * nside_showing(lmax), *_NSIDES))
        self.sums = np.zeros((2 + components, 12 * self.nside**2))  # of 1, w and each w·d

    def moments(self) -> list[Moment]:
        """The columns are the weights, and then the values."""
        weighted = [(0, 1 + component) for component in range(len(self.sums) - 2)]
        return list(zip(self.sums, [(), (0,), *weighted], strict=True))

    def scale_weights(self, factors: Array | float) -> None:
        self.sums[1:] *= factors

    @property
    def count(self) -> int:
        return int(self.sums[0].sum())

    def merged(self) -> Array:
        """The sums, in cells so large that few are empty by chance."""
        sums = self.sums
        while sums.shape[1] > 12 and self.count < _LEAST_IN_PIXEL * np.count_nonzero(sums[0]):
            sums = sums.reshape(len(sums), -1, 4).sum(axis=2)
        return sums

    def filled(self) -> Array:
        """Those, shared out among their pixels."""
        sums = self.merged()
        parts = self.sums.shape[1] // sums.shape[1]
        return np.repeat(sums / parts, parts, axis=1)

    def maps(self) -> tuple[Array, Array]:
        """The mean values and their weights, in RING order."""
        import healpy as hp

        _, weights, *totals = self.filled()[:, hp.ring2nest(self.nside, np.arange(self.sums.shape[1]))]
        return np.squeeze(np.array(totals) / np.where(weights > 0, weights, 1)), weights

    def covered(self, sketch: Sketch) -> float:
        """The share of the sky that the points cover. On a small field, the sketch's places resolve it better."""
        import healpy as hp

        cells = hp.ang2pix(_FINEST_NSIDE, *sketch.places(), nest=True, lonlat=True)
        share, nside = np.mean(self.filled()[0] > 0), 2 * self.nside
        while nside <= _FINEST_NSIDE:
            occupied = len(np.unique(cells // (_FINEST_NSIDE // nside) ** 2))
            if len(cells) <= _LEAST_IN_PIXEL * occupied:
                break
            share, nside = min(share, occupied / (12 * nside**2)), 2 * nside
        return float(share)

    def require_dense(self, lmax: int, zoom: Zoom, *, to_reach: bool, noun: str = "points") -> None:
        """There must be more of them than modes. Measuring their noise needs that for the whole reach."""
        area = np.mean(self.filled()[0] > 0)

        def modes(lmax: int) -> float:
            return float(area * ((reach_of(lmax) if to_reach else lmax) + 1) ** 2)

        if self.count >= modes(lmax):
            return
        lower = range(min(lmax, int(np.sqrt(self.count / area))), 1, -1)
        works = next((other for other in lower if self.count >= 1.3 * modes(other)), 0)
        remedy = f"use lmax={zoom.last(works)} or less" if works else f"give more {noun}"
        raise ValueError(
            f"the {self.count:,} {noun} are too sparse for lmax={zoom.last(lmax)}, which needs {modes(lmax):,.0f} "
            f"on their {percent(area / zoom.factor**2)} of the sky; {remedy}"
        )
