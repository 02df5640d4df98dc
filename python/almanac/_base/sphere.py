"""Directions on the sphere, and the bases in which Q and U are measured. Angles are in degrees unless named."""

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.types import Array


def basis(lon: ArrayLike, lat: ArrayLike) -> Array:
    """Unit vectors outward, southward and eastward: healpy's n, e_θ and e_φ. Shaped (3, ..., 3)."""
    lon, lat = np.radians(np.broadcast_arrays(np.asarray(lon, float), np.asarray(lat, float)))
    outward = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    southward = [np.sin(lat) * np.cos(lon), np.sin(lat) * np.sin(lon), -np.cos(lat)]
    eastward = [-np.sin(lon), np.cos(lon), np.zeros(lon.shape)]
    return np.moveaxis(np.array([outward, southward, eastward]), 1, -1)


def lon_lat(vectors: Array) -> tuple[Array, Array]:
    """Of vectors of any length, shaped (..., 3)."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def carried_south(lon: Array, lat: Array, centre: tuple[float, float]) -> Array:
    """The centre's e_θ, carried to each place along a great circle, as its angle in radians from e_θ towards e_φ.

    In the basis that is turned so, Q + iU is exp(−2i·angle) times what it was.
    """
    (origin, direction, _), (outward, southward, eastward) = basis(*centre), basis(lon, lat)
    carried = direction - (outward @ direction / (1 + outward @ origin))[..., None] * (origin + outward)
    return np.asarray(np.arctan2(np.sum(carried * eastward, axis=-1), np.sum(carried * southward, axis=-1)))
