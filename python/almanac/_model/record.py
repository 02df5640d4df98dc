"""A model, described once."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from almanac._base.summary import listed
from almanac._base.types import Array, IntArray, Pair
from almanac._maps.record import MapRecord
from almanac._model.bands import centres
from almanac._model.fields import Field, fields_of, groups_of


@dataclass(frozen=True, eq=False)
class ModelRecord:
    """Everything that fixes the posterior. It holds checked values, so making one never warns."""

    maps: tuple[MapRecord, ...]
    transfers: tuple[Array, ...]  # each map's beam times pixel window, from l = 0 to lmax
    band_edges: IntArray
    shape: Array  # C_l over the C_l at its band's centre, from l = 0
    cross: str
    b_modes: bool
    q: float
    merged: bool = False  # the default bands had to be merged

    @property
    def lmax(self) -> int:
        return int(self.band_edges[-1]) - 1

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

    def field_of(self, component: str) -> Field:
        return next(field for field in self.fields if component in field.components)

    def noise_power(self, component: str) -> Array:
        """Roughly, from l = 0: that of even noise with the kept pixels' mean weight."""
        precision = np.zeros(self.lmax + 1)
        for observed, transfer in zip(self.maps, self.transfers, strict=True):
            if observed in self.field_of(component).maps:
                weight = observed.inv_var.mean() / observed.f_sky
                precision += weight * observed.mask.size / (4 * np.pi) * transfer**2
        return 1 / precision
