"""Templates for a catalogue: a value for each row, such as the PSF's ellipticity, a constant, or HEALPix maps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from almanac._base.checks import finite_number, nside_of
from almanac._base.types import Array
from almanac._catalogues.columns import common_unit, split_columns
from almanac._catalogues.rows import Block
from almanac._files.layouts import is_map_length
from almanac._files.paths import references_in
from almanac._maps.frames import common_frame
from almanac._maps.masks import refuse_codes
from almanac._maps.pixels import Pixels, pixels_of
from almanac._maps.templates import TemplateName, checked_names

_Parts = tuple[Any, ...]  # a column or a float for each component
_MEANS: dict[TemplateName, _Parts] = {"c1": (1.0, 0.0), "c2": (0.0, 1.0)}


def _flattened(given: Any) -> list[Any]:
    """Columns and numbers. A list of more than two numbers is a column."""
    if isinstance(given, int | float | np.number):
        return [finite_number("a constant in templates", given)]
    if isinstance(given, Sequence) and (len(given) <= 2 or not np.isscalar(given[0])):
        return [part for item in given for part in _flattened(item)]
    return split_columns(given)


def _read(given: Any, label: str, rows: int, components: int, nest: bool) -> Sequence[_Parts | Pixels]:
    """All the templates that one argument holds. Maps are shaped (component, pixel)."""
    each = "a pair of columns" if components == 2 else "a column"
    refusal = ValueError(
        f"each of {label} must be {each} of {rows} rows, or of HEALPix pixels, or constant; give a list of those, or "
        "a dictionary of them by name"
    )
    parts = [] if references_in(given) else _flattened(given)
    if parts and all(isinstance(part, float) or tuple(part.shape) == (rows,) for part in parts):
        if len(parts) % components:
            raise refusal
        return [tuple(parts[first : first + components]) for first in range(0, len(parts), components)]
    if len({getattr(part, "shape", ()) for part in parts}) > 1:
        raise refusal
    pixels = pixels_of(given, "templates", 2 * components - 2, nest or None)
    maps = pixels.values
    if not maps.ndim or not is_map_length(maps.shape[-1]) or maps.size % (components * maps.shape[-1]):
        raise refusal
    maps = maps.reshape(-1, components, maps.shape[-1])
    if pixels.convention == "iau":
        maps[:, 1:] *= -1
    return [Pixels(one, pixels.frame) for one in maps]


@dataclass(frozen=True, eq=False)
class RowTemplates:
    """Columns and constants are in the values' convention, and take their signs. Maps are in healpy's."""

    signs: Array  # (component, 1)
    by_name: dict[TemplateName, _Parts | Pixels]

    @classmethod
    def of(cls, given: Any, rows: int, signs: Array, nest: bool) -> "RowTemplates":
        if given is None or (isinstance(given, list | tuple) and not given):
            return cls(signs, {})
        if not isinstance(given, Mapping):
            return cls(signs, dict(enumerate(_read(given, "templates", rows, len(signs), nest))))
        by_name = {}
        for name in checked_names(given):
            first, *others = _read(given[name], f"templates[{name!r}]", rows, len(signs), nest)
            if others:
                raise ValueError(f"templates[{name!r}] holds {1 + len(others)} templates; give each a name of its own")
            by_name[name] = first
        return cls(signs, by_name)

    def __post_init__(self) -> None:
        for name, parts in self.by_name.items():
            if isinstance(parts, tuple) and (columns := [part for part in parts if not isinstance(part, float)]):
                common_unit(columns, f"templates[{name!r}]")

    def with_means(self) -> "RowTemplates":
        if taken := [name for name in _MEANS if name in self.by_name]:
            raise ValueError(
                f"templates has one named {taken[0]!r}, and marginalize_mean adds another; rename yours, or drop it"
            )
        return replace(self, by_name={**self.by_name, **_MEANS})

    @property
    def frame(self) -> str | None:
        maps = {name: given for name, given in self.by_name.items() if isinstance(given, Pixels)}
        return common_frame({f"templates[{name!r}]": pixels.frame for name, pixels in maps.items()})

    def _column_name(self, name: TemplateName, component: int) -> str:
        return f"templates[{name!r}]" + (f"[{component}]" if len(self.signs) == 2 else "")

    @property
    def columns(self) -> dict[str, Any]:
        """Those that must be read with the catalogue's own."""
        return {
            self._column_name(name, component): part
            for name, parts in self.by_name.items()
            if isinstance(parts, tuple)
            for component, part in enumerate(parts)
            if not isinstance(part, float)
        }

    def at(self, name: TemplateName, block: Block, lon: Array, lat: Array) -> Array:
        """One of them, shaped (component, row)."""
        import healpy as hp

        given, label = self.by_name[name], f"templates[{name!r}]"
        if isinstance(given, Pixels):
            values = given.values[:, hp.ang2pix(nside_of(given.values.shape[-1], label), lon, lat, lonlat=True)]
            if missing := np.count_nonzero(~np.isfinite(values).all(axis=0)):
                raise ValueError(f"templates has no value at {missing} of the points; cut those, or fill it in")
            refuse_codes(values, label)
            return np.asarray(values)
        values = np.empty((len(self.signs), len(lon)))
        for component, part in enumerate(given):
            values[component] = part if isinstance(part, float) else block[self._column_name(name, component)]
        if not all(isinstance(part, float) for part in given):
            refuse_codes(values, label)
        values *= self.signs
        return values
