"""Maps, with their noise, from catalogues of galaxies."""

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.arrays import with_nan
from almanac._base.checks import nside_of, whole_number
from almanac._base.facade import facade_over
from almanac._base.types import Array, IntArray
from almanac._maps.map import Map
from almanac._maps.observe import observe
from almanac._maps.pixels import Pixels, Source, pixels_of


def _columns(**given: ArrayLike | None) -> list[Array]:
    """Finite float64 columns of one length. An absent column is all ones."""
    rows, columns = np.shape(given["ra"]), []  # type: ignore[arg-type]
    for name, values in given.items():
        column = np.ones(rows) if values is None else with_nan(values, name)
        if column.shape != rows or column.ndim != 1 or not column.size:
            raise ValueError(f"{name} has shape {column.shape} and ra {rows}; give one value for each galaxy")
        allowed, rule = np.isfinite(column), "finite"
        if name == "dec":
            allowed, rule = np.abs(column) <= 90, "degrees from -90 to 90"
        elif name == "weights":
            allowed, rule = allowed & (column >= 0), "finite and not negative"
        if not allowed.all():
            row = np.argmin(allowed)
            raise ValueError(
                f"{name} must be {rule}, and {np.sum(~allowed)} rows are not (row {row} has {column[row]:g}); cut them"
            )
        columns.append(column)
    return columns


def _pixels(nside: int, ra: Array, dec: Array) -> IntArray:
    import healpy as hp

    return np.asarray(hp.ang2pix(nside, ra, dec, lonlat=True))


def _variance_of_means(pixel: IntArray, weights: Array, total: Array, scatter: Array) -> Array:
    """The variance of each pixel's weighted mean.

    A galaxy's variance is taken as α + β/w, which covers both arbitrary and inverse-variance weights. α and β are
    fitted to the squared offsets from the pixel means, `scatter`. A pixel's own scatter would be too noisy.
    """
    from scipy.optimize import nnls

    share = weights / total[pixel]
    of_mean, expected = [], []
    for variance in np.ones_like(weights), 1 / weights:
        of_mean.append(np.bincount(pixel, share**2 * variance, total.size))
        expected.append(weights * (variance * (1 - 2 * share) + of_mean[-1][pixel]))
    design = np.array(expected)
    if not np.any(share < 1) or not scatter.any():
        raise ValueError("no pixel has galaxies of different shapes to show the noise; lower nside or give shape_noise")
    fitted = nnls(design @ design.T, design @ (weights * scatter))[0]
    return np.asarray(fitted @ of_mean)


def shear_map(
    ra: ArrayLike,
    dec: ArrayLike,
    e1: ArrayLike,
    e2: ArrayLike,
    *,
    nside: int,
    signs: tuple[int, int],
    weights: ArrayLike | None = None,
    shape_noise: float | None = None,
    mask: Source | None = None,
    name: str | None = None,
    pixwin: bool = True,
) -> Map:
    """The weighted mean ellipticity in each pixel, as a spin-2 `Map`. Empty pixels are masked.

    Parameters
    ----------
    ra, dec
        In degrees.
    signs
        Surveys differ, so there is no default: healpy's (Q, U) is (signs[0]·e1, signs[1]·e2). Positive Q runs north to
        south, and positive U north-west to south-east. The wrong relative sign mixes E and B.
    shape_noise
        The deviation of one ellipticity component. By default it is measured within the pixels.
    """
    if np.shape(signs) != (2,) or not np.isin(signs, (1, -1)).all():
        raise ValueError(f"signs is {signs!r}; give 1 or -1 for each of e1 and e2, such as (-1, 1)")
    npix = 12 * whole_number("nside", nside, 1) ** 2
    columns = _columns(ra=ra, dec=dec, e1=e1, e2=e2, weights=weights)
    used = columns[-1] > 0
    if not used.any():
        raise ValueError(f"all {used.size} weights are zero; give positive weights, or none")
    longitude, latitude, *shapes, w = (column[used] for column in columns)
    pixel, w = _pixels(nside, longitude, latitude), w / w.mean()
    total = np.bincount(pixel, w, npix).astype(np.float64)
    with np.errstate(invalid="ignore"):
        means = np.array([np.bincount(pixel, w * e, npix) / total for e in shapes])
    if shape_noise is None:
        scatter = ((shapes[0] - means[0][pixel]) ** 2 + (shapes[1] - means[1][pixel]) ** 2) / 2
        noise = np.sqrt(_variance_of_means(pixel, w, total, scatter))
    else:
        noise = shape_noise * np.sqrt(np.bincount(pixel, (w / total[pixel]) ** 2, npix))
    shear = Pixels(np.reshape(signs, (2, 1)) * means)
    return facade_over(Map, observe(shear, noise_std=noise, mask=mask, name=name, pixwin=pixwin, shear=True))


def density_map(
    ra: ArrayLike,
    dec: ArrayLike,
    footprint: Source,
    *,
    weights: ArrayLike | None = None,
    name: str | None = "density",
    pixwin: bool = True,
    templates: ArrayLike | None = None,
) -> Map:
    """The galaxy overdensity, with its shot noise taken as Gaussian, as a spin-0 `Map`.

    `footprint` is a RING map or a FITS file of the fraction of each pixel that was surveyed; it sets the nside.
    Galaxies outside it are left out. `ra` and `dec` are in degrees.
    """
    cover = np.nan_to_num(pixels_of(footprint, "footprint", None).values)
    if cover.ndim != 1 or not cover.size or cover.min() < 0 or cover.max() > 1 + 1e-6:
        raise ValueError(
            f"footprint has shape {cover.shape} or values outside 0 to 1; give one map of covered fractions"
        )
    longitude, latitude, w = _columns(ra=ra, dec=dec, weights=weights)
    pixel = _pixels(nside_of(cover.size, "footprint"), longitude, latitude)
    w *= cover[pixel] > 0
    if not w.any():
        raise ValueError(f"none of the {w.size} galaxies lies in the footprint; check its frame, and use degrees")
    expected = cover * w.sum() / cover.sum()
    contrast = np.bincount(pixel, w, cover.size) / np.where(cover > 0, expected, 1) - 1
    inv_var = expected * w.sum() / (w @ w)
    return facade_over(Map, observe(Pixels(contrast), inv_var=inv_var, name=name, pixwin=pixwin, templates=templates))
