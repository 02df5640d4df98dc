"""One observed map, with its noise, mask and beam."""

from __future__ import annotations  # or help() would spell out each ArrayLike

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import finite_number, one_of
from almanac._base.facade import Facade, facade_over, record_of
from almanac._base.summary import Rows, Summarised
from almanac._base.types import Array, BoolArray, PathLike
from almanac._catalogues.points.observe import observe_points
from almanac._catalogues.source import source_of
from almanac._files.paths import Reference, references_in
from almanac._inputs.patch import Patch, zoom_of
from almanac._maps.frames import checked_frame, common_frame
from almanac._maps.grid import Grid
from almanac._maps.observe import Templates, observe
from almanac._maps.pixel_map import PixelMap
from almanac._maps.pixels import Source, pixels_of, read_pixels
from almanac._maps.record import MapRecord
from almanac._maps.regrade import regraded
from almanac._maps.splits import mean_of_splits


def _data_references(path: object, field: int | str | Sequence[int | str], hdu: int | str | None) -> list[Reference]:
    files, fields = references_in(path), (field,) if isinstance(field, str | int | np.integer) else tuple(field)
    if len(files) not in (1, 2):
        raise TypeError(f"path is {path!r:.80}; give one file, or two for Q and U. For arrays use Map(data, ...)")
    if len(fields) not in (1, 2) or sum(len(file.columns or "x") for file in files) > 2:
        raise ValueError(
            f"field is {field!r}, but a Map has one column or two; for I, Q, U make two maps: "
            "[Map.read(path, field=0, ...), Map.read(path, field=(1, 2), ...)]"
        )
    # In each of two files the default is the column of Q or U, if one is so named.
    shares = [fields] if len(files) == 1 else [None if fields == (0,) else (fields[i],) for i in (0, -1)]
    return [
        Reference(file.path, file.columns or share, hdu if file.hdu is None else file.hdu)
        for file, share in zip(files, shares, strict=True)
    ]


