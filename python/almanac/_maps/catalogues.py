"""Maps, with their noise, from catalogues of galaxies."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import nside_of, whole_number
from almanac._base.errors import warn
from almanac._base.facade import facade_over
from almanac._base.types import Array, BoolArray, IntArray
from almanac._base.units import values_and_unit, values_in
from almanac._maps.footprints import check_inside
from almanac._maps.frames import checked_frame, common_frame
from almanac._maps.local_weights import expected_weight
from almanac._maps.map import Map
from almanac._maps.masks import binary_mask
from almanac._maps.observe import observe
from almanac._maps.pixels import Pixels, Source, fractions_of, pixels_of
from almanac._maps.record import MapRecord
from almanac._maps.repeats import Sketch, repeated_fraction


def _allowed(name: str, column: Array) -> tuple[BoolArray, str]:
    size = np.abs(column)
    if name in ("e1", "e2"):  # estimates can pass 1, but codes such as -9, -99 and -9999 are none
        return (size < 50) & ((size < 9) | (size != np.round(size))), "finite, and no code for a missing shape"
    if name == "ra":
        return size <= 720, "finite, and in degrees"
    if name == "dec":
        return size <= 90, "degrees from -90 to 90"
    if name == "weights":
        return (column >= 0) & (size < np.inf), "finite and not negative"
    return (column > 0) & (size < np.inf), "finite and positive"


def _galaxies(weights: ArrayLike | None, **given: ArrayLike) -> list[Array]:
    """The weights and the other columns, of the rows that have weight. What the rest hold does not matter."""
    columns = {name: values_in(v, name, "deg" if name in ("ra", "dec") else "") for name, v in given.items()}
    rows = columns["ra"].shape
    columns = {"weights": np.ones(rows) if weights is None else values_and_unit(weights, "weights")[0], **columns}
    for name, column in columns.items():
        if column.shape != rows or column.ndim != 1 or not column.size:
            raise ValueError(f"{name} has shape {column.shape} and ra {rows}; give one value for each galaxy")
        allowed, rule = _allowed(name, column)
        if not (allowed := allowed | (columns["weights"] == 0)).all():
            row = np.argmin(allowed)
            raise ValueError(
                f"{name} must be {rule}, and {np.sum(~allowed)} rows are not (row {row} has {column[row]:g}); "
                "cut them, or give them zero weight"
            )
    if not (used := columns["weights"] > 0).any():
        raise ValueError(f"all {used.size} weights are zero; give positive weights, or none")
    if not used.all():
        columns = {name: column[used] for name, column in columns.items()}
    reach, plain = np.abs(columns["ra"]).max(), getattr(given["ra"], "unit", None) is None
    if plain and 1 < reach <= 2 * np.pi and np.abs(columns["dec"]).max() <= np.pi / 2:
        warn(f"ra reaches only {reach:.3g}, and is taken as degrees. For radians, use numpy.degrees")
    return list(columns.values())


def _pixels(nside: int, ra: Array, dec: Array) -> IntArray:
    import healpy as hp

    return np.asarray(hp.ang2pix(nside, ra, dec, lonlat=True))


def _non_negative_fit(design: Array, target: Array) -> Array:
    """Least squares in two coefficients. Equal weights make the two rows one, which SciPy 1.12 to 1.14 cannot take."""
    gram, projection = design @ design.T, design @ target
    if np.linalg.det(gram) > 1e-10 * gram[0, 0] * gram[1, 1] and (both := np.linalg.solve(gram, projection)).min() >= 0:
        return np.asarray(both)
    alone = projection / np.diag(gram)
    return np.asarray(alone * (np.arange(2) == np.argmax(alone * projection)))


def _variance_of_means(pixel: IntArray, weights: Array, total: Array, scatter: Array) -> Array:
    """The variance of each pixel's weighted mean.

    A galaxy's variance is taken as α + β/w, which covers both arbitrary and inverse-variance weights. α and β are
    fitted to the squared offsets from the pixel means, `scatter`. A pixel's own scatter would be too noisy.
    """
    share = weights / total[pixel]
    of_mean, expected = [], []
    for variance in np.ones_like(weights), 1 / weights:
        of_mean.append(np.bincount(pixel, share**2 * variance, total.size))
        expected.append(weights * (variance * (1 - 2 * share) + of_mean[-1][pixel]))
    design = np.array(expected)
    if not np.any(share < 1) or not scatter.any():
        raise ValueError("no pixel has galaxies of different shapes to show the noise; lower nside or give shape_noise")
    return np.asarray(_non_negative_fit(design, weights * scatter) @ of_mean)


def _with_sketch(record: MapRecord, sketch: Sketch) -> Map:
    if fraction := repeated_fraction(sketch):
        warn(
            f"about {100 * fraction:.2g}% of the rows of {record.label} repeat another row's galaxy, as where tiles "
            "overlap. The noise is then understated, and the rest goes into the auto-spectra. Keep one row for each "
            "galaxy, as with numpy.unique(numpy.c_[ra, dec], axis=0, return_index=True)"
        )
    return facade_over(Map, replace(record, from_catalogue=True, sketch=sketch))


def shear_map(
    ra: ArrayLike,
    dec: ArrayLike,
    e1: ArrayLike,
    e2: ArrayLike,
    *,
    nside: int,
    signs: tuple[int, int],
    weights: ArrayLike | None = None,
    shape_noise: ArrayLike | None = None,
    mask: Source | None = None,
    name: str | None = None,
    pixwin: bool = True,
    frame: str = "equatorial",
    templates: Source | None = None,
    nest: bool = False,
) -> Map:
    """The weighted mean ellipticity in each pixel, as a spin-2 `Map`. Empty pixels are masked.

    Parameters
    ----------
    ra, dec
        In degrees, or with an astropy unit.
    signs
        Surveys differ, so there is no default: healpy's (Q, U) is (signs[0]·e1, signs[1]·e2). Positive Q runs north to
        south, and positive U north-west to south-east. The wrong relative sign mixes E and B.
    shape_noise
        The deviation of one ellipticity component, for all galaxies or for each. By default it is measured within
        the pixels.
    frame
        That of the positions and shapes: "equatorial", "galactic" or "ecliptic". Files and other maps must share it.
    mask, templates, nest
        As in `Map`.
    """
    if np.shape(signs) != (2,) or not np.isin(signs, (1, -1)).all():
        raise ValueError(f"signs is {signs!r}; give 1 or -1 for each of e1 and e2, such as (-1, 1)")
    npix = 12 * whole_number("nside", nside, 1) ** 2
    columns = {"ra": ra, "dec": dec, "e1": e1, "e2": e2}
    if shape_noise is not None:
        deviation = values_in(shape_noise, "shape_noise", "")
        columns["shape_noise"] = deviation if deviation.ndim else np.full(np.shape(ra), deviation)
    w, longitude, latitude, first, second, *stated = _galaxies(weights, **columns)
    shapes = first, second
    pixel, w = _pixels(nside, longitude, latitude), w / w.mean()
    total = np.bincount(pixel, w, npix).astype(np.float64)
    with np.errstate(invalid="ignore"):
        means = np.array([np.bincount(pixel, w * e, npix) / total for e in shapes])
    if shape_noise is None:
        scatter = ((shapes[0] - means[0][pixel]) ** 2 + (shapes[1] - means[1][pixel]) ** 2) / 2
        noise = np.sqrt(_variance_of_means(pixel, w, total, scatter))
    else:
        noise = np.sqrt(np.bincount(pixel, (stated[0] * w / total[pixel]) ** 2, npix))
    shear = Pixels(np.reshape(signs, (2, 1)) * means, checked_frame(frame))
    kept = None if mask is None else pixels_of(mask, "mask", 2, nest or None)
    if kept is not None:
        common_frame({"the catalogue": shear.frame, "mask": kept.frame})
        check_inside(
            np.bincount(pixel, minlength=npix), binary_mask(fractions_of(kept, "mask"), means.shape), "mask", nest
        )
    record = observe(
        shear,
        noise_std=Pixels(noise),
        mask=kept,
        templates=templates,
        nest=nest or None,
        name=name,
        pixwin=pixwin,
        shear=True,
    )
    return _with_sketch(record, Sketch().with_rows(longitude, latitude, np.array(shapes)))


def density_map(
    ra: ArrayLike,
    dec: ArrayLike,
    footprint: Source,
    *,
    weights: ArrayLike | None = None,
    name: str | None = "density",
    pixwin: bool = True,
    templates: Source | None = None,
    frame: str = "equatorial",
    nest: bool = False,
) -> Map:
    """The galaxy overdensity, with its shot noise taken as Gaussian, as a spin-0 `Map`.

    `footprint` is a map or a FITS file of the fraction of each pixel that was surveyed; it sets the nside.
    Galaxies outside it are left out. The shot noise follows the weights' local level. The other options are as in
    `shear_map`.
    """
    surveyed = pixels_of(footprint, "footprint", nest=nest or None)
    frame = common_frame({"the catalogue": checked_frame(frame), "footprint": surveyed.frame}) or frame
    cover = np.nan_to_num(fractions_of(surveyed, "footprint"))
    if cover.ndim != 1 or not cover.size or cover.min() < 0 or cover.max() > 1 + 1e-6:
        raise ValueError(
            f"footprint has shape {cover.shape} or values outside 0 to 1; give one map of covered fractions"
        )
    w, longitude, latitude = _galaxies(weights, ra=ra, dec=dec)
    pixel = _pixels(nside_of(cover.size, "footprint"), longitude, latitude)
    check_inside(np.bincount(pixel, minlength=cover.size), cover > 0, "footprint", nest)
    if not (inside := (cover > 0)[pixel]).all():
        w, pixel, longitude, latitude = w[inside], pixel[inside], longitude[inside], latitude[inside]
    w /= w.mean()
    inv_var = cover * w.sum() / cover.sum()  # so far, the weight that is expected
    contrast = Pixels(np.bincount(pixel, w, cover.size) / np.where(cover > 0, inv_var, 1) - 1, frame)
    inv_var[cover > 0] /= expected_weight(pixel, w, cover)
    record = observe(
        contrast, inv_var=Pixels(inv_var), name=name, pixwin=pixwin, templates=templates, nest=nest or None
    )
    return _with_sketch(record, Sketch().with_rows(longitude, latitude))
