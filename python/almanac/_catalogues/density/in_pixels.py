"""The overdensity in the pixels of a footprint, and the checks that the galaxies follow that footprint."""

from dataclasses import replace
from typing import Any

import numpy as np

from almanac._base.checks import nside_of
from almanac._base.summary import percent
from almanac._base.types import Array
from almanac._catalogues.density.empty_sky import empty_sky
from almanac._catalogues.footprints import check_inside
from almanac._catalogues.local_weights import expected_weight, nested_cells
from almanac._catalogues.rows import Rows
from almanac._maps.faults import Faults, reported
from almanac._maps.frames import common_frame
from almanac._maps.observe import observe
from almanac._maps.pixel_map import PixelMap
from almanac._maps.pixels import Pixels, Source, fractions_of, pixels_of
from almanac._maps.repeats import Sketch, check_repeats

_SIGMAS = 5
_LEAST_UNFOLLOWED = 0.5  # of the footprint's scatter from pixel to pixel


def _check_empty_sky(density: PixelMap, cover: Array) -> Faults:
    """A pixel's inverse variance is its effective number of galaxies, and its data are −1 where it has none."""
    pixels = np.flatnonzero(density.mask)
    expected, contrast = density.inv_var[pixels], density.data[pixels]
    if contrast.min() > -1:
        return ()
    side = 2 ** int(np.log2(density.nside))
    cells = nested_cells(density.nside, pixels, side)
    terms = cover[pixels] / cover.size, expected, expected * (1 + contrast)
    if not (empty := empty_sky(np.array([np.bincount(cells, own, 12 * side**2) for own in terms]))):
        return ()
    return reported(
        f"{empty.described('of the footprint')} Set the footprint to 0 wherever the catalogue has no data, or add the "
        "rows that are missing",
        "lifts",
    )


def _check_footprint_noise(density: PixelMap, cover: Array) -> Faults:
    """Among the pixels of a coarser cell, the galaxies should follow the footprint. They do not follow its noise.

    With f a pixel's cover over the mean in its cell, less 1, the galaxies' contrast then falls as −f.
    """
    pixels = np.flatnonzero(density.mask)
    side = 2 ** int(np.log2(max(density.nside // 2, 1)))
    _, cells, sizes = np.unique(nested_cells(density.nside, pixels, side), return_inverse=True, return_counts=True)

    def summed(values: Array) -> Array:
        return np.asarray(np.bincount(cells, values), np.float64)

    cover, found = cover[pixels], cover[pixels] * (1 + density.data[pixels])
    departures = cover / (summed(cover) / sizes)[cells] - 1
    squares = summed(departures**2) / sizes
    if not (typical := np.median(squares)) > 1e-12:
        return ()
    weights = 1 / (squares + typical)  # so that the footprint's true edges do not drown the rest
    unexpected = found - cover * (summed(found) / summed(cover))[cells]
    terms = weights * summed(unexpected * departures)
    unfollowed = -terms.sum() / (weights @ (squares * summed(found)))
    if unfollowed < _LEAST_UNFOLLOWED or -terms.sum() < _SIGMAS * np.linalg.norm(terms):
        return ()
    return reported(
        f"the footprint of {density.label} is noisy: it scatters by about {percent(np.sqrt(typical * 5 / 3))} from "
        "pixel to pixel, and the galaxies do not follow that, as when it is made by counting randoms. That noise lifts "
        "the spectrum. Give the randoms themselves, as randoms=(ra, dec) with lmax=, or an exact footprint",
        "lifts",
    )


def density_in_pixels(rows: Rows, footprint: Source, frame: str, nest: bool, **options: Any) -> PixelMap:
    """`options` are those of `observe`."""
    import healpy as hp

    surveyed = pixels_of(footprint, "footprint", nest=nest or None)
    frame = common_frame({"the catalogue": frame, "footprint": surveyed.frame}) or frame
    cover = np.nan_to_num(fractions_of(surveyed, "footprint"))
    if cover.ndim != 1 or not cover.size or cover.min() < 0 or cover.max() > 1 + 1e-6:
        raise ValueError(
            f"footprint has shape {cover.shape} or values outside 0 to 1; give one map of covered fractions. In place "
            "of counts of randoms, give randoms=(ra, dec) with lmax="
        )
    block = rows.whole()
    w, longitude, latitude = block["weights"], block["ra"], block["dec"]
    pixel = hp.ang2pix(nside_of(cover.size, "footprint"), longitude, latitude, lonlat=True)
    misplaced = rows.faults + check_inside(np.bincount(pixel, minlength=cover.size), cover > 0, "footprint", nest)
    if not (inside := (cover > 0)[pixel]).all():
        w, pixel, longitude, latitude = w[inside], pixel[inside], longitude[inside], latitude[inside]
    w /= w.mean()
    inv_var = cover * w.sum() / cover.sum()  # so far, the weight that is expected
    contrast = Pixels(np.bincount(pixel, w, cover.size) / np.where(cover > 0, inv_var, 1) - 1, frame)
    inv_var[cover > 0] /= expected_weight(pixel, w, cover)
    record = observe(contrast, inv_var=Pixels(inv_var), nest=nest or None, **options)
    sketch = Sketch().with_rows(longitude, latitude)
    faults = misplaced or _check_empty_sky(record, cover)
    faults += _check_footprint_noise(record, cover) + check_repeats(sketch, record.label)
    return replace(record, from_catalogue=True, measured_noise=True, sketch=sketch, faults=faults)
