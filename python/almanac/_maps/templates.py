"""Takes a map's templates out of weighted pixels."""

from collections.abc import Iterator

import numpy as np

from almanac._base.types import Array
from almanac._maps.grid import Grid

_REDUNDANT = 1e-10  # of a template's size, once the others are taken out


def _fresh_templates(grid: Grid) -> Iterator[Array]:
    if grid.dipole:
        import healpy as hp

        yield from hp.pix2vec(grid.nside, np.arange(grid.data.size))
        yield np.ones(grid.data.size)
    yield from map(np.array, grid.templates)


class TemplateRemover:
    """For pixels that have been multiplied by `root`. It holds one copy of each template, and no more."""

    def __init__(self, grid: Grid, root: Array) -> None:
        self._basis: list[Array] = []
        for template in _fresh_templates(grid):
            template *= root
            size = np.linalg.norm(template)
            if (left := np.linalg.norm(self._remove(self._remove(template)))) > _REDUNDANT * size:
                self._basis.append(np.divide(template, left, out=template))

    def _remove(self, pixels: Array) -> Array:
        for column in self._basis:
            pixels -= np.vdot(column, pixels) * column
        return pixels

    def __call__(self, pixels: Array) -> Array:
        return self._remove(pixels.copy())
