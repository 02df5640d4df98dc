"""Rings that stand in for points: sums on them that equal the points' own over every function of a given degree in θ.

A wide footprint gets equidistant rings over the whole sphere. Over a stripe of width Δ, such functions span only about
degree·Δ/π dimensions, and so many rings within the stripe will do. They are chosen by a pivoted QR factorisation.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from almanac._base.machine import thread_count
from almanac._base.threads import side_by_side
from almanac._base.types import Array, BoolArray, ComplexArray
from almanac._native import call

ZONES = 1 << 13  # of colatitude, from the pole to the equator
_BLOCK = 16  # the core takes ring pairs so many at a time, and a block may not span a gap
_EDGE_RINGS = 24  # about what a stripe needs beyond degree·Δ/π
_ROUNDED_RINGS, _MOST_ROUNDED_ZONES = 8, 128
_MOST_STRIPED = 0.4  # of the whole sphere's rings; beyond this the core's few rings are cheaper
_RANK_TOLERANCE, _SOLVE_TOLERANCE = 1e-11, 1e-12


@dataclass(frozen=True, eq=False)
class RingPairs:
    colatitudes: Array  # of the northern rings
    # For stripes, by whether m is odd and whether k is: two factors of the matrix from folded sums to those on rings.
    solvers: dict[tuple[int, int], tuple[Array, Array]] | None = None

    def sums(self, folded: Array, odd_m: bool) -> Array:
        """From those of some orders, shaped (k, any), to (ring, 2, any): north plus south, and north less south."""
        from scipy.fft import dct, dst

        rings = len(self.colatitudes)
        found = np.empty((rings, 2, folded.shape[1]))
        if self.solvers:
            for odd_k in 0, 1:  # cos kθ is even about the equator for even k, and sin kθ for odd k
                left, right = self.solvers[odd_m, odd_k]
                found[:, odd_k ^ odd_m] = left @ (right @ folded[odd_k::2])
            return found
        # Over the whole sphere the waves are orthogonal.
        values = (dst if odd_m else dct)(folded[odd_m:], type=3, n=2 * rings, axis=0) / (2 * rings)
        north, south = values[:rings], values[rings:][::-1]
        found[:, 0], found[:, 1] = north + south, north - south
        return found

    def adjoint(self, sums: list[ComplexArray], lmax: int) -> ComplexArray:
        """Σ conj(Y)·value as healpy's alm, from the ring sums of one scalar map or of Q and U."""
        alm = np.zeros((len(sums), (lmax + 1) * (lmax + 2) // 2), complex)
        field = {
            "lmax": lmax,
            "spin": 2 * len(sums) - 2,
            "colatitudes": self.colatitudes.tolist(),
        }
        buffers = [array.view(np.float64) for array in (alm, *sums)]
        call("transform.sums", field | {"threads": thread_count(None)}, *buffers)
        return alm


def zones_of(theta: Array) -> BoolArray:
    zones = np.minimum(theta, np.pi - theta) * (2 * ZONES / np.pi)
    return np.bincount(np.clip(zones.astype(np.int64), 0, ZONES - 1), minlength=ZONES) > 0


def _stripes(zones: BoolArray, degree: int) -> Array:
    """Their ends, shaped (stripe, 2). Gaps that would not pay for two more edges are filled.

    The ends are rounded outwards by a few rings, so that bins on one footprint mostly get the same rings. Only then can
    they share their recurrences.
    """
    coarse = min(2 ** max(int(np.log2(_ROUNDED_RINGS * 2 * ZONES / degree)), 0), _MOST_ROUNDED_ZONES)
    zones = np.repeat(zones.reshape(-1, coarse).any(axis=1), coarse)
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


def _solver(colatitudes: Array, degree: int, odd_m: int, odd_k: int) -> tuple[Array, Array]:
    waves = (np.sin if odd_m else np.cos)(np.outer(np.arange(odd_k, degree + 1, 2.0), colatitudes))
    left, values, right = np.linalg.svd(waves, full_matrices=False)
    kept = values > _SOLVE_TOLERANCE * values[0]
    return right[kept].T / values[kept], left[:, kept].T


def rings_for(zones: BoolArray, degree: int) -> RingPairs:
    from scipy.fft import next_fast_len

    stripes, everywhere = _stripes(zones, degree), next_fast_len(degree // 2 + 1)
    if np.sum(np.diff(stripes) * degree / np.pi + _EDGE_RINGS) > _MOST_STRIPED * everywhere:
        return RingPairs(np.pi / 2 * (np.arange(everywhere) + 0.5) / everywhere)
    colatitudes = np.concatenate(side_by_side(lambda ends: _rings_of_stripe(ends[0], ends[1], degree), stripes))
    parities = list(product((0, 1), (0, 1)))
    solvers = side_by_side(lambda odd: _solver(colatitudes, degree, *odd), parities)
    return RingPairs(colatitudes, dict(zip(parities, solvers, strict=True)))
