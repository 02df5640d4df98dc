"""A small field that is analysed at the cost of its own area."""

from __future__ import annotations  # or help() would spell out each ArrayLike

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import finite_number, whole_number
from almanac._base.facade import Facade, record_of
from almanac._base.sphere import basis
from almanac._base.units import values_in
from almanac._catalogues.rows import Rows
from almanac._catalogues.small_fields import circle_around, one_patch_each, separate_fields, usual_zoom
from almanac._maps.repeats import Sketch
from almanac._maps.zoom import WHOLE_SKY, Zoom, half_chord

_WIDEST_MAGNIFIED = 90.0  # degrees
_MARGIN = 1.02  # so that other catalogues of the same field fit too
_BLOCK_ROWS = 1_000_000


def _degrees(name: str, value: Any) -> float:
    return finite_number(name, values_in(value, name, "deg").item() if hasattr(value, "unit") else value)


def _checked_zoom(zoom: int | None, radius: float) -> int:
    most = int(half_chord(_WIDEST_MAGNIFIED) / half_chord(radius))
    if most < 2 or (zoom is None and usual_zoom(radius) < 2):
        raise ValueError(f"a field with a radius of {radius:.3g}° is too large to gain from a patch; leave patch= out")
    if zoom is not None and whole_number("zoom", zoom, 2) > most:
        raise ValueError(
            f"zoom is {zoom}, which would spread a radius of {radius:.3g}° over more than half of the sphere; give at "
            f"most {most}, or leave it out"
        )
    return usual_zoom(radius) if zoom is None else int(zoom)


class Patch(Facade[Zoom]):
    """A circle around a deep field or a cluster, for the `patch` of `shear_map`, `density_map` and `Map.from_points`.

    The field is magnified onto the sphere, so its cost follows its own area. Multipoles, spectra and coordinates stay
    the true ones. Band edges move to multiples of `zoom`, and multipoles below 8·zoom are marginalised.

    Parameters
    ----------
    lon, lat, radius
        In degrees, and in the catalogue's frame. All the points must lie within it.
    zoom
        The magnification, a whole number. By default it takes the radius to about 35°. A lower one costs more, and
        turns less of E into B.
    """

    def __init__(self, lon: float, lat: float, radius: float, zoom: int | None = None) -> None:
        lon, lat, radius = _degrees("lon", lon), _degrees("lat", lat), _degrees("radius", radius)
        if abs(lat) > 90:
            raise ValueError(f"lat is {lat:g}, beyond a pole; give the longitude first, and both in degrees")
        if not 0 < radius <= 180:
            raise ValueError(f"radius is {radius:g}; give a positive one, in degrees")
        self._record = Zoom(_checked_zoom(zoom, radius), lon % 360, lat, radius)

    @classmethod
    def around(cls, lon: ArrayLike, lat: ArrayLike, zoom: int | None = None) -> Patch:
        """The patch that just holds those points. Give the same one to all the maps of a model."""
        rows, sketch = Rows({"lon": lon, "lat": lat}), Sketch()
        rows.in_degrees = True  # the map's own checks say so if they are not
        for block in rows.blocks(_BLOCK_ROWS):
            sketch = sketch.with_rows(block["lon"], block["lat"], np.zeros((1, len(block["lon"]))))
        vectors = basis(*sketch.places())[0]
        whole = circle_around(vectors)
        centre = Zoom(lon=round(whole.lon, 4), lat=round(whole.lat, 4))
        farthest, radius = (0.0, 0.0), -1.0
        for block in rows.blocks(_BLOCK_ROWS):
            distances = centre.distances(block["lon"], block["lat"])
            if distances[row := np.argmax(distances)] > radius:
                farthest, radius = (block["lon"][row], block["lat"][row]), float(distances[row])
        vectors = np.vstack([vectors, basis(*farthest)[0]])  # the sketch may have missed a stray row
        if fields := separate_fields(vectors, whole._replace(radius=radius)):
            raise ValueError(one_patch_each(fields))
        return cls(centre.lon, centre.lat, min(float(f"{_MARGIN * radius + 1e-4:.4g}"), 180), zoom)

    @property
    def lon(self) -> float:
        return self._record.lon

    @property
    def lat(self) -> float:
        return self._record.lat

    @property
    def radius(self) -> float:
        return self._record.radius

    @property
    def zoom(self) -> int:
        """It may be set, for maps that are made afterwards."""
        return self._record.factor

    @zoom.setter
    def zoom(self, zoom: int) -> None:
        self._record = record_of(Patch(self.lon, self.lat, self.radius, zoom))

    def __repr__(self) -> str:
        return str(self._record)


def zoom_of(patch: Patch | None) -> Zoom:
    if patch is None:
        return WHOLE_SKY
    if not isinstance(patch, Patch):
        raise TypeError(
            f"patch is {patch!r:.60}; give almanac.Patch.around(ra, dec) or almanac.Patch(lon, lat, radius)"
        )
    return record_of(patch)
