"""Maps, with their noise, from catalogues of galaxies."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import nside_of, whole_number
from almanac._base.facade import facade_over
from almanac._base.types import Array, IntArray
from almanac._maps.footprints import check_inside
from almanac._maps.frames import checked_frame, common_frame
from almanac._maps.local_weights import expected_weight, non_negative_fit
from almanac._maps.map import Map
from almanac._maps.masks import binary_mask, check_fits_data
from almanac._maps.observe import observe
from almanac._maps.pixels import Pixels, Source, fractions_of, pixels_of
from almanac._maps.points import Observations, PointSource, observe_points
from almanac._maps.record import MapRecord
from almanac._maps.repeats import Sketch, check_repeats, mark_sums
from almanac._maps.row_templates import RowTemplates
from almanac._maps.rows import Block, Rows


def _pixels(nside: int, ra: Array, dec: Array) -> IntArray:
    import healpy as hp

    return np.asarray(hp.ang2pix(nside, ra, dec, lonlat=True))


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
    return np.asarray(non_negative_fit(design, weights * scatter) @ of_mean)


def _with_sketch(record: MapRecord, sketch: Sketch) -> MapRecord:
    check_repeats(sketch, record.label)
    return replace(record, from_catalogue=True, sketch=sketch)


def _binned_shear(source: PointSource, nside: int, frame: str | None, **options: Any) -> MapRecord:
    block, npix = source.rows.whole(), 12 * nside**2
    seen = source.read(block)
    pixel, w = _pixels(nside, seen.lon, seen.lat), seen.weights / seen.weights.mean()
    total = np.bincount(pixel, w, npix).astype(np.float64)

    def means(columns: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.array([np.bincount(pixel, w * column, npix) / total for column in columns])

    shear, kept = means(seen.values), source.mask
    if seen.variances is None:
        scatter = ((seen.values[0] - shear[0][pixel]) ** 2 + (seen.values[1] - shear[1][pixel]) ** 2) / 2
        noise = np.sqrt(_variance_of_means(pixel, w, total, scatter))
    else:
        noise = np.sqrt(np.bincount(pixel, seen.variances * (w / total[pixel]) ** 2, npix))
    if kept is not None:
        check_fits_data(kept, shear.shape, "mask")
        check_inside(np.bincount(pixel, minlength=npix), kept, "mask", source.nest)
    templates = source.templates.maps
    if templates is None or templates.shape[-1] != npix:
        templates = np.array([means(columns) for columns in source.templates.at(block, seen.lon, seen.lat)])
    record = observe(Pixels(shear, frame), noise_std=noise, mask=kept, templates=templates, **options)
    mark = mark_sums(seen.lon, seen.lat, w)
    record = replace(record, measured_noise=seen.variances is None, rows_mark=float(mark[0] / mark[1]))
    return _with_sketch(record, Sketch().with_rows(seen.lon, seen.lat, seen.values))


def shear_map(
    ra: ArrayLike,
    dec: ArrayLike,
    e1: ArrayLike,
    e2: ArrayLike,
    *,
    lmax: int | None = None,
    nside: int | None = None,
    signs: tuple[int, int],
    weights: ArrayLike | None = None,
    shape_noise: ArrayLike | None = None,
    mask: Source | None = None,
    name: str | None = None,
    pixwin: bool = True,
    frame: str = "equatorial",
    templates: Source | None = None,
    nest: bool = False,
    progress: bool = True,
) -> Map:
    """The shear of a catalogue, as a spin-2 `Map`.

    Parameters
    ----------
    ra, dec
        In degrees, or with an astropy unit. Columns may be arrays, memory maps, table columns or h5py datasets.
    lmax
        The galaxies keep their own positions, as in `Map.from_points`, and serve any model up to this multipole.
    nside, pixwin
        In place of `lmax`: the weighted mean in each pixel, with empty ones masked. That aliases fine power, and turns
        some E into B.
    signs
        Surveys differ, so there is no default: healpy's (Q, U) is (signs[0]·e1, signs[1]·e2). Positive Q runs north to
        south, and positive U north-west to south-east. The wrong relative sign mixes E and B.
    shape_noise
        The deviation of one ellipticity component, for all galaxies or for each. By default it is measured.
    frame
        That of the positions and shapes: "equatorial", "galactic" or "ecliptic". Files and other maps must share it.
    templates
        Pairs of columns like (e1, e2), such as the PSF's, or pairs of HEALPix maps (Q, U). They are marginalised.
    mask, nest
        As in `Map`.
    """
    if np.shape(signs) != (2,) or not np.isin(signs, (1, -1)).all():
        raise ValueError(f"signs is {signs!r}; give 1 or -1 for each of e1 and e2, such as (-1, 1)")
    if (lmax is None) == (nside is None):
        raise TypeError(f"lmax is {lmax} and nside is {nside}; give lmax, or else nside to bin the galaxies in pixels")
    factors = np.reshape(signs, (2, 1)).astype(np.float64)
    extra = RowTemplates.of(templates, np.size(ra), factors, nest)
    columns = {"ra": ra, "dec": dec, "weights": weights, "e1": e1, "e2": e2, "shape_noise": shape_noise}
    frames, kept = {"the catalogue": checked_frame(frame), "templates": extra.frame}, None
    if mask is not None:
        cut = pixels_of(mask, "mask", 2, nest or None)
        shape = (2, 12 * nside_of(max(cut.values.shape[-1:], default=1), "mask") ** 2)
        frames["mask"], kept = cut.frame, binary_mask(fractions_of(cut, "mask"), shape)

    def read(block: Block) -> Observations:
        shapes, stated = factors * [block["e1"], block["e2"]], block.get("shape_noise")
        return Observations(block["ra"], block["dec"], shapes, block["weights"], None if stated is None else stated**2)

    source, common = PointSource(Rows(columns | extra.columns), read, 2, extra, kept, nest), common_frame(frames)
    if lmax is not None:
        return facade_over(Map, observe_points(source, lmax, common, progress, name=name, shear=True))
    nside = whole_number("nside", nside, 1)
    return facade_over(Map, _binned_shear(source, nside, common, name=name, pixwin=pixwin, shear=True))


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
    block = Rows({"ra": ra, "dec": dec, "weights": weights}).whole()
    w, longitude, latitude = block["weights"], block["ra"], block["dec"]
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
    return facade_over(Map, _with_sketch(replace(record, measured_noise=True), Sketch().with_rows(longitude, latitude)))
