"""A small field, magnified onto the sphere: all the translation between the true sky and the one that the core sees.

The field's centre goes to the north pole, and a point at θ from it to θ′, with sin(θ′/2) = s·sin(θ/2) for a whole
number s. That enlarges every area by s². The core's multipole l′ then stands for the s true ones from s·l′ on, and its
power is s² times their mean C_l. The factor s goes into the map's beam, so the core's spectra are in the true units.

Records hold the core's multipoles and places. With s = 1, which is every map that has no patch, nothing changes.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from almanac._base.sphere import basis, carried_south, lon_lat
from almanac._base.types import Array, IntArray

Multipoles = TypeVar("Multipoles", int, IntArray)
HIDDEN_BELOW = 8  # lower l′ take up the scales that the magnified sphere is too small for


def half_chord(degrees: float) -> float:
    return float(np.sin(np.radians(degrees) / 2))


def turned(values: Array, angle: Array | None) -> Array:
    """Q and U in a basis that is turned by an angle in radians, from e_θ towards e_φ. A scalar stays as it is."""
    if angle is None or len(values) == 1:
        return values
    both = (values[0] + 1j * values[1]) * np.exp(-2j * angle)
    return np.array([both.real, both.imag])


@dataclass(frozen=True)
class Zoom:
    factor: int = 1
    lon: float = 0.0  # of the patch, in degrees
    lat: float = 90.0
    radius: float = 180.0

    @property
    def is_patch(self) -> bool:
        return self.factor > 1

    def __str__(self) -> str:
        if not self.is_patch:
            return "no patch"
        return f"Patch({self.lon:.10g}, {self.lat:.10g}, {self.radius:.10g}, zoom={self.factor})"

    # From the core's multipoles to true ones

    def first(self, ell: Multipoles) -> Multipoles:
        """Of those that each stands for. So it serves for edges, widths and lmin."""
        return self.factor * ell

    def middle(self, ell: Multipoles) -> Multipoles:
        return self.factor * ell + self.factor // 2

    def last(self, ell: Multipoles) -> Multipoles:
        return self.factor * (ell + 1) - 1

    def repeated(self, spectra: Array) -> Array:
        """Along the last axis, from l = 0."""
        return np.repeat(spectra, self.factor, axis=-1)

    def shared_out(self, weights: Array) -> Array:
        """Along the last axis, from l = 0: each weight among its true multipoles, by their modes."""
        if not self.is_patch:
            return weights
        ell = np.arange(self.factor * weights.shape[-1])
        return np.asarray(self.repeated(weights) * (2 * ell + 1) / (self.factor**2 * (2 * (ell // self.factor) + 1)))

    # From true multipoles to the core's

    def nearest_edge(self, edge: Multipoles) -> Multipoles:
        return (edge + self.factor // 2) // self.factor

    def within(self, lmax: int) -> int:
        """The last whose true multipoles all lie within lmax."""
        return (lmax + 1) // self.factor - 1

    def averaged(self, spectra: Array) -> Array:
        """Along the last axis, from l = 0: the mean over each one's modes, as far as the spectra go."""
        if not self.is_patch:
            return spectra
        count = spectra.shape[-1] // self.factor
        weighted = spectra[..., : self.factor * count] * self.shared_out(np.ones(count))
        return np.asarray(weighted.reshape(*spectra.shape[:-1], count, self.factor).sum(axis=-1))

    # Places, in degrees

    def distances(self, lon: Array, lat: Array) -> Array:
        """Of true places from the centre."""
        chords = np.linalg.norm(basis(lon, lat)[0] - basis(self.lon, self.lat)[0], axis=-1)
        return np.asarray(2 * np.degrees(np.arcsin(np.minimum(chords / 2, 1))))

    def true_distance(self, magnified: float) -> float:
        return float(2 * np.degrees(np.arcsin(half_chord(magnified) / self.factor)))

    def magnified(self, lon: Array, lat: Array) -> tuple[Array, Array, Array]:
        """The core's places, and the angle by which its basis of Q and U is `turned` from the true one."""
        centre, southward, eastward = basis(self.lon, self.lat)
        offsets = basis(lon, lat)[0] - centre
        azimuth = np.arctan2(offsets @ eastward, offsets @ southward)
        colatitude = 2 * np.arcsin(np.minimum(self.factor * np.linalg.norm(offsets, axis=-1) / 2, 1))
        turn = carried_south(lon, lat, (self.lon, self.lat)) + azimuth
        return np.degrees(azimuth) % 360, 90 - np.degrees(colatitude), turn

    def true_places(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Of the core's."""
        if not self.is_patch:
            return lon, lat
        distance = 2 * np.arcsin(np.sin(np.radians(90 - lat) / 2) / self.factor)
        return lon_lat(basis(lon, 90 - np.degrees(distance))[0] @ basis(self.lon, self.lat)[[1, 2, 0]])

    def described_place(self, lon: float, lat: float) -> str:
        """Of one of the core's."""
        ra, dec = map(float, self.true_places(np.array(lon), np.array(lat)))
        digits = 1 + int(np.ceil(np.log10(self.factor)))
        return f"ra = {ra:.{digits}f}°, dec = {dec:.{digits}f}°"

    def leak(self, lat: Array) -> Array:
        """The share of E that the stretching of shapes turns into B, at the core's latitudes."""
        squared = np.sin(np.radians(90 - lat) / 2) ** 2
        return np.asarray(np.log((1 - squared) / (1 - squared / self.factor**2)) ** 2 / 2)


WHOLE_SKY = Zoom()
