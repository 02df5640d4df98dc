"""How a figure lays the sky out: the whole sphere, or each part of a small footprint with axes in degrees."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from almanac._base.sphere import basis, lon_lat
from almanac._base.types import Array

_PIXELS = 120_000  # of a panel's image
_SMALL_SHARE = 0.3  # of the sky, that the frames may cover
_PARTING_GAP, _MOST_PARTS = 30.0, 3  # degrees of longitude between parts that get a frame each
_POLAR_FROM = 75.0  # degrees of latitude, beyond which a rectangle would be far too wide
_MARGIN = 0.06  # of a part's size
_AXIS_NAMES = {
    "equatorial": ("right ascension", "declination"),
    "galactic": ("galactic longitude", "galactic latitude"),
    "ecliptic": ("ecliptic longitude", "ecliptic latitude"),
    None: ("longitude", "latitude"),
}


class Frame(Protocol):
    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top."""

    @property
    def stretch(self) -> float:
        """The length of a unit of y over that of one of x."""

    def lon_lat(self, x: Array, y: Array) -> tuple[Array, Array]:
        """NaN outside the sky."""

    def dress(self, ax: Any) -> None: ...

    def axis_labels(self, system: str | None) -> tuple[str, str]: ...


def width_over_height(frame: Frame) -> float:
    left, right, bottom, top = frame.extent
    return abs(right - left) / (top - bottom) / frame.stretch


def grid_of(frame: Frame) -> tuple[Array, Array]:
    """The longitudes and latitudes of its image's pixels, shaped (y, x)."""
    left, right, bottom, top = frame.extent
    columns = round(np.sqrt(_PIXELS * width_over_height(frame)))
    across, up = ((np.arange(count) + 0.5) / count for count in (columns, _PIXELS // columns))
    x, y = np.meshgrid(left + (right - left) * across, bottom + (top - bottom) * up)
    return frame.lon_lat(x, y)


class Sphere:
    """Mollweide's projection, as healpy draws it."""

    extent, stretch = (-2.0, 2.0, -1.0, 1.0), 1.0

    def lon_lat(self, x: Array, y: Array) -> tuple[Array, Array]:
        angle = np.arcsin(y)
        lon, lat = -90 * x / np.cos(angle), np.degrees(np.arcsin((2 * angle + np.sin(2 * angle)) / np.pi))
        return np.where(np.abs(lon) <= 180, lon, np.nan), lat

    def dress(self, ax: Any) -> None:
        ax.set_axis_off()

    def axis_labels(self, system: str | None) -> tuple[str, str]:
        return "", ""


@dataclass(frozen=True)
class Rectangle:
    """In longitude and latitude, with east to the left. Its longitudes may pass 360°."""

    extent: tuple[float, float, float, float]

    @property
    def stretch(self) -> float:
        return float(1 / np.cos(np.radians(np.mean(self.extent[2:]))))

    @property
    def share(self) -> float:
        left, right, bottom, top = self.extent
        return float((left - right) / 360 * (np.sin(np.radians(top)) - np.sin(np.radians(bottom))) / 2)

    def lon_lat(self, x: Array, y: Array) -> tuple[Array, Array]:
        return x, y

    def dress(self, ax: Any) -> None:
        ax.xaxis.set_major_formatter(lambda lon, _: f"{round(lon, 9) % 360:g}")

    def axis_labels(self, system: str | None) -> tuple[str, str]:
        lon, lat = _AXIS_NAMES[system]
        return f"{lon}, degrees", f"{lat}, degrees"


@dataclass(frozen=True)
class Cap:
    """An azimuthal equidistant projection about its centre, with north up there and east to the left."""

    centre: tuple[float, float]
    radius: float
    stretch: float = 1.0

    @property
    def extent(self) -> tuple[float, float, float, float]:
        return self.radius, -self.radius, -self.radius, self.radius

    @property
    def share(self) -> float:
        return float(np.sin(np.radians(self.radius) / 2) ** 2)

    def lon_lat(self, x: Array, y: Array) -> tuple[Array, Array]:
        (outward, southward, eastward), distance = basis(*self.centre), np.radians(np.hypot(x, y))[..., None]
        sideways = np.radians(x[..., None] * eastward - y[..., None] * southward) * np.sinc(distance / np.pi)
        return lon_lat(np.cos(distance) * outward + sideways)

    def dress(self, ax: Any) -> None:
        """With labelled circles of latitude."""
        x, y = np.meshgrid(*[np.linspace(-self.radius, self.radius, 101)] * 2)
        circles = ax.contour(x, y, self.lon_lat(x, y)[1], 3, colors="0.3", linewidths=0.4, linestyles="solid")
        ax.clabel(circles, fmt="%g°", fontsize="x-small")
        ax.set(xlim=self.extent[:2], ylim=self.extent[2:])

    def axis_labels(self, system: str | None) -> tuple[str, str]:
        return (
            f"degrees east of {_AXIS_NAMES[system][0]} {self.centre[0]:g}°",
            f"degrees north of {self.centre[1]:g}°",
        )


def _rectangles(lon: Array, lat: Array, cell: float) -> list[Rectangle]:
    order = np.argsort(lon % 360)
    lon, lat = lon[order] % 360, lat[order]
    start = int(np.argmax(np.diff(lon, prepend=lon[-1] - 360)))  # after the widest gap
    lon, lat = np.append(lon[start:], lon[:start] + 360), np.roll(lat, -start)
    gaps = np.diff(lon)
    breaks = sorted(i + 1 for i in np.argsort(-gaps)[: _MOST_PARTS - 1] if gaps[i] > max(_PARTING_GAP, 3 * cell))
    found = []
    for own_lon, own_lat in zip(np.split(lon, breaks), np.split(lat, breaks), strict=True):
        squeeze = np.cos(np.radians(own_lat.mean()))
        margin = cell + _MARGIN * np.sqrt(np.ptp(own_lon) * squeeze * np.ptp(own_lat))
        sideways = min(margin / squeeze, (360 - np.ptp(own_lon)) / 2)
        bottom, top = max(own_lat.min() - margin, -90), min(own_lat.max() + margin, 90)
        found.append(Rectangle((own_lon[-1] + sideways, own_lon[0] - sideways, bottom, top)))
    return found


def _cap(lon: Array, lat: Array, cell: float) -> Cap:
    vectors = basis(lon, lat)[0]
    centre_lon, centre_lat = map(float, lon_lat(vectors.mean(axis=0)))
    radius = np.degrees(np.arccos(np.clip(vectors @ basis(centre_lon, centre_lat)[0], -1, 1).min()))
    if 90 - abs(centre_lat) < _MARGIN * radius:  # so near the pole, its longitude would be chance
        centre_lon, centre_lat = 0.0, np.copysign(90, centre_lat)
    return Cap((round(centre_lon, 2), round(centre_lat, 2)), float(min((1 + 2 * _MARGIN) * radius + cell, 180)))


def frames_around(lon: Array, lat: Array, cell: float, *, always: bool) -> list[Frame]:
    """For a footprint's cells, of that width. It gets the whole sphere unless it is small, or `always` is set."""
    parts: list[Rectangle] | list[Cap] = _rectangles(lon, lat, cell)
    if np.abs(lat).max() + cell > _POLAR_FROM and (cap := _cap(lon, lat, cell)).radius < 90:
        parts = [cap]
    return list(parts) if always or sum(part.share for part in parts) < _SMALL_SHARE else [Sphere()]
