"""Which pixels count."""

import numpy as np

from almanac._base.checks import nside_of
from almanac._base.types import Array, BoolArray

_ROUNDING = 1e-6  # of a mask's zeros and ones
_ABSURD = 1e12  # noise deviations
_NINES = [sign * (10**digits - 1) for sign in (1, -1) for digits in range(2, 10)]
_COMMON_CODES = [*_NINES, -9, -99.99, -999.9, -999.99, -9999.9, -1000, -32767, -32768, 32767, 65535, -1e10, -1e30, 1e30]
_CODES = np.union1d(_COMMON_CODES, np.array(_COMMON_CODES, np.float32))  # for "no value"
_FAR_OUTSIDE = 100  # times the range of the rest: any value that is repeated so far away is a code
_MANY_VALUES = 10  # with fewer, the map may be of flags or spikes
_REGRADING = {
    "mask": "healpy.ud_grade(mask.astype(float), {}) == 1",
    "noise_std": "healpy.ud_grade(noise_std**2, {}, power=2) ** 0.5",
    "noise_var": "healpy.ud_grade(noise_var, {}, power=2)",
    "inv_var": "healpy.ud_grade(inv_var.astype(float), {}, power=-2)",
}


def check_fits_data(values: Array | BoolArray, shape: tuple[int, ...], what: str) -> None:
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


def _is_code(extreme: float, values: Array) -> bool:
    listed, repeated = extreme in _CODES, np.count_nonzero(values == extreme) > 1
    if not (listed or repeated):
        return False
    others = values[(values != extreme) & ~(np.isin(values, _CODES) & (values != np.median(values)))]
    if not others.size:
        return False
    gap, spread = np.abs(others - extreme).min(), np.ptp(others)
    if not listed:
        return bool(gap > _FAR_OUTSIDE * spread > 0 and np.unique(others).size > _MANY_VALUES)
    continuous = np.any(others != np.round(others))
    return bool(np.abs(others).max() < abs(extreme) / 10 or (continuous and gap > spread / 2))


def refuse_codes(values: Array, role: str = "data") -> None:
    """Of the kept values: a code for "no value" that nothing declares, far outside all the rest."""
    for extreme in values.min(), values.max():
        if _is_code(extreme, values):
            fill = ", or fill them in" * (role != "data")
            raise ValueError(
                f"{role} has {np.count_nonzero(values == extreme)} values of {extreme:g}, far outside all the rest, "
                f"which looks like a code for missing pixels; mask them, as with mask=({role} != {extreme:g}){fill}"
            )


def clean_templates(values: Array, kept: BoolArray, shape: tuple[int, ...], role: str, *, from_files: bool) -> Array:
    """Templates shaped (count, *shape), zero under the mask."""
    if values.size == 0:
        return np.zeros((0, *shape))
    if len(shape) == values.ndim == 2 and values.shape[1] == shape[1] and from_files and len(values) % 2 == 0:
        values = values.reshape(-1, *shape)
    if shape not in (values.shape, values.shape[1:]):
        raise ValueError(f"{role} has shape {values.shape}; give one or several maps shaped like the data, {shape}")
    templates = np.where(kept, values, 0.0).reshape(-1, *shape)
    if not np.isfinite(templates).all():
        raise ValueError(f"{role} has {np.sum(~np.isfinite(templates))} missing values on kept pixels; mask those")
    for number, template in enumerate(templates):
        refuse_codes(template[..., kept], role if values.shape == shape else f"{role}[{number}]")
    return templates
