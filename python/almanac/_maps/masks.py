"""Which pixels count."""

import numpy as np

from almanac._base.checks import nside_of
from almanac._base.types import Array, BoolArray

_ROUNDING = 1e-6  # of a mask's zeros and ones
_ABSURD = 1e12  # noise deviations
_CODES = (-99, -999, -9999, -99999, -999999, 9999, 99999, -32768, -1e30)  # in common use for "no value"
_REGRADING = {
    "mask": "healpy.ud_grade(mask.astype(float), {}) == 1",
    "noise_std": "healpy.ud_grade(noise_std**2, {}, power=2) ** 0.5",
    "noise_var": "healpy.ud_grade(noise_var, {}, power=2)",
    "inv_var": "healpy.ud_grade(inv_var.astype(float), {}, power=-2)",
}


def check_fits_data(values: Array, shape: tuple[int, ...], what: str) -> None:
    """Allow one map, or one for each of Q and U."""
    if values.shape in (shape, shape[-1:]):
        return
    nside, size = nside_of(shape[-1], "data"), values.shape[-1] if values.ndim else 1
    if size == shape[-1] or 0 < size < 12:
        rows = "one map" if len(shape) == 1 else "one map, or one for each of Q and U (from I, Q, U, take [1:])"
        raise ValueError(f"{what} has shape {values.shape}, and the data {shape}; give {rows}")
    raise ValueError(
        f"{what} has {size} pixels (nside {np.sqrt(size / 12):g}), and the data {shape[-1]} pixels (nside {nside}). "
        f"Make the Map from arrays of one nside, and lower that with Map.regrade, which sets the noise, mask and "
        f"window. If the data exist only at nside {nside}, pass {_REGRADING[what].format(nside)}"
    )


def in_every_row(flags: BoolArray) -> BoolArray:
    """A pixel that is missing in Q or U is missing in both."""
    return np.asarray(np.atleast_2d(flags).all(axis=0))


def binary_mask(values: Array, shape: tuple[int, ...]) -> BoolArray:
    check_fits_data(values, shape, "mask")
    between = (np.abs(values) > _ROUNDING) & (np.abs(values - 1) > _ROUNDING)
    if between.any():
        raise ValueError(
            f"mask has {between.sum()} values that are neither 0 nor 1, such as {values[between][0]:.7g}. A likelihood "
            "takes a binary mask and needs no apodisation: pass mask > 0.5, and put any weights in inv_var"
        )
    return in_every_row(values > 0.5)


def rescaled_markers(data: Array, inv_var: Array) -> BoolArray:
    """Kept pixels that hold one absurd value, as UNSEEN does after any change of units. Several such are an error."""
    with np.errstate(over="ignore", invalid="ignore"):
        absurd = (np.abs(data) * np.sqrt(inv_var) > _ABSURD) & (inv_var > 0)
    pixels, sizes = ~in_every_row(~absurd), np.abs(data[absurd])
    if sizes.size and (np.ptp(sizes) > 1e-5 * sizes.max() or np.array_equal(pixels, in_every_row(inv_var > 0))):
        raise ValueError(
            f"on {pixels.sum()} kept pixels the data are over {_ABSURD:g} noise deviations from zero (one is "
            f"{data[absurd][0]:g}). If UNSEEN was smoothed or mixed into them, mask them; otherwise give the map and "
            "its noise in the same units"
        )
    return pixels


def refuse_codes(values: Array) -> None:
    """Of the kept values: a code for "no value" that nothing declares, far outside all the rest."""
    for extreme in {values.min(), values.max()} & {*_CODES, *np.array(_CODES, np.float32).tolist()}:
        others = values[values != extreme]
        if others.size and np.abs(others).max() < abs(extreme) / 10:
            raise ValueError(
                f"the data have {values.size - others.size} values of {extreme:g}, far outside all the rest, which "
                f"looks like a code for missing pixels; mask them, as with mask=(data != {extreme:g})"
            )


def clean_templates(values: Array, kept: BoolArray, shape: tuple[int, ...], *, from_files: bool) -> Array:
    """Templates shaped (count, *shape), zero under the mask."""
    if values.size == 0:
        return np.zeros((0, *shape))
    if len(shape) == values.ndim == 2 and values.shape[1] == shape[1] and from_files and len(values) % 2 == 0:
        values = values.reshape(-1, *shape)
    if shape not in (values.shape, values.shape[1:]):
        raise ValueError(f"templates has shape {values.shape}; give one or several maps shaped like the data, {shape}")
    templates = np.where(kept, values, 0.0).reshape(-1, *shape)
    if not np.isfinite(templates).all():
        raise ValueError(f"templates has {np.sum(~np.isfinite(templates))} missing values on kept pixels; mask those")
    return templates
