"""Rings that stand in for points: sums on them that equal the points' own over every function of a given degree in θ.

A wide footprint gets equidistant rings over the whole sphere. Over a stripe of width Δ, such functions span only about
degree·Δ/π dimensions, and so many rings within the stripe will do. They are chosen by a pivoted QR factorisation.
"""

from dataclasses import dataclass

import numpy as np

from almanac._base.types import Array, BoolArray, ComplexArray
from almanac._native import call

ZONES = 1 << 13  # of colatitude, from the pole to the equator
_BLOCK = 16  # the core takes ring pairs so many at a time, and a block may not span a gap
_EDGE_RINGS = 24  # about what a stripe needs beyond degree·Δ/π
_MOST_STRIPED = 0.4  # of the whole sphere's rings; beyond this the core's few rings are cheaper
_RANK_TOLERANCE, _SOLVE_TOLERANCE = 1e-11, 1e-12


@dataclass(frozen=True, eq=False)
class RingPairs:
    colatitudes: Array  # of the northern rings
    whole_sphere: bool

    def _solve(self, basis: Array, sums: ComplexArray, k: Array) -> ComplexArray:
        """x with basis·x = sums. `basis` is shaped (k, ring)."""
        flat = np.ascontiguousarray(sums).view(np.float64)
        if self.whole_sphere:  # the rows are orthogonal
            return np.asarray((basis.T * (2 - (k == 0)) / basis.shape[1]) @ flat).view(complex)
        left, values, right = np.linalg.svd(basis, full_matrices=False)
        kept = values > _SOLVE_TOLERANCE * values[0]
        return np.asarray(right[kept].T @ (left[:, kept].T @ flat / values[kept, None])).view(complex)

    def sums(self, folded: ComplexArray) -> ComplexArray:
        """Shaped (ring, 2, m): north plus south, and north less south."""
        found = np.zeros((len(self.colatitudes), 2, len(folded)), complex)
        for odd_m, wave in enumerate((np.cos, np.sin)):
            for odd_k in 0, 1:  # cos kθ is even about the equator for even k, and sin kθ for odd k
                k = np.arange(odd_k, folded.shape[1], 2.0)
                basis = wave(np.outer(k, self.colatitudes))
                found[:, odd_k ^ odd_m, odd_m::2] = self._solve(basis, folded[odd_m::2, odd_k::2].T, k)
        return found

    def adjoint(self, sums: list[ComplexArray], lmax: int) -> ComplexArray:
        """Σ conj(Y)·value as healpy's alm, from the ring sums of one scalar map or of Q and U."""
        alm = np.zeros((len(sums), (lmax + 1) * (lmax + 2) // 2), complex)
        field = {"lmax": lmax, "spin": 2 * len(sums) - 2, "colatitudes": self.colatitudes.tolist(), "threads": 1}
        call("transform.sums", field, alm.view(np.float64), *(part.view(np.float64) for part in sums))
        return alm


def zones_of(theta: Array) -> BoolArray:
    zones = np.minimum(theta, np.pi - theta) * (2 * ZONES / np.pi)
    return np.bincount(np.clip(zones.astype(np.int64), 0, ZONES - 1), minlength=ZONES) > 0


def _stripes(zones: BoolArray, degree: int) -> Array:
    """Their ends, shaped (stripe, 2). Gaps that would not pay for two more edges are filled."""
    occupied, width = np.flatnonzero(zones), np.pi / 2 / ZONES
    breaks = np.flatnonzero((np.diff(occupied) - 1) * width * degree / np.pi > _EDGE_RINGS + _BLOCK / 2)
    return np.asarray(
        width * np.column_stack([occupied[np.append(0, breaks + 1)], occupied[np.append(breaks, -1)] + 1])
    )


def _rings_of_stripe(low: float, high: float, degree: int) -> Array:
    from scipy.linalg import qr

    count = int(degree * (high - low)) + 4 * _EDGE_RINGS
    candidates = (low + high) / 2 - (high - low) / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    phases = np.outer(degree * np.sin(np.pi / 2 * np.linspace(0, 1, count // 2)), candidates - (low + high) / 2)
    triangle, order = qr(np.vstack([np.cos(phases), np.sin(phases)]), mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > _RANK_TOLERANCE * abs(triangle[0, 0]))
    return np.sort(candidates[order[: -(-rank // _BLOCK) * _BLOCK]])


def rings_for(zones: BoolArray, degree: int) -> RingPairs:
    stripes, everywhere = _stripes(zones, degree), degree // 2 + 1
    if np.sum(np.diff(stripes) * degree / np.pi + _EDGE_RINGS) > _MOST_STRIPED * everywhere:
        return RingPairs(np.pi / 2 * (np.arange(everywhere) + 0.5) / everywhere, whole_sphere=True)
    return RingPairs(np.concatenate([_rings_of_stripe(low, high, degree) for low, high in stripes]), whole_sphere=False)
