"""A grid of pixels on a tangent plane, with its FITS world coordinates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from almanac._base.checks import finite_number
from almanac._base.machine import require_memory
from almanac._base.sphere import carried_south
from almanac._results.maps.places import Places, checked_places

# A map whose frame was never given gets the standard's names for any longitude and latitude.
_AXES = {
    "equatorial": ("RA--", "DEC-"),
    "galactic": ("GLON", "GLAT"),
    "ecliptic": ("ELON", "ELAT"),
    None: ("XLON", "XLAT"),
}
_WIDEST = 120.0  # degrees. The plane then stretches its edges to twice their length.
_PIXELS_IN_A_WAVE = 8  # of the shortest, by default
_LEAST_PIXELS = 64  # along the longer side, by default
_BYTES_OF_A_PIXEL = 400


@dataclass(frozen=True, eq=False)
class Plane:
    """North is up at its centre and east is left. Its arrays are shaped (y, x), as in FITS."""

    centre: tuple[float, float]
    shape: tuple[int, int]
    pixel: float  # degrees
    frame: str | None

    def wcs(self) -> Any:
        from astropy.wcs import WCS

        made = WCS(naxis=2)
        made.wcs.ctype, made.wcs.cunit = [f"{axis}-TAN" for axis in _AXES[self.frame]], ["deg", "deg"]
        made.wcs.crval, made.wcs.cdelt = self.centre, [-self.pixel, self.pixel]
        made.wcs.crpix = (np.array(self.shape[::-1]) + 1) / 2
        made.wcs.lonpole = 180  # the default would turn an image on the north pole upside down
        made.array_shape = self.shape
        made.wcs.set()
        return made

    def places(self) -> Places:
        """Q and U take the plane's own axes."""
        lon, lat = self.wcs().array_index_to_world_values(*np.indices(self.shape))
        return Places(lon, lat, carried_south(lon, lat, self.centre))


def checked_plane(
    lon: float, lat: float, size: float | tuple[float, float], pixel_arcmin: float | None, lmax: int, frame: str | None
) -> Plane:
    if (centre := checked_places(lon, lat)).lon.shape:
        raise ValueError(f"lon and lat have shape {centre.lon.shape}; give the image's centre, or use at(lon, lat)")
    if np.shape(size) not in ((), (2,)):
        raise ValueError(f"size is {size!r}; give a width in degrees, or (width, height)")
    sides = np.broadcast_to(size.to_value("deg") if hasattr(size, "unit") else size, 2)  # type: ignore[union-attr]
    if not all(0 < finite_number("size", side) <= _WIDEST for side in sides.tolist()):
        raise ValueError(f"size is {size}; give degrees, above 0 and at most {_WIDEST:g}. For more, use at(lon, lat)")
    if pixel_arcmin is None:
        pixel = sides.max() / max(np.ceil(sides.max() * lmax * _PIXELS_IN_A_WAVE / 360), _LEAST_PIXELS)
    elif (pixel := finite_number("pixel_arcmin", pixel_arcmin) / 60) <= 0:
        raise ValueError(f"pixel_arcmin is {pixel_arcmin}; give a positive width")
    width, height = (max(round(side / pixel), 1) for side in sides)
    what = f"an image of {width:,} by {height:,} pixels"
    require_memory(_BYTES_OF_A_PIXEL * width * height, what, "give a larger pixel_arcmin or a smaller size")
    return Plane((float(centre.lon % 360), float(centre.lat)), (height, width), float(pixel), frame)
