"""Turns whatever array a user gives into clean float64 pixels, masks and weights."""

import numpy as np
from numpy.typing import ArrayLike

from almanac._checks import nside_of
from almanac._types import Array, BoolArray

UNSEEN = -1.6375e30


def with_nan(values: ArrayLike, what: str) -> Array:
    """A float64 copy with NaN for healpy's UNSEEN, however rounded, and for masked entries."""
    try:
        array = np.ma.asarray(values) if _has_mask(values) else np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{what} has rows of different lengths; give maps of one nside") from error
    if array.dtype.kind not in "biuf":
        advice = "give (Q, U) as two real maps" if array.dtype.kind == "c" else "give numbers"
        raise TypeError(f"{what} has the type {array.dtype}; {advice}")
    clean = np.array(np.ma.getdata(array), dtype=np.float64, order="C")
    unseen = (clean > UNSEEN * (1 + 1e-5)) & (clean < UNSEEN * (1 - 1e-5))
    clean[unseen | np.ma.getmask(array)] = np.nan
    return clean


def _has_mask(values: object) -> bool:
    rows = values[:4] if isinstance(values, list | tuple) else [values]
    return any(isinstance(row, np.ma.MaskedArray) for row in rows)


def to_ring(maps: Array, nested: bool) -> Array:
    if not nested or maps.ndim == 0:
        return maps
    import healpy as hp

    nside = nside_of(maps.shape[-1], "a NESTED map")
    if nside & (nside - 1):
        raise ValueError(f"nside is {nside}, and NESTED order needs a power of two; this map can only be in RING order")
    return np.ascontiguousarray(maps[..., hp.ring2nest(nside, np.arange(maps.shape[-1]))])


def check_data_shape(shape: tuple[int, ...]) -> None:
    if len(shape) == 1 or (len(shape) == 2 and shape[0] == 2):
        return
    if len(shape) == 2 and shape[0] == 3:
        call = "for I, Q, U make two maps: [Map(data[0], ...), Map(data[1:], ...)]"
    elif len(shape) == 2 and shape[1] == 2:
        call = "transpose it: Map(data.T, ...)"
    else:
        call = "make a Map for each field: Map(data[0], ...)"
    raise ValueError(f"data has shape {shape}, but a Map is (npix,) for spin 0 or (2, npix) for spin 2; {call}")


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