class Map(Facade[MapRecord], Summarised):
    """A HEALPix map of spin 0, shaped ``(npix,)``, or of spin 2, shaped ``(2, npix)``.

    Pixels that are UNSEEN, NaN, infinite or masked in a NumPy masked array are left out. Where an option takes a file,
    give a path, ``(path, columns)`` or ``(path, columns, extension)``, or a pair of those for Q and U. Columns that are
    not named are chosen only where their names leave no doubt.

    Parameters
    ----------
    noise_std, noise_var, inv_var
        Give one: a number, a map, one map each for Q and U, or a file. The noise is independent between pixels. It is
        in the data's units, or is converted if both state theirs. For spin 2, `noise_var` may also be (QQ, QU, UU).
    noise_cl
        The spectrum, from l = 0, of isotropic noise on top of that: as it is in the map, with no beam applied to it.
        For spin 2, one for both E and B or one for each.
    mask
        1 or True where a pixel is kept, or a file of that.
    name
        Unnamed, the components are T, or E and B; named "z1" they are z1, or z1_E and z1_B. Maps with the same
        name and spin are channels that observe one field.
    beam, fwhm_arcmin
        B_l from l = 0, as an array, a text table or a FITS table; or the width of a Gaussian beam. A table in other
        units, such as steradians, is divided by B_0, with a warning.
    pixwin
        Multiply the beam by the HEALPix pixel window.
    nest
        All the arrays given are in NESTED order. Files say which order they have.
    convention
        "cosmo", as in healpy, or "iau", whose U has the other sign.
    marginalize_dipole
        Remove a spin-0 map's monopole and dipole from the likelihood exactly.
    templates
        Further maps, each shaped like the data, whose amplitudes are marginalised: a list, or a dictionary by name.
    shear
        The spin-2 field is cosmic shear, so the result has a convergence map too.

    Attributes
    ----------
    data, inv_var, mask, templates
        Read-only, in RING order and the "cosmo" convention; zero where masked.
    noise_cl
        As given or measured, or None.
    nside, spin, name, f_sky
    """

    def __init__(
        self,
        data: ArrayLike,
        *,
        noise_std: Source | None = None,
        inv_var: Source | None = None,
        mask: Source | None = None,
        name: str | None = None,
        beam: Source | None = None,
        fwhm_arcmin: float | None = None,
        pixwin: bool = False,
        nest: bool = False,
        convention: str = "cosmo",
        marginalize_dipole: bool = True,
        templates: Templates | None = None,
        shear: bool = False,
        noise_var: Source | None = None,
        noise_cl: ArrayLike | None = None,
    ) -> None:
        if files := references_in(data):
            raise TypeError(f"data is the path {str(files[0].path)!r}; read files with Map.read(path, ...)")
        self._record = observe(
            pixels_of(data, "data", nest=nest),
            noise_std=noise_std,
            noise_var=noise_var,
            inv_var=inv_var,
            mask=mask,
            name=name,
            beam=beam,
            fwhm_arcmin=fwhm_arcmin,
            pixwin=pixwin,
            nest=nest or None,
            convention=convention,
            marginalize_dipole=marginalize_dipole,
            templates=templates,
            shear=shear,
            noise_cl=noise_cl,
        )

    @classmethod
    def read(
        cls,
        path: PathLike | Sequence[Any],
        *,
        field: int | str | Sequence[int | str] = 0,
        scale: float = 1.0,
        noise_std: Source | None = None,
        inv_var: Source | None = None,
        mask: Source | None = None,
        name: str | None = None,
        beam: Source | None = None,
        fwhm_arcmin: float | None = None,
        pixwin: bool = False,
        nest: bool | None = None,
        convention: str | None = None,
        marginalize_dipole: bool = True,
        templates: Templates | None = None,
        shear: bool = False,
        noise_var: Source | None = None,
        noise_cl: ArrayLike | None = None,
        hdu: int | str | None = None,
    ) -> Map:
        """Read a HEALPix FITS or healsparse file, or two for Q and U; the other options are those of `Map`.

        `field` is a column's number or name, or a pair of them for spin 2, and `hdu` the extension's. The data are
        multiplied by `scale`. The noise is in the units after that, unless it states its own or comes from the same
        file. Each file's ORDERING is followed, and `nest` gives the order of arrays, and of files that lack the
        keyword. `convention` overrides the file's POLCCONV.
        """
        references = _data_references(path, field, hdu)
        if finite_number("scale", scale) == 0:
            raise ValueError("scale is 0; give the factor from the file's units to yours, such as 1e3 for mK to µK")
        record = observe(
            read_pixels(references, "data", 2 * (len(references) - 1), nest),
            scale=float(scale),
            noise_std=noise_std,
            noise_var=noise_var,
            inv_var=inv_var,
            mask=mask,
            name=name,
            beam=beam,
            fwhm_arcmin=fwhm_arcmin,
            pixwin=pixwin,
            nest=nest,
            convention=convention,
            marginalize_dipole=marginalize_dipole,
            templates=templates,
            shear=shear,
            noise_cl=noise_cl,
        )
        return facade_over(cls, record)

    @classmethod
    def from_points(
        cls,
        lon: ArrayLike,
        lat: ArrayLike,
        values: ArrayLike,
        *,
        lmax: int,
        noise_std: ArrayLike | None = None,
        inv_var: ArrayLike | None = None,
        name: str | None = None,
        templates: Templates | None = None,
        beam: Source | None = None,
        fwhm_arcmin: float | None = None,
        convention: str = "cosmo",
        marginalize_dipole: bool = True,
        shear: bool = False,
        frame: str | None = None,
        progress: bool = True,
        patch: Patch | None = None,
    ) -> Map:
        """A field that is sampled at points, with no pixels. The rows are read twice, in blocks, and are not kept.

        `values` is shaped (points,) for spin 0 or (2, points) for spin 2, and the noise and the templates follow it. A
        template may also be a constant or a HEALPix map. `lon` and `lat` are in degrees. `lmax` is a model's default
        and its ceiling. `data`, `inv_var` and `mask` then hold only a coarse view of the points. A small field takes a
        `Patch`, and then has no such view. The other options are those of `Map`.
        """
        sign_of_u = -1 if one_of("convention", convention, ("cosmo", "iau")) == "iau" else 1
        source = source_of(lon, lat, values, {"noise_std": noise_std, "inv_var": inv_var}, templates, sign_of_u)
        frame = common_frame({"the points": frame and checked_frame(frame), "templates": source.templates.frame})
        options = {"beam": beam, "fwhm_arcmin": fwhm_arcmin, "marginalize_dipole": marginalize_dipole, "shear": shear}
        return facade_over(
            cls, observe_points(replace(source, zoom=zoom_of(patch)), lmax, frame, progress, name=name, **options)
        )

    @classmethod
    def from_splits(cls, splits: Iterable[Map]) -> Map:
        """The weighted mean of two or more splits of one observation, with the noise that their differences show.

        The splits' stated noise gives only its pattern on the sky, and their weights in the mean. The level of that
        white noise, and a smooth `noise_cl`, are measured. A pixel is kept if it is in every split.
        """
        given = list(splits) if isinstance(splits, Iterable) else [splits]
        if len(given) < 2 or not all(isinstance(split, Map) for split in given):
            kinds = ", ".join(type(split).__name__ for split in given[:4]) or "nothing"
            raise ValueError(f"splits holds {kinds}; give a list of two or more almanac.Map")
        pixel_maps = [record for record in map(record_of, given) if isinstance(record, PixelMap)]
        if len(pixel_maps) < len(given):
            raise ValueError("from_splits needs maps of pixels; for points, join the rows and make one map of them all")
        return facade_over(cls, mean_of_splits(pixel_maps))

    def regrade(self, nside: int) -> Map:
        """The map averaged into coarser pixels, with the noise and the pixel window that follow from that.

        `nside` must divide the map's. A coarse pixel is kept only if all of it was observed.
        """
        if not isinstance(self._record, PixelMap):
            raise ValueError(
                "a map of points has no pixels to regrade; for a smaller problem, give the Model a lower lmax"
            )
        return facade_over(type(self), regraded(self._record, nside))

    def _view(self) -> Grid:
        if self._record.zoom.is_patch:
            raise ValueError(
                "a map in a patch has no HEALPix pixels; print it for its summary, or see its data and footprint with "
                "almanac.plot.maps(result)"
            )
        return self._record.view

    @property
    def data(self) -> Array:
        return self._view().data

    @property
    def inv_var(self) -> Array:
        return self._view().inv_var

    @property
    def mask(self) -> BoolArray:
        return self._view().mask

    @property
    def templates(self) -> Array:
        return self._view().templates

    @property
    def noise_cl(self) -> Array | None:
        rows = self._record.noise_cl
        return None if rows is None else np.array(rows[0] if np.array_equal(rows[0], rows[-1]) else rows)

    @property
    def nside(self) -> int:
        return self._view().nside

    @property
    def spin(self) -> int:
        return self._record.spin

    @property
    def f_sky(self) -> float:
        return self._record.true_area

    @property
    def name(self) -> str | None:
        return self._record.name

    @name.setter
    def name(self, name: str | None) -> None:
        self._record = replace(self._record, name=name)

    def _summary(self) -> tuple[str, Rows]:
        return self._record.summary()
