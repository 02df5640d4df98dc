"""A catalogue's rows, as observations of a field."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from almanac._base.checks import nside_of
from almanac._base.threads import runs, side_by_side
from almanac._base.types import Array, BoolArray, IntArray
from almanac._catalogues.columns import common_unit, row_count, sliceable, split_columns
from almanac._catalogues.footprints import check_inside
from almanac._catalogues.row_templates import RowTemplates
from almanac._catalogues.rows import Block, Rows
from almanac._maps.masks import refuse_codes
from almanac._maps.noise import in_data_units
from almanac._maps.pixels import Pixels
from almanac._maps.templates import TemplateName
from almanac._maps.zoom import WHOLE_SKY, Zoom, turned

PIECE_ROWS = 1 << 15  # a task of NumPy's, whose terms stay in the processor's cache


@dataclass(frozen=True)
class Observations:
    """What a block of rows says."""

    lon: Array
    lat: Array
    values: Array  # (component, row)
    weights: Array
    variances: Array | None  # None if they are to be measured
    turn: Array | None = None  # in a patch, of the basis of Q and U

    @property
    def angles(self) -> tuple[Array, Array]:
        """θ and φ."""
        within_a_turn = self.lon.min() >= 0 and self.lon.max() < 360
        return np.radians(90 - self.lat), np.radians(self.lon if within_a_turn else self.lon % 360)

    def divided(self, response: float) -> "Observations":
        if response == 1:
            return self
        variances = None if self.variances is None else self.variances / response**2
        return replace(self, values=self.values / response, variances=variances)


def _check_within(zoom: Zoom, seen: Observations) -> None:
    distances = zoom.distances(seen.lon, seen.lat)
    if distances[row := np.argmax(distances)] > zoom.radius:
        raise ValueError(
            f"at least {np.sum(distances > zoom.radius):,} points lie outside {zoom}: one at ({seen.lon[row]:.6g}°, "
            f"{seen.lat[row]:.6g}°) is {distances[row]:.4g}° from its centre. Cut them, or make the patch with "
            "almanac.Patch.around from the points of all the catalogues, randoms included"
        )


def _pixels_of(block: Block, nside: int) -> IntArray:
    import healpy as hp

    ra, dec = block["ra"], block["dec"]
    pieces = side_by_side(lambda rows: hp.ang2pix(nside, ra[rows], dec[rows], lonlat=True), runs(len(ra), PIECE_ROWS))
    return np.concatenate(pieces)


@dataclass(frozen=True)
class PointSource:
    rows: Rows
    read: Callable[[Block], Observations]
    components: int
    templates: RowTemplates
    noise_name: str | None  # of the argument that states the noise; None if that is to be measured
    unit: Any = None  # of the values
    mask: BoolArray | None = None
    nest: bool = False  # how the mask was given
    zoom: Zoom = WHOLE_SKY

    def observations(self, block: Block) -> Observations:
        """As the core takes them."""
        seen, zoom = self.read(block), self.zoom
        if not zoom.is_patch:
            return seen
        refuse_codes(seen.values, "values")  # before a turn disguises them
        _check_within(zoom, seen)
        lon, lat, turn = zoom.magnified(seen.lon, seen.lat)
        return replace(seen, lon=lon, lat=lat, values=turned(seen.values, turn), turn=turn)

    def template(self, name: TemplateName, block: Block, seen: Observations) -> Array:
        """In the basis of those observations."""
        lon, lat = list(block.values())[:2]
        return turned(self.templates.at(name, block, lon, lat), seen.turn)

    def blocks(self, most_rows: int) -> Iterator[Block]:
        """Without the rows that the mask cuts."""
        if self.mask is None:
            yield from self.rows.blocks(most_rows)
            return
        counts, first_pass = np.zeros(self.mask.size, np.int64), not self.rows.passes
        for block in self.rows.blocks(most_rows):
            pixel = _pixels_of(block, nside_of(self.mask.size, "mask"))
            counts += np.bincount(pixel, minlength=counts.size)
            if (kept := self.mask[pixel]).any():
                yield {name: column[kept] for name, column in block.items()}
        if first_pass:
            check_inside(counts, self.mask, "mask", self.nest)


def source_of(lon: Any, lat: Any, values: Any, noise: dict[str, Any], templates: Any, sign_of_u: int) -> PointSource:
    """`noise` holds noise_std and inv_var, one of which is None. It is converted if it and the values have units."""
    if sum(given is not None for given in noise.values()) != 1:
        raise ValueError("give exactly one of noise_std and inv_var: a number, or one for each point")
    columns = split_columns(values)
    if len(columns) > 2:
        raise ValueError(f"values has {len(columns)} rows; give one value for each point, or (Q, U) shaped (2, points)")
    names = ["values"] if len(columns) == 1 else ["Q", "U"]
    signs = np.array([[1.0], [sign_of_u]])[: len(columns)]
    extra = RowTemplates.of(templates, row_count(lon), signs, False)
    kind = "inv_var" if noise["noise_std"] is None else "noise_std"
    unit, noise_unit = common_unit(columns, "values"), common_unit([sliceable(noise[kind])], kind)
    factor = float(in_data_units(kind, Pixels(np.ones(1), unit=noise_unit), Pixels(np.ones(1), unit=unit), 1.0)[0])

    def read(block: Block) -> Observations:
        variances = (factor * block[kind]) ** (2 if kind == "noise_std" else -1)
        return Observations(
            block["lon"], block["lat"], signs * [block[name] for name in names], 1 / variances, variances
        )

    rows = Rows({"lon": lon, "lat": lat, **noise, **dict(zip(names, columns, strict=True)), **extra.columns})
    return PointSource(rows, read, len(columns), extra, kind, unit)
