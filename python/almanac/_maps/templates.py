"""A map's templates: their names, their removal from weighted pixels, and their plain fit to its data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from almanac._base.types import Array, BoolArray
from almanac._maps.grid import Grid

TemplateName = str | int
DIPOLE_TEMPLATES = 4  # with the monopole
_REDUNDANT = 1e-10  # of a template's size, once the others are taken out
_UNDETERMINED = 1e-6  # the same, for its amplitude to be reported


def checked_names(templates: Mapping[Any, Any]) -> list[TemplateName]:
    for name in templates:
        if not isinstance(name, str | int) or name == "":
            raise ValueError(f"templates has the key {name!r}; name each with a short string such as 'psf'")
    return list(templates)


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

    def coordinates(self, pixels: Array) -> Array:
        """Of the part that it removes, in its orthonormal basis."""
        return np.array([np.vdot(column, pixels) for column in self._basis])


@dataclass(frozen=True, eq=False)
class TemplateFit:
    """The templates T and the data d, in the orthonormal basis Q that the core projects out."""

    coordinates: Array  # K = QᵀT, shaped (basis, template), with any monopole and dipole first
    products: Array  # Qᵀd
    dipole: bool

    @property
    def _named(self) -> slice:
        return slice(DIPOLE_TEMPLATES * self.dipole, None)

    @cached_property
    def _inverse(self) -> Array:
        sizes = np.linalg.norm(self.coordinates, axis=0)
        sizes[sizes == 0] = 1
        return np.asarray(np.linalg.pinv(self.coordinates / sizes, _UNDETERMINED) / sizes[:, None])

    @property
    def duals(self) -> Array:
        """The named templates' rows of K⁻¹, which turn coordinates into amplitudes."""
        return self._inverse[self._named]

    @property
    def determined(self) -> BoolArray:
        """For each named template, whether no mix of the others can stand in for it."""
        return np.asarray(np.abs(np.diag(self._inverse @ self.coordinates)[self._named] - 1) < 1e-4)

    @property
    def shapes(self) -> Array:
        """The named templates' coordinates, in rows, less any monopole and dipole."""
        dipoles, named = np.split(self.coordinates, [self._named.start], axis=1)
        return np.asarray((named - dipoles @ np.linalg.pinv(dipoles) @ named).T)

    def scaled(self, weight: float) -> "TemplateFit":
        """For so many times the weights."""
        return replace(self, coordinates=np.sqrt(weight) * self.coordinates, products=np.sqrt(weight) * self.products)


def fit_pixels(grid: Grid, weights: Array) -> TemplateFit:
    """`weights` is one map, one for each of Q and U, or QQ, QU and UU. Like the core's, the basis is Gram–Schmidt's."""
    if weights.shape[:-1] == (3,):
        # With W = R Rᵀ, R = [[√QQ, 0], [shear·√QQ, √(UU − shear·QU)]].
        shear = weights[1] / np.where(grid.mask, weights[0], 1)
        maps = np.concatenate([grid.data[None], grid.templates])
        maps[:, 0] += shear * maps[:, 1]
        grid = Grid(data=maps[0], inv_var=grid.inv_var, templates=maps[1:], dipole=False)
        weights = np.array([weights[0], weights[2] - shear * weights[1]])
    root = np.sqrt(weights)
    remover = TemplateRemover(grid, root)
    columns = [remover.coordinates(root * template) for template in _fresh_templates(grid)]
    return TemplateFit(np.array(columns).T, remover.coordinates(root * grid.data), grid.dipole)
