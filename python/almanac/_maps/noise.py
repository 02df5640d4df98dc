"""From the noise as users give it to a weight for each pixel, in the data's units."""

from typing import Any

import numpy as np

from almanac._base.errors import warn
from almanac._base.types import Array, BoolArray
from almanac._base.units import factor_between, values_and_unit
from almanac._files.paths import references_in
from almanac._maps.masks import check_fits_data, in_every_row
from almanac._maps.pixels import Pixels

_POWERS = {"noise_std": 1, "noise_var": 2, "inv_var": -2}  # of the data's unit


def in_data_units(kind: str, noise: Pixels, data: Pixels, scale: float) -> Array:
    """Plain numbers are in the units after `scale` already, unless they come from the data's own file."""
    power = _POWERS[kind]
    if noise.unit is not None and data.unit is not None:
        if (factor := factor_between(noise.unit, data.unit**power)) is not None:
            return np.asarray(noise.values * (factor * abs(scale) ** power))
        mismatch = f"{kind} is in {noise.unit}, but for data in {data.unit} it should be in {data.unit**power}"
        if not noise.files:
            raise ValueError(f"{mismatch}; choose the right one of noise_std, noise_var and inv_var, or convert it")
        warn(f"{mismatch}. Its unit is ignored; check the choice between noise_std, noise_var and inv_var")
    elif noise.unit is not None and not noise.files:
        if (factor := factor_between(noise.unit, "")) is None:
            raise ValueError(f"{kind} is in {noise.unit}, but the data have no unit; give both a unit, or neither")
        return np.asarray(noise.values * factor)
    return np.asarray(noise.values * abs(scale) ** power) if noise.files & data.files else noise.values


def inverse_of(matrices: Array) -> Array:
    """Of symmetric 2 × 2 matrices, as rows QQ, QU and UU."""
    qq, qu, uu = matrices
    remainder = 1 - (qu / qq) * (qu / uu)  # in this order nothing overflows
    return np.asarray(np.array([1 / qq, -qu / qq / uu, 1 / uu]) / remainder)


def split_weights(weights: Array) -> tuple[Array, Array | None]:
    """The diagonal, as one map if Q and U agree, and any QU entry."""
    if weights.ndim == 1:
        return weights, None
    diagonal = np.ascontiguousarray(weights[[0, -1]])
    if len(weights) == 3 and weights[1].any():
        return diagonal, weights[1]
    return (diagonal[0] if np.array_equal(*diagonal) else diagonal), None


def _inverse_covariance(values: Array, kept: BoolArray, shape: tuple[int, ...]) -> Array:
    covariance = values[:, None] * np.ones(shape[1]) if values.ndim == 1 else values
    check_fits_data(covariance[0], shape, "noise_var")
    kept = kept & ~np.isposinf(covariance[1])  # the entry is marked as missing
    kept = in_every_row(inverse_variance("noise_var", covariance[::2], kept, shape) > 0)
    qq, qu, uu = covariance = np.where(kept, covariance, [[1], [0], [1]])
    if (bad := ~((qu / qq) * (qu / uu) < 1 - 1e-9)).any():
        raise ValueError(
            f"noise_var has |QU| ≥ √(QQ·UU) on {bad.sum()} kept pixels (one is {covariance[:, bad][:, 0].tolist()}); "
            "three rows are QQ, QU and UU, so from those of I, Q and U take [1:]. Mask any pixels that are singular"
        )
    return inverse_of(covariance) * kept


def checked_noise_cl(noise_cl: object, spin: int, unit: Any) -> Array | None:
    """A row for the map, or for each of E and B, with zeros below l = 2."""
    if files := references_in(noise_cl):
        raise TypeError(
            f"noise_cl is the path {str(files[0].path)!r}, but takes an array of N_l from l = 0; read that column "
            "first, as with numpy.loadtxt"
        )
    values, own = values_and_unit(noise_cl, "noise_cl")
    if own is not None:
        if unit is None or (factor := factor_between(own, unit**2)) is None:
            raise ValueError(f"noise_cl is in {own}, and the data in {unit or 'no unit'}; give it in theirs, squared")
        values *= factor
    if values.shape[:-1] not in ((), (2,) * (spin // 2)) or not values.ndim or values.shape[-1] < 3:
        raise ValueError(f"noise_cl has shape {values.shape}; give N_l from l = 0, or for spin 2 one each for E and B")
    rows = np.array(np.broadcast_to(values, (1 + spin // 2, values.shape[-1])))
    rows[:, :2] = 0
    if (bad := ~((rows >= 0) & (rows < np.inf))).any():
        row, ell = np.argwhere(bad)[0]
        raise ValueError(f"noise_cl is {rows[row, ell]:g} at l = {ell}; it must be finite and not negative from l = 2")
    return rows if rows.any() else None


def inverse_variance(kind: str, values: Array, kept: BoolArray, shape: tuple[int, ...]) -> Array:
    """One map, two for Q and U, or QQ, QU and UU. Zero where a pixel is not kept or has infinite noise."""
    if kind == "noise_var" and len(shape) == 2 and values.shape[:1] == (3,):
        return _inverse_covariance(values, kept, shape)
    if values.ndim:
        check_fits_data(values, shape, kind)
    with np.errstate(all="ignore"):
        weights = values if kind == "inv_var" else 1 / (values**2 if kind == "noise_std" else values)
        bad = kept & ~((values >= 0) & np.isfinite(weights))
    if bad.any():
        wrong = "infinite, negative or NaN" if kind == "inv_var" else "zero, negative or NaN"
        example = np.broadcast_to(values, bad.shape)[bad][0]
        raise ValueError(
            f"{kind} is {wrong} on {np.atleast_2d(bad).any(axis=0).sum()} kept pixels (one is {example:g}); "
            "mask them, or give their true noise"
        )
    weights = np.where(kept, weights, 0.0)
    return np.asarray(weights * in_every_row(weights > 0))
