"""From the noise as users give it to a weight for each pixel, in the data's units."""

import numpy as np

from almanac._base.errors import warn
from almanac._base.types import Array, BoolArray
from almanac._base.units import factor_between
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


def _diagonal(covariance: Array, kept: BoolArray) -> Array:
    qq, qu, uu = covariance
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(np.where(kept, np.abs(qu) / np.sqrt(qq * uu), 0)).max()
    if correlation > 0:
        warn(f"the covariance of Q and U, a correlation of up to {correlation:.2g}, is not modelled")
    return np.array([qq, uu])


def inverse_variance(kind: str, values: Array, kept: BoolArray, shape: tuple[int, ...]) -> Array:
    """Zero where a pixel is not kept or has infinite noise."""
    if kind == "noise_var" and len(shape) == 2 and values.shape[:1] == (3,):
        values = values[:, None] * np.ones(shape[1]) if values.ndim == 1 else values
        check_fits_data(values[0], shape, kind)
        values = _diagonal(values, kept)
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
    weights *= in_every_row(weights > 0)
    return weights[0] if weights.ndim == 2 and np.array_equal(*weights) else weights
