"""One observed map, with its noise, mask and beam."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import finite_number
from almanac._base.facade import Facade, facade_over
from almanac._base.summary import Rows, Summarised, counted
from almanac._base.types import Array, BoolArray, PathLike
from almanac._maps.observe import observe
from almanac._maps.pixels import Source, pixels_of
from almanac._maps.record import MapRecord


class Map(Facade[MapRecord], Summarised):
    """A HEALPix map of spin 0, shaped ``(npix,)``, or of spin 2, shaped ``(2, npix)``.

    Pixels that are UNSEEN, NaN, infinite or masked in a NumPy masked array are left out.

    Parameters
    ----------
    noise_std, inv_var
        Give one: a number, a map, one map each for Q and U, or a FITS file. The noise is independent between pixels.
    mask
        1 or True where a pixel is kept, or a FITS file of that.
    name
        Unnamed, the components are T, or E and B; named "z1" they are z1, or z1_E and z1_B. Maps with the same
        name and spin are channels that observe one field.
    beam, fwhm_arcmin
        B_l from l = 0, as an array, a text table or a FITS table; or the width of a Gaussian beam.
    pixwin
        Multiply the beam by the HEALPix pixel window.
    nest
        All the arrays given are in NESTED order. Files say which order they have.
    convention
        "cosmo", as in healpy, or "iau", whose U has the other sign.
    marginalize_dipole
        Remove a spin-0 map's monopole and dipole from the likelihood exactly.
    templates
        Further maps, each shaped like the data, whose amplitudes are marginalised.
    shear
        The spin-2 field is cosmic shear, so the result has a convergence map too.

    Attributes
    ----------
    data, inv_var, mask, templates
        Read-only, in RING order and the "cosmo" convention; zero where masked.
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
        templates: ArrayLike | None = None,
        shear: bool = False,
    ) -> None:
        if isinstance(data, str | os.PathLike):
            raise TypeError(f"data is the path {str(data)!r}; read files with Map.read({str(data)!r}, ...)")
        self._record = observe(
            pixels_of(data, "data", nest),
            noise_std=noise_std,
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
        )

    @classmethod
    def read(
        cls,
        path: PathLike,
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
        templates: ArrayLike | None = None,
        shear: bool = False,
    ) -> "Map":
        """Read a HEALPix FITS file; the other options are those of `Map`.

        `field` is a column's number or name, or a pair of them for spin 2. The data are multiplied by `scale`,
        and the noise is in the units after that. Each file's ORDERING is followed, and `nest` gives the order of
        arrays, and of files that lack the keyword. `convention` overrides the file's POLCCONV.
        """
        fields = [field] if isinstance(field, str | int | np.integer) else list(field)
        if len(fields) not in (1, 2):
            raise ValueError(
                f"field is {field!r}, but a Map has one column or two; for I, Q, U make two maps: "
                "[Map.read(path, field=0, ...), Map.read(path, field=(1, 2), ...)]"
            )
        if finite_number("scale", scale) == 0:
            raise ValueError("scale is 0; give the factor from the file's units to yours, such as 1e3 for mK to µK")
        sky = pixels_of(os.fspath(path), "data", nest, fields)
        record = observe(
            replace(sky, values=scale * sky.values, unit=sky.unit if scale == 1 else None),
            noise_std=noise_std,
            inv_var=inv_var,
            mask=mask,
            name=name,
            beam=beam,
            fwhm_arcmin=fwhm_arcmin,
            pixwin=pixwin,
            nest=nest,
            convention=convention or sky.convention or "cosmo",
            marginalize_dipole=marginalize_dipole,
            templates=templates,
            shear=shear,
        )
        return facade_over(cls, record)

    @property
    def data(self) -> Array:
        return self._record.data

    @property
    def inv_var(self) -> Array:
        return self._record.inv_var

    @property
    def mask(self) -> BoolArray:
        return self._record.mask

    @property
    def templates(self) -> Array:
        return self._record.templates

    @property
    def nside(self) -> int:
        return self._record.nside

    @property
    def spin(self) -> int:
        return self._record.spin

    @property
    def f_sky(self) -> float:
        return self._record.f_sky

    @property
    def name(self) -> str | None:
        return self._record.name

    @name.setter
    def name(self, name: str | None) -> None:
        self._record = replace(self._record, name=name)

    def _summary(self) -> tuple[str, Rows]:
        record = self._record
        noise = self.inv_var[..., self.mask] ** -0.5
        low, high = noise.min(), noise.max()
        table, width = record.beam.table, record.beam.fwhm_arcmin
        beam = ["tabulated"] * (table is not None) + [f"Gaussian, {width:g}′"] * (width > 0)
        count = len(record.templates)
        removed = ["monopole and dipole"] * record.dipole + [counted(count, "template")] * (count > 0)
        return f"Map {record.label}: spin {self.spin}, nside {self.nside}", [
            ("kept", f"{self.mask.sum():,} of {self.mask.size:,} pixels (f_sky {self.f_sky:.3f})"),
            ("missing", f"{counted(record.missing, 'pixel')} UNSEEN, NaN or infinite"),
            ("noise", f"{low:.4g} a pixel" if low == high else f"{low:.4g} to {high:.4g} a pixel"),
            ("beam", " × ".join(beam + ["pixel window"] * record.beam.pixwin) or "none"),
            ("marginalised", ", ".join(removed) or "nothing"),
        ]
