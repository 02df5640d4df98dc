"""Maps, with their noise, from catalogues of galaxies."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import nside_of, whole_number
from almanac._base.facade import facade_over
from almanac._catalogues.binned_shear import binned_shear
from almanac._catalogues.columns import row_count
from almanac._catalogues.empty_sky import check_empty_sky
from almanac._catalogues.footprints import check_inside
from almanac._catalogues.local_weights import expected_weight
from almanac._catalogues.points.observe import observe_points
from almanac._catalogues.row_templates import RowTemplates
from almanac._catalogues.rows import Block, Rows
from almanac._catalogues.source import Observations, PointSource
from almanac._inputs.map import Map
from almanac._maps.frames import checked_frame, common_frame
from almanac._maps.masks import binary_mask
from almanac._maps.observe import observe
from almanac._maps.pixels import Pixels, Source, fractions_of, pixels_of
from almanac._maps.repeats import Sketch, check_repeats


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
        Pairs of columns like (e1, e2), such as the PSF's, or pairs of HEALPix maps (Q, U). They are marginalised.
    mask, nest
        As in `Map`.
    """
    if np.shape(signs) != (2,) or not np.isin(signs, (1, -1)).all():
        raise ValueError(f"signs is {signs!r}; give 1 or -1 for each of e1 and e2, such as (-1, 1)")
    if (lmax is None) == (nside is None):
        raise TypeError(f"lmax is {lmax} and nside is {nside}; give lmax, or else nside to bin the galaxies in pixels")
    factors = np.reshape(signs, (2, 1)).astype(np.float64)
    extra = RowTemplates.of(templates, row_count(ra), factors, nest)
    columns = {"ra": ra, "dec": dec, "weights": weights, "e1": e1, "e2": e2, "shape_noise": shape_noise}
    frames, kept = {"the catalogue": checked_frame(frame), "templates": extra.frame}, None
    if mask is not None:
        cut = pixels_of(mask, "mask", 2, nest or None)
        shape = (2, 12 * nside_of(max(cut.values.shape[-1:], default=1), "mask") ** 2)
        frames["mask"], kept = cut.frame, binary_mask(fractions_of(cut, "mask"), shape)

    def read(block: Block) -> Observations:
        shapes, stated = factors * [block["e1"], block["e2"]], block.get("shape_noise")
        return Observations(block["ra"], block["dec"], shapes, block["weights"], None if stated is None else stated**2)

    noise_name, common = None if shape_noise is None else "shape_noise", common_frame(frames)
    source = PointSource(Rows(columns | extra.columns), read, 2, extra, noise_name, mask=kept, nest=nest)
    if lmax is not None:
        return facade_over(Map, observe_points(source, lmax, common, progress, name=name, shear=True))
    nside = whole_number("nside", nside, 1)
    return facade_over(Map, binned_shear(source, nside, common, name=name, pixwin=pixwin, shear=True))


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
    import healpy as hp

    surveyed = pixels_of(footprint, "footprint", nest=nest or None)
    frame = common_frame({"the catalogue": checked_frame(frame), "footprint": surveyed.frame}) or frame
    cover = np.nan_to_num(fractions_of(surveyed, "footprint"))
    if cover.ndim != 1 or not cover.size or cover.min() < 0 or cover.max() > 1 + 1e-6:
        raise ValueError(
            f"footprint has shape {cover.shape} or values outside 0 to 1; give one map of covered fractions"
        )
    rows = Rows({"ra": ra, "dec": dec, "weights": weights})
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
    record = observe(
        contrast, inv_var=Pixels(inv_var), name=name, pixwin=pixwin, templates=templates, nest=nest or None
    )
    sketch = Sketch().with_rows(longitude, latitude)
    faults = (misplaced or check_empty_sky(record, cover)) + check_repeats(sketch, record.label)
    return facade_over(Map, replace(record, from_catalogue=True, measured_noise=True, sketch=sketch, faults=faults))
