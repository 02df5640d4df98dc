"""Templates for a catalogue: a value for each row, such as the PSF's ellipticity, or HEALPix maps."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from almanac._base.checks import nside_of
from almanac._base.types import Array
from almanac._catalogues.columns import common_unit, split_columns
from almanac._catalogues.rows import Block
from almanac._files.layouts import is_map_length
from almanac._files.paths import references_in
from almanac._maps.masks import refuse_codes
from almanac._maps.pixels import pixels_of


@dataclass(frozen=True, eq=False)
class RowTemplates:
    """Columns are in the values' convention, and take their signs. Maps are in healpy's."""

    signs: Array  # (component, 1)
    columns: dict[str, Any] = field(default_factory=dict)
    maps: Array | None = None  # (template, component, pixel)
    frame: str | None = None

    @classmethod
    def of(cls, given: Any, rows: int, signs: Array, nest: bool) -> "RowTemplates":
        if given is None or (isinstance(given, list | tuple) and not given):
            return cls(signs)
        each = "a pair of columns" if len(signs) == 2 else "a column"
        refusal = ValueError(
            f"each of templates must be {each} of {rows} rows, or of HEALPix pixels; give a list of those"
        )
        columns = [] if references_in(given) else split_columns(given)
        if columns and all(tuple(column.shape) == (rows,) for column in columns):
            if len(columns) % len(signs):
                raise refusal
            for first in range(0, len(columns), len(signs)):
                common_unit(columns[first : first + len(signs)], f"templates[{first // len(signs)}]")
            return cls(signs, {f"templates[{i}]": column for i, column in enumerate(columns)})
        pixels = pixels_of(given, "templates", 2 * len(signs) - 2, nest or None)
        maps = pixels.values
        if not maps.ndim or not is_map_length(maps.shape[-1]) or maps.size % (len(signs) * maps.shape[-1]):
            raise refusal
        maps = maps.reshape(-1, len(signs), maps.shape[-1])
        if pixels.convention == "iau":
            maps[:, 1:] *= -1
        return cls(signs, maps=maps, frame=pixels.frame)

    @property
    def count(self) -> int:
        return len(self.columns) // len(self.signs) if self.maps is None else len(self.maps)

    def at(self, block: Block, lon: Array, lat: Array) -> Array:
        """Shaped (template, component, row)."""
        import healpy as hp

        if self.maps is None:
            values = np.reshape([block[name] for name in self.columns], (-1, len(self.signs), len(lon)))
        else:
            values = self.maps[..., hp.ang2pix(nside_of(self.maps.shape[-1], "templates"), lon, lat, lonlat=True)]
            if missing := np.count_nonzero(~np.isfinite(values).all(axis=(0, 1))):
                raise ValueError(f"templates has no value at {missing} of the points; cut those, or fill it in")
        for number, template in enumerate(values):
            refuse_codes(template, f"templates[{number}]")
        return np.asarray(values * self.signs if self.maps is None else values)
