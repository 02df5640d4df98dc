"""Which pixels count, and how much: masks, inverse variances and templates."""

import numpy as np

from almanac._base.checks import nside_of
from almanac._base.types import Array, BoolArray


def check_fits_data(values: Array, shape: tuple[int, ...], what: str) -> None:
    """Allow one map, or one for each of Q and U."""
    if values.shape in (shape, shape[-1:]):
        return
    nside, size = nside_of(shape[-1], "data"), values.shape[-1] if values.ndim else 1
    regrade = f"healpy.ud_grade({what}, {nside})" + {"mask": " == 1", "inv_var": " with power=-2"}.get(what, "")
    theirs = f"{size} pixels (nside {np.sqrt(size / 12):g})" if values.ndim == 1 else f"shape {values.shape}"
    raise ValueError(f"{what} has {theirs}, and the data {shape[-1]} pixels (nside {nside}); regrade it: {regrade}")


def in_every_row(flags: BoolArray) -> BoolArray:
    """A pixel that is missing in Q or U is missing in both."""
    return np.asarray(np.atleast_2d(flags).all(axis=0))


def binary_mask(values: Array, shape: tuple[int, ...]) -> BoolArray:
    check_fits_data(values, shape, "mask")
    between = (values != 0) & (values != 1) & ~np.isnan(values)
    if between.any():
        raise ValueError(
            f"mask has {between.sum()} values that are neither 0 nor 1, such as {values[between][0]:g}. A likelihood "
            "takes a binary mask and needs no apodisation: pass mask > 0.5, and put any weights in inv_var"
        )
    return in_every_row(values == 1)


def inverse_variance(name: str, values: Array, kept: BoolArray, shape: tuple[int, ...]) -> Array:
    """Weights from "noise_std" or "inv_var", zero where a pixel is not kept or has infinite noise."""
    if values.ndim:
        check_fits_data(values, shape, name)
    with np.errstate(all="ignore"):
        weights = 1 / values**2 if name == "noise_std" else values
        bad = kept & ~((values >= 0) & np.isfinite(weights))
    if bad.any():
        wrong = "zero, negative or NaN" if name == "noise_std" else "infinite, negative or NaN"
        example = np.broadcast_to(values, bad.shape)[bad][0]
        raise ValueError(
            f"{name} is {wrong} on {np.atleast_2d(bad).any(axis=0).sum()} kept pixels (one is {example:g}); "
            "mask them, or give their true noise"
        )
    weights = np.where(kept, weights, 0.0)
    weights *= in_every_row(weights > 0)
    return weights[0] if weights.ndim == 2 and np.array_equal(*weights) else weights


def clean_templates(values: Array, kept: BoolArray, shape: tuple[int, ...]) -> Array:
    """Templates shaped (count, *shape), zero under the mask."""
    if values.size == 0:
        return np.zeros((0, *shape))
    if shape not in (values.shape, values.shape[1:]):
        raise ValueError(f"templates has shape {values.shape}; give one or several maps shaped like the data, {shape}")
    templates = np.where(kept, values, 0.0).reshape(-1, *shape)
    if not np.isfinite(templates).all():
        raise ValueError(f"templates has {np.sum(~np.isfinite(templates))} missing values on kept pixels; mask those")
    return templates
