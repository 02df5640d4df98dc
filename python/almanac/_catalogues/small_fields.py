"""Finds the circle around a catalogue's points, and says when they need a patch, or several."""

from typing import NamedTuple

import numpy as np

from almanac._base.errors import warn
from almanac._base.sphere import basis, lon_lat
from almanac._base.summary import listed
from almanac._base.types import Array
from almanac._maps.record import MapRecord
from almanac._maps.repeats import Sketch
from almanac._maps.zoom import HIDDEN_BELOW, Zoom, half_chord

USUAL_MAGNIFIED_RADIUS = (
    35.0  # degrees. The cost falls as its square, and the leak from E to B grows as the fourth power.
)
_LINK, _APART = 0.05, 4  # of the whole radius: cells that touch are one field; and each field is so many times smaller
_MOST_FIELDS = 30
_CENTRE_STEPS = 2000
_WORTH_A_ZOOM, _COSTLY_LMAX, _LEAST_SHOWN = 4, 1500, 4 * HIDDEN_BELOW


class Circle(NamedTuple):
    lon: float
    lat: float
    radius: float


def usual_zoom(radius: float) -> int:
    return int(half_chord(USUAL_MAGNIFIED_RADIUS) / max(half_chord(radius), 1e-9))


def circle_around(vectors: Array) -> Circle:
    """Nearly the smallest, by ever shorter steps towards the farthest point (Bădoiu & Clarkson 2003)."""
    rim = vectors[np.argsort(np.linalg.norm(vectors - vectors.mean(axis=0), axis=1))[-max(len(vectors) // 4, 1000) :]]
    centre = rim[0]
    for step in range(2, _CENTRE_STEPS):
        centre = centre + (rim[np.argmin(rim @ centre)] - centre) / step
    lon, lat = map(float, lon_lat(centre))
    return Circle(lon, lat, float(Zoom(lon=lon, lat=lat).distances(*lon_lat(vectors)).max()))


def separate_fields(vectors: Array, whole: Circle) -> list[Circle]:
    """Empty unless the points fall into a few groups that are small beside the gaps between them."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    cell = 2 * _LINK * max(half_chord(whole.radius), 1e-12)
    cells, owners = np.unique(np.floor(vectors / cell), axis=0, return_inverse=True)
    count, labels = connected_components(KDTree(cells).sparse_distance_matrix(KDTree(cells), 2))
    if not 1 < count <= min(_MOST_FIELDS, len(vectors) / 100):
        return []
    groups = sorted((vectors[labels[owners.ravel()] == label] for label in range(count)), key=len, reverse=True)
    fields = list(map(circle_around, groups))
    return fields if max(field.radius for field in fields) < whole.radius / _APART else []


def one_patch_each(fields: list[Circle]) -> str:
    places = listed([f"({field.lon:.2f}°, {field.lat:.2f}°)" for field in fields], 6)
    return (
        f"the points lie in {len(fields)} separate fields, around {places}. Such fields are independent: give each its "
        "own rows, Patch.around and Model, and add their log likelihoods. If some are only stray rows, cut those"
    )


def suggest_patch(sketch: Sketch, lmax: int, blank: MapRecord) -> None:
    if blank.zoom.is_patch or lmax < _COSTLY_LMAX:
        return
    vectors = basis(*sketch.places())[0]
    whole = circle_around(vectors)
    fields = separate_fields(vectors, whole)
    zoom = min(usual_zoom(max(field.radius for field in fields or [whole])), lmax // _LEAST_SHOWN)
    if zoom < _WORTH_A_ZOOM:
        return
    cost = (
        f"{blank.label} at lmax={lmax} will cost as much as a whole sky, and about {zoom**2:,} times less with patch="
    )
    if fields:
        warn(f"{cost}. But {one_patch_each(fields)}")
    else:
        warn(f"{cost}almanac.Patch.around(ra, dec), since it lies within {whole.radius:.2g}° of one place")
