"""Spherical harmonic transforms on the HEALPix grid, in healpy's layout and signs.

Maps are in RING order. Spin 0 takes arrays shaped ``(..., n)`` and spin 2 ``(..., 2, n)``, for (E, B) or (Q, U);
leading axes count independent fields.
"""

from __future__ import annotations  # or help() would spell out each ArrayLike

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import nside_of, one_of, whole_number
from almanac._base.machine import require_memory, thread_count
from almanac._base.types import Array, ComplexArray
from almanac._native import Handle, call, load

__all__ = ["WeightedOperator", "adjoint", "kernels", "synthesis"]


def kernels() -> str:
    """The instruction set in use: "avx512", "avx2", "neon" or "go". The variable ALMANAC_KERNELS overrides it."""
    return str(call("transform.kernels", {}))


def _plan(nside: int, lmax: int, spin: int, threads: int, *weights: Array, precision: str = "double") -> Handle:
    load()
    needed = 180 * nside * (lmax + nside) + 40 * lmax**2
    require_memory(needed, f"a transform at nside {nside} and lmax {lmax}", "lower one of them")
    sizes = {"nside": nside, "lmax": lmax, "spin": spin, "threads": threads, "precision": precision}
    return Handle(call("transform.new", sizes, *weights))


# Planning costs several transforms, and callers usually repeat one size.
_recent_plan = lru_cache(maxsize=2)(_plan)


def _field_shape(shape: tuple[int, ...], spin: int, name: str) -> tuple[int, ...]:
    """The leading axes of one field."""
    if spin not in (0, 2):
        raise ValueError(f"spin is {spin!r}; it must be 0 or 2")
    if len(shape) < 1 or (spin == 2 and shape[-2:-1] != (2,)):
        raise ValueError(f"{name} has shape {shape}; spin {spin} needs {'(..., 2, n)' if spin else '(..., n)'}")
    return (2,) if spin else ()


def _real(values: ArrayLike, name: str) -> Array:
    if np.iscomplexobj(values):
        raise TypeError(f"{name} is complex; give real values, with Q and U as two rows")
    return np.require(values, np.float64, ["C", "A"])


def _each_field(plan: Handle, command: str, out: Array, source: Array, spin: int) -> None:
    rows = 1 + spin // 2
    fields = zip(out.reshape(-1, rows * out.shape[-1]), source.reshape(-1, rows * source.shape[-1]), strict=True)
    for out_field, source_field in fields:
        plan.call(command, None, out_field, source_field)


def _alm_count(lmax: int) -> int:
    return (lmax + 1) * (lmax + 2) // 2


def synthesis(alm: ArrayLike, nside: int, spin: int = 0, *, threads: int | None = None) -> Array:
    """Y·alm: healpy's ``alm2map`` for spin 0, and ``alm2map_spin`` for spin 2."""
    values = np.require(alm, np.complex128, ["C", "A"])
    _field_shape(values.shape, spin, "alm")
    nside, lmax = whole_number("nside", nside, 1), (math.isqrt(8 * values.shape[-1] + 1) - 3) // 2
    if _alm_count(lmax) != values.shape[-1]:
        raise ValueError(f"alm has {values.shape[-1]} values; give (lmax + 1)(lmax + 2)/2, that is, mmax = lmax")
    plan = _recent_plan(nside, lmax, int(spin), thread_count(threads))
    maps = np.empty((*values.shape[:-1], 12 * nside**2))
    _each_field(plan, "transform.synthesis", maps, values.view(np.float64), spin)
    return maps


def adjoint(maps: ArrayLike, lmax: int, spin: int = 0, *, threads: int | None = None) -> ComplexArray:
    """Yᵀ·maps, the exact transpose of `synthesis` and not its inverse: npix/4π times ``map2alm(iter=0)``."""
    values, lmax = _real(maps, "maps"), whole_number("lmax", lmax, 0)
    _field_shape(values.shape, spin, "maps")
    plan = _recent_plan(nside_of(values.shape[-1], "maps"), lmax, int(spin), thread_count(threads))
    alm = np.empty((*values.shape[:-1], _alm_count(lmax)), np.complex128)
    _each_field(plan, "transform.adjoint", alm.view(np.float64), values, spin)
    return alm


class WeightedOperator:
    """Yᵀ W Y for fixed pixel weights W, faster than `synthesis` and `adjoint` in turn.

    `weights` is one map, or for spin 2 also ``(2, npix)``, to weight Q and U differently, or ``(3, npix)``, for the
    entries QQ, QU and UU of a symmetric matrix in each pixel. With ``precision="single"`` it is faster, and good to a
    few parts in 10⁶ of the result's rms. Its arrays are complex128 either way.
    """

    def __init__(
        self, weights: ArrayLike, lmax: int, spin: int = 0, threads: int | None = None, precision: str = "double"
    ) -> None:
        values = _real(weights, "weights")
        if values.ndim != 1 and (spin != 2 or values.shape[:-1] not in ((2,), (3,))):
            raise ValueError(f"weights has shape {values.shape}; give one map, or for spin 2 two or three")
        if not np.isfinite(values).all():
            raise ValueError(f"weights has {np.sum(~np.isfinite(values))} values that are not finite; set them to 0")
        self.nside = nside_of(values.shape[-1], "weights")
        self.lmax, self.spin = whole_number("lmax", lmax, 0), whole_number("spin", spin, 0)
        self.precision = one_of("precision", precision, ("double", "single"))
        self._weights, self._threads = values.copy(), threads
        self._plan = _plan(self.nside, self.lmax, self.spin, thread_count(threads), values, precision=precision)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """A copy plans for itself, in whichever process it is."""
        return type(self), (self._weights, self.lmax, self.spin, self._threads, self.precision)

    def __call__(self, alm: ArrayLike, *, out: ComplexArray | None = None) -> ComplexArray:
        """Apply the operator to each field in `alm`. `out`, which may be `alm`, receives the result."""
        values = np.require(alm, np.complex128, ["C", "A"])
        _field_shape(values.shape, self.spin, "alm")
        if values.shape[-1] != _alm_count(self.lmax):
            raise ValueError(f"alm has {values.shape[-1]} values; lmax {self.lmax} needs {_alm_count(self.lmax)}")
        if out is None:
            out = np.empty_like(values)
        elif out.shape != values.shape or out.dtype != values.dtype or not out.flags.carray:
            raise ValueError(f"out is {out.dtype} {out.shape}; give a writable C-ordered complex128 {values.shape}")
        if values.size:
            self._plan.call("transform.apply", None, out.view(np.float64), values.view(np.float64))
        return out
