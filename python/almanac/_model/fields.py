"""How maps combine into fields, and the fields' components into independent groups."""

from collections import Counter
from dataclasses import dataclass
from itertools import product

import numpy as np

from almanac._base.checks import one_of
from almanac._base.types import Array, ComplexArray
from almanac._maps.record import MapRecord
from almanac._maps.regrade import at_centres


@dataclass(frozen=True)
class Output:
    """How one of a field's posterior maps is made."""

    components: tuple[str, ...]
    spin: int = 0
    row: int = 0  # 1 for U
    convergence: bool = False

    def gain(self, lmax: int) -> Array:
        """On its components, by l."""
        ell = np.maximum(np.arange(lmax + 1.0), 2)
        return np.sqrt(ell * (ell + 1) / (ell + 2) / (ell - 1)) if self.convergence else np.ones(lmax + 1)

    def pixels(self, alm: ComplexArray, nside: int) -> Array:
        """From the scalar's alm, or from those of E and B, with the gain."""
        import healpy as hp

        if not self.spin:
            return np.asarray(hp.alm2map(alm[0], nside))
        return np.asarray(hp.alm2map_spin(list(alm), nside, 2, hp.Alm.getlmax(alm.shape[1]))[self.row])


@dataclass(frozen=True)
class Field:
    """A sky, and the maps that observe it."""

    maps: tuple[MapRecord, ...]
    b_modes: bool

    @property
    def spin(self) -> int:
        return self.maps[0].spin

    @property
    def nside(self) -> int:
        return max(observed.shown_nside for observed in self.maps)

    @property
    def shear(self) -> bool:
        return any(observed.shear for observed in self.maps)

    def _named(self, *parts: str) -> tuple[str, ...]:
        return tuple(f"{self.maps[0].name}_{part}" if self.maps[0].name else part for part in parts)

    @property
    def components(self) -> tuple[str, ...]:
        return self._named(*"EB"[: 1 + self.b_modes]) if self.spin else (self.maps[0].label,)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of its posterior maps, in the core's order."""
        if not self.spin:
            return self.components
        return self._named("Q", "U") + self.components + self._named("kappa") * self.shear

    @property
    def output_pixels(self) -> int:
        return 12 * self.nside**2 * len(self.outputs)

    def output(self, name: str) -> Output:
        if name in self.components:
            return Output((name,))
        if (row := self.outputs.index(name)) < 2:
            return Output(self.components, spin=2, row=row)
        return Output(self.components[:1], convergence=True)

    @property
    def f_sky(self) -> float:
        """Of the union of its maps; of the best alone among different resolutions."""
        views = [observed.view for observed in self.maps]
        sizes = {view.nside for view in views}
        return max(float(np.any([view.mask for view in views if view.nside == size], axis=0).mean()) for size in sizes)

    @property
    def area(self) -> float:
        """As `f_sky`, without the blur that a view gives to a small field of points."""
        return self.f_sky * max(m.area for m in self.maps) / max(m.f_sky for m in self.maps)

    def overlaps(self, other: "Field") -> bool:
        pairs = (sorted((a.view, b.view), key=lambda view: view.nside) for a, b in product(self.maps, other.maps))
        return any(np.any(at_centres(coarse.mask, fine.nside) & fine.mask) for coarse, fine in pairs)


def fields_of(maps: tuple[MapRecord, ...], b_modes: bool) -> tuple[Field, ...]:
    channels: dict[tuple[str, ...], list[MapRecord]] = {}
    for observed in maps:
        channels.setdefault(Field((observed,), b_modes=True).components, []).append(observed)
    fields = tuple(Field(tuple(same), b_modes) for same in channels.values())
    name, uses = Counter(name for field in fields for name in field.outputs).most_common(1)[0]
    if uses > 1:
        raise ValueError(f"the name {name!r} stands for two different fields; rename one of the maps")
    return fields


def groups_of(fields: tuple[Field, ...], cross: str) -> tuple[tuple[str, ...], ...]:
    even = tuple(field.components[0] for field in fields)
    odd = tuple(name for field in fields for name in field.components[1:])
    every = tuple(name for field in fields for name in field.components)
    choices: dict[str, list[tuple[str, ...]]] = {
        "all": [every],
        "parity": [even, odd],
        "none": [(name,) for name in every],
    }
    return tuple(filter(None, choices[one_of("cross", cross, choices)]))
