"""A model, described once."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement

import numpy as np

from almanac._base.coefficients import mode_count, mode_indices, to_alm
from almanac._base.summary import listed
from almanac._base.types import Array, BoolArray, ComplexArray, IntArray, Pair
from almanac._maps.record import FarPower, MapRecord
from almanac._maps.templates import TemplateFit
from almanac._maps.zoom import Zoom
from almanac._model.bands import centres
from almanac._model.fields import Field, fields_of, groups_of


@dataclass(frozen=True, eq=False)
class ModelRecord:
    """Everything that fixes the posterior. It holds checked values, so making one never warns.

    Its multipoles are the core's, but for those that are named true. They differ in a patch.
    """

    maps: tuple[MapRecord, ...]
    transfers: tuple[Array, ...]  # each map's beam times pixel window, from l = 0 to the reach
    band_edges: IntArray
    shapes: Array  # (field, l): C_l over the C_l at its band's centre, from l = 0 to the reach
    cross: str
    b_modes: bool
    q: float
    merged: bool = False  # the default bands had to be merged
    prior: str = "flat"
    tail: bool = False
    tail_edges: tuple[int, ...] = ()  # the upper edges of the hidden bands above lmax
    far: tuple[FarPower, ...] = ()  # for each map, or for none
    low_edges: tuple[int, ...] = ()  # the lower edges of the hidden bands below lmin
    stored_alias_power: Array | None = None  # a store lacks the beams beyond the reach, from which it is found

    @property
    def lmin(self) -> int:
        return int(self.band_edges[0])

    @property
    def lmax(self) -> int:
        return int(self.band_edges[-1]) - 1

    @property
    def zoom(self) -> Zoom:
        return self.maps[0].zoom

    @property
    def true_edges(self) -> IntArray:
        return self.zoom.first(self.band_edges)

    @property
    def true_ell(self) -> IntArray:
        return self.zoom.middle(self.ell)

    @property
    def true_lmin(self) -> int:
        return self.zoom.first(self.lmin)

    @property
    def true_lmax(self) -> int:
        return self.zoom.last(self.lmax)

    @property
    def reach(self) -> int:
        """The highest multipole in the core: of the tail, or of isotropic noise."""
        return len(self.shapes[0]) - 1

    @property
    def core_edges(self) -> IntArray:
        return np.array([*self.low_edges, *self.band_edges, *self.tail_edges])

    @property
    def shown(self) -> slice:
        """The core's bands that are not hidden."""
        return slice(len(self.low_edges), len(self.low_edges) + len(self.ell))

    @property
    def core_components(self) -> int:
        """The fields', and after them one for each spectrum of isotropic noise."""
        return len(self.components) + sum(len(m.noise_cl) for m in self.maps if m.noise_cl is not None)

    @property
    def core_order(self) -> list[int]:
        """The maps' numbers, field by field."""
        return sorted(range(len(self.maps)), key=self.field_number)

    def field_number(self, number: int) -> int:
        return [self.maps[number] in field.maps for field in self.fields].index(True)

    def far_power(self, number: int) -> FarPower:
        return self.far[number] if self.far else FarPower()

    @cached_property
    def alias_power(self) -> Array:
        """What pixels fold onto each component from beyond the reach, shaped (component, l) from l = 0 to lmax."""
        if self.stored_alias_power is not None:
            return self.stored_alias_power
        rows, shown = [], slice(self.lmax + 1)
        for field in self.fields:  # its channels count by their weights
            total, weight = np.zeros((2, self.lmax + 1))
            for observed in field.maps:
                depth = observed.view.inv_var.mean() * observed.view.mask.size
                transfer = self.transfers[self.maps.index(observed)]
                total += depth * observed.folded_power(self.lmax, self.reach)
                weight += depth * transfer[shown] ** 2
            rows += [total / weight] * len(field.components)
        return np.array(rows)

    @cached_property
    def disjoint(self) -> tuple[tuple[Field, Field], ...]:
        """The pairs of fields that have a free cross-spectrum, but no sky in common."""
        return tuple(
            (a, b)
            for a, b in combinations(self.fields, 2)
            if (a.components[0], b.components[0]) in self.spectra and not a.overlaps(b)
        )

    @cached_property
    def measured(self) -> BoolArray:
        """For each spectrum, whether its two fields share some sky."""
        return np.array([(self.field_of(a), self.field_of(b)) not in self.disjoint for a, b in self.spectra])

    def shape_of(self, component: str) -> Array:
        return np.asarray(self.shapes[self.fields.index(self.field_of(component))])

    @property
    def component_shapes(self) -> Array:
        return np.array([self.shape_of(name) for name in self.components])

    @property
    def spectrum_shapes(self) -> Array:
        return np.sqrt([self.shape_of(a) * self.shape_of(b) for a, b in self.spectra])

    @property
    def has_one_shape(self) -> bool:
        return bool(np.all(self.shapes == self.shapes[0]))

    @cached_property
    def template_fits(self) -> dict[int, TemplateFit]:
        """By the number of each map that has named templates."""
        fits = {i: m.template_fit(self.far_power(i).leak) for i, m in enumerate(self.maps) if m.template_names}
        return {number: fit for number, fit in fits.items() if fit}

    @property
    def templates(self) -> list[tuple[int, int]]:
        """Each one's map, and its place among that map's names."""
        return [(i, place) for i, observed in enumerate(self.maps) for place in range(len(observed.template_names))]

    def by_multipole(self, values: Array) -> Array:
        """Spectra from l = 2 to lmax, and zero below lmin, from the band powers of all spectra or of the autos."""
        shapes = self.spectrum_shapes if len(values) == len(self.spectra) else self.component_shapes
        spread = np.repeat(values, np.diff(self.band_edges), axis=1) * shapes[:, self.lmin : self.lmax + 1]
        return np.pad(spread, ((0, 0), (self.lmin - 2, 0)))

    def shown_part(self, coefficients: Array) -> Array:
        """The fields' coefficients up to lmax, shaped (component, mode), from a vector of the core's or that part."""
        if coefficients.size == len(self.components) * mode_count(self.lmax):
            return coefficients.reshape(len(self.components), -1)
        whole = coefficients.reshape(-1, mode_count(self.reach))
        return whole[: len(self.components), mode_indices(self.reach)[0] <= self.lmax]

    def shown_alm(self, coefficients: Array) -> ComplexArray:
        """The same as alm, from lmin."""
        rows = self.shown_part(coefficients)
        return to_alm(rows * (mode_indices(self.lmax)[0] >= self.lmin) if self.low_edges else rows, self.lmax)

    @cached_property
    def ell(self) -> IntArray:
        return centres(self.band_edges)

    @cached_property
    def fields(self) -> tuple[Field, ...]:
        return fields_of(self.maps, self.b_modes)

    @cached_property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        return groups_of(self.fields, self.cross)

    @cached_property
    def components(self) -> tuple[str, ...]:
        return tuple(name for field in self.fields for name in field.components)

    @cached_property
    def spectra(self) -> tuple[Pair, ...]:
        return tuple(pair for group in self.groups for pair in combinations_with_replacement(group, 2))

    @property
    def frame(self) -> str | None:
        return next(filter(None, (observed.frame for observed in self.maps)), None)

    def spectrum_index(self, pair: Pair) -> int:
        if not isinstance(pair, tuple) or len(pair) != 2 or any(name not in self.components for name in pair):
            raise KeyError(f"{pair!r} is not a pair of the components {listed(self.components)}")
        for ordered in pair, pair[::-1]:
            if ordered in self.spectra:
                return self.spectra.index(ordered)
        raise KeyError(f"the spectrum {pair!r} is fixed to zero by cross={self.cross!r}")

    @cached_property
    def autos(self) -> list[int]:
        """The number of each component's auto-spectrum."""
        return [self.spectrum_index((name, name)) for name in self.components]

    def field_of(self, component: str) -> Field:
        return next(field for field in self.fields if component in field.components)

    def noise_power(self, component: str) -> Array:
        """Roughly, from l = 0: that of even noise with the kept pixels' mean weight, and the isotropic noise."""
        field, precision = self.field_of(component), np.zeros(self.reach + 1)
        for number, (observed, transfer) in enumerate(zip(self.maps, self.transfers, strict=True)):
            if observed in field.maps:
                leak = self.far_power(number).leak
                weight = np.mean(observed.diagonal_weights(leak)) / observed.f_sky
                level = weight * observed.view.mask.size / (4 * np.pi)
                if observed.noise_cl is not None:
                    level = level / (1 + level * observed.noise_spectra(self.reach)[field.components.index(component)])
                precision += level * transfer**2
        return 1 / precision

    def noise_floor(self, component: str, edges: IntArray | None = None, shape: Array | None = None) -> Array:
        """The noise as a value of each band, hidden ones too: the geometric mean of N_l/shape_l over its modes."""
        edges, shape = self.core_edges if edges is None else edges, self.shape_of(component) if shape is None else shape
        ell = np.arange(edges[-1])
        logarithms = (2 * ell + 1) * np.log(self.noise_power(component)[ell] / shape[ell])
        return np.asarray(np.exp(np.add.reduceat(logarithms, edges[:-1]) / np.diff(edges**2)))
