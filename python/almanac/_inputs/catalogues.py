"""Maps, with their noise, from catalogues of galaxies."""

from __future__ import annotations  # or help() would spell out each ArrayLike

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import nside_of, whole_number
from almanac._base.facade import facade_over
from almanac._catalogues.binned_shear import binned_shear
from almanac._catalogues.columns import row_count
from almanac._catalogues.density.from_randoms import density_from_randoms, randoms_rows
from almanac._catalogues.density.in_pixels import density_in_pixels
from almanac._catalogues.points.observe import observe_points
from almanac._catalogues.row_templates import RowTemplates
from almanac._catalogues.rows import Block, Rows
from almanac._catalogues.source import Observations, PointSource
from almanac._inputs.map import Map
from almanac._inputs.patch import Patch, zoom_of
from almanac._maps.frames import checked_frame, common_frame
from almanac._maps.masks import binary_mask
from almanac._maps.observe import Templates
from almanac._maps.pixels import Source, fractions_of, pixels_of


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
    templates: Templates | None = None,
    nest: bool = False,
    progress: bool = True,
    rows: ArrayLike | slice | None = None,
    response: ArrayLike = 1.0,
    marginalize_mean: bool = False,
    patch: Patch | None = None,
) -> Map:
    """The shear of a catalogue, as a spin-2 `Map`.

    Parameters
    ----------
    ra, dec
        In degrees, or with an astropy unit. Columns may be arrays, memory maps, table columns, or the lazy
        ones of h5py, fitsio and dask.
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
        Pairs of columns like (e1, e2), as in ``{"psf": (p1, p2)}``; constants such as ``(1, 0)``; or pairs of HEALPix
        maps (Q, U). They are marginalised, and `BandPowers.templates` gives their amplitudes. Those of a list go by
        number.
    rows
        A Boolean column, row numbers or a slice. Only those rows of each column are used, and no copy is made.
    response
        A number, such as 1 + m, or a column whose weighted mean is taken. The shapes and `shape_noise` are divided by
        it, and the templates are not.
    marginalize_mean
        Add a constant e1 and a constant e2 as templates, named "c1" and "c2".
    patch
        For a deep field or a cluster, with `lmax`: the cost then follows its area, and not the whole sky's.
    mask, nest
        As in `Map`.
    """
    if np.shape(signs) != (2,) or not np.isin(signs, (1, -1)).all():
        raise ValueError(f"signs is {signs!r}; give 1 or -1 for each of e1 and e2, such as (-1, 1)")
    if (lmax is None) == (nside is None):
        raise TypeError(f"lmax is {lmax} and nside is {nside}; give lmax, or else nside to bin the galaxies in pixels")
    if patch is not None and lmax is None:
        raise TypeError(f"nside is {nside}, but a patch has no pixels; give lmax in its place")
    factors = np.reshape(signs, (2, 1)).astype(np.float64)
    extra = RowTemplates.of(templates, row_count(ra), factors, nest)
    if marginalize_mean:
        extra = extra.with_means()
    columns = {"ra": ra, "dec": dec, "weights": weights, "e1": e1, "e2": e2, "shape_noise": shape_noise}
    if not (isinstance(response, int | float) and response == 1):
        columns["response"] = response
    frames, kept = {"the catalogue": checked_frame(frame), "templates": extra.frame}, None
    if mask is not None:
        cut = pixels_of(mask, "mask", 2, nest or None)
        shape = (2, 12 * nside_of(max(cut.values.shape[-1:], default=1), "mask") ** 2)
        frames["mask"], kept = cut.frame, binary_mask(fractions_of(cut, "mask"), shape)

    def read(block: Block) -> Observations:
        shapes, stated = factors * [block["e1"], block["e2"]], block.get("shape_noise")
        return Observations(block["ra"], block["dec"], shapes, block["weights"], None if stated is None else stated**2)

    noise_name, common = None if shape_noise is None else "shape_noise", common_frame(frames)
    table = Rows(columns | extra.columns, rows)
    source = PointSource(table, read, 2, extra, noise_name, mask=kept, nest=nest, zoom=zoom_of(patch))
    if lmax is not None:
        return facade_over(Map, observe_points(source, lmax, common, progress, name=name, shear=True))
    nside = whole_number("nside", nside, 1)
    return facade_over(Map, binned_shear(source, nside, common, name=name, pixwin=pixwin, shear=True))


def density_map(
    ra: ArrayLike,
    dec: ArrayLike,
    footprint: Source | None = None,
    *,
    weights: ArrayLike | None = None,
    name: str | None = "density",
    pixwin: bool = True,
    templates: Templates | None = None,
    frame: str = "equatorial",
    nest: bool = False,
    randoms: Sequence[Any] | None = None,
    lmax: int | None = None,
    rows: ArrayLike | slice | None = None,
    progress: bool = True,
    patch: Patch | None = None,
) -> Map:
    """The galaxy overdensity, with its shot noise taken as Gaussian, as a spin-0 `Map`.

    Give `randoms` and `lmax`, or else a `footprint`. The shot noise follows the weights' local level.

    Parameters
    ----------
    randoms, lmax
        The columns (ra, dec) or (ra, dec, weights) of points that sample the survey's selection, and the highest
        multipole that the map will serve. There are no pixels. Both catalogues are read twice, in blocks.
    footprint, pixwin
        A map or a FITS file of the fraction of each pixel that was surveyed; it sets the nside. Galaxies outside it are
        left out.
    rows
        As in `shear_map`. It chooses among the galaxies, and not among the randoms.
    templates
        HEALPix maps, such as those of the seeing or of stars, in a list or by name.
    weights, name, frame, nest, progress, patch
        As in `shear_map`. A patch needs randoms.
    """
    if (footprint is None) == (randoms is None):
        given = "neither was" if footprint is None else "both were"
        raise TypeError(f"density_map needs a footprint or randoms=(ra, dec), and {given} given")
    if (lmax is None) != (randoms is None):
        remedy = "give the highest multipole" if lmax is None else "leave it out, and give it to the Model"
        raise TypeError(f"lmax is {lmax}, but it goes with randoms=, and a footprint has its own nside; {remedy}")
    if patch is not None and randoms is None:
        raise TypeError("a patch has no pixels, so it cannot take a footprint; give randoms=(ra, dec) and lmax")
    galaxies, frame = Rows({"ra": ra, "dec": dec, "weights": weights}, rows), checked_frame(frame)
    if footprint is not None:
        options = {"name": name, "pixwin": pixwin, "templates": templates}
        return facade_over(Map, density_in_pixels(galaxies, footprint, frame, nest, **options))
    extra = RowTemplates.of(templates, row_count(ra), np.ones((1, 1)), nest)
    common = common_frame({"the catalogue": frame, "templates": extra.frame})
    made = density_from_randoms(galaxies, randoms_rows(randoms), extra, lmax, common, progress, name, zoom_of(patch))
    return facade_over(Map, made)
