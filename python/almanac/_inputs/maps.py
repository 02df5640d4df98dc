"""One observed map, with its noise, mask and beam."""

import os
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from almanac._checks import finite_number, nside_of, one_of
from almanac._inputs import pixels
from almanac._inputs.beams import gaussian_beam, pixel_window, read_beam
from almanac._inputs.fits import SkyFile, common_frame, read_sky
from almanac._summary import Rows, Summarised, counted
from almanac._types import Array, BoolArray, PathLike

Source = ArrayLike | PathLike


def _load(source: Source | SkyFile, what: str, nest: bool, frames: dict[str, str | None]) -> Array:
    """Pixels in RING order. A file's coordinate system is noted in `frames`."""
    if isinstance(source, str | os.PathLike):
        source = read_sky(source, [0], nest or None)
    if isinstance(source, SkyFile):
        frames[what] = source.frame
        return source.maps[0] if len(source.maps) == 1 else source.maps
    values = pixels.with_nan(source, what)
    if what == "data":
        pixels.check_data_shape(values.shape)
    return pixels.to_ring(values, nest and values.size > 0)


class Map(Summarised):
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
        if name is not None and (not isinstance(name, str) or not name):
            raise ValueError(f"name is {name!r}; give a short string such as 'z1'")
        frames: dict[str, str | None] = {}
        values = _load(data, "data", nest, frames)
        self.name, self.nside, self.spin = name, nside_of(values.shape[-1], "data"), 2 * (values.ndim - 1)
        self.inv_var, self._missing = self._weigh(values, mask, noise_std, inv_var, nest, frames)
        self.mask: BoolArray = pixels.in_every_row(self.inv_var > 0)
        self._frame = common_frame(frames)
        values[..., ~self.mask] = 0
        self.data = values
        given = _load([] if templates is None else templates, "templates", nest, frames)
        self.templates = pixels.clean_templates(given, self.mask, values.shape)
        if one_of("convention", str(convention).lower(), ("cosmo", "iau")) == "iau" and self.spin:
            self.data[1] *= -1
            self.templates[:, 1] *= -1
        for array in self.data, self.inv_var, self.mask, self.templates:
            array.flags.writeable = False

        if beam is not None and fwhm_arcmin is not None:
            raise ValueError(f"both beam and fwhm_arcmin = {fwhm_arcmin} are given; give one, or their product as beam")
        self._beam = None if beam is None else read_beam(beam, self.spin)
        self._fwhm = 0.0 if fwhm_arcmin is None else finite_number("fwhm_arcmin", fwhm_arcmin)
        if self._fwhm < 0:
            raise ValueError(f"fwhm_arcmin is {fwhm_arcmin}; a width cannot be negative")
        if shear and not self.spin:
            raise ValueError(f"shear=True needs data shaped (2, npix), but the data has shape {values.shape}")
        self._pixwin, self._dipole, self._shear = bool(pixwin), bool(marginalize_dipole and not self.spin), bool(shear)

    @staticmethod
    def _weigh(
        data: Array,
        mask: Source | None,
        noise_std: Source | None,
        inv_var: Source | None,
        nest: bool,
        frames: dict[str, str | None],
    ) -> tuple[Array, int]:
        """The inverse variances, and how many pixels lack data."""
        noise = {key: value for key, value in {"noise_std": noise_std, "inv_var": inv_var}.items() if value is not None}
        if len(noise) != 1:
            raise ValueError(f"give exactly one of noise_std and inv_var, not {'both' if noise else 'neither'}")
        kept = pixels.in_every_row(np.isfinite(data))
        missing = int(np.sum(~kept))
        if mask is not None:
            kept &= pixels.binary_mask(_load(mask, "mask", nest, frames), data.shape)
        ((what, source),) = noise.items()
        weights = pixels.inverse_variance(what, _load(source, what, nest, frames), kept, data.shape)
        if not weights.any():
            raise ValueError(
                f"the mask is empty: 0 of {kept.size} pixels are kept ({missing} have no data). "
                "A mask is 1 where a pixel is kept; if yours marks the cut, pass 1 - mask"
            )
        return weights, missing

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
        sky = read_sky(path, fields, nest)
        np.multiply(sky.maps, scale, out=sky.maps)

        def opened(source: Source | None) -> Any:
            return read_sky(source, [0], nest) if isinstance(source, str | os.PathLike) else source

        return cls(
            cast(ArrayLike, sky),
            noise_std=opened(noise_std),
            inv_var=opened(inv_var),
            mask=opened(mask),
            name=name,
            beam=beam,
            fwhm_arcmin=fwhm_arcmin,
            pixwin=pixwin,
            nest=bool(nest),
            convention=convention or sky.convention or "cosmo",
            marginalize_dipole=marginalize_dipole,
            templates=templates,
            shear=shear,
        )

    @property
    def f_sky(self) -> float:
        return float(self.mask.mean())

    @property
    def _label(self) -> str:
        return self.name or ("P" if self.spin else "T")

    def _transfer(self, lmax: int) -> Array:
        """Beam times pixel window from l = 0, with ones below l = 2."""
        transfer = gaussian_beam(self._fwhm, lmax, self.spin)
        if self._beam is not None:
            if len(self._beam) <= lmax:
                raise ValueError(
                    f"the beam of {self._label} ends at l = {len(self._beam) - 1}, below lmax = {lmax}; "
                    "give a longer beam, or lower lmax"
                )
            transfer = self._beam[: lmax + 1].copy()
        if self._pixwin:
            transfer *= pixel_window(self.nside, lmax, self.spin)
        transfer[:2] = 1
        bad = np.flatnonzero(~((transfer > 1e-100) & np.isfinite(transfer)))
        if bad.size:
            raise ValueError(
                f"the beam of {self._label} is {transfer[bad[0]]:g} at l = {bad[0]}, and must be positive up to "
                f"lmax = {lmax}; set lmax below {bad[0]}, or mend the beam"
            )
        return transfer

    def _all_templates(self) -> Array:
        if not self._dipole:
            return self.templates
        import healpy as hp

        npix = self.data.size
        return np.vstack([np.ones(npix), *hp.pix2vec(self.nside, np.arange(npix)), *self.templates])

    def _summary(self) -> tuple[str, Rows]:
        noise = self.inv_var[..., self.mask] ** -0.5
        low, high = noise.min(), noise.max()
        beam = ["tabulated"] * (self._beam is not None) + [f"Gaussian, {self._fwhm:g}′"] * (self._fwhm > 0)
        removed = ["monopole and dipole"] * self._dipole + [counted(len(self.templates), "template")] * (
            len(self.templates) > 0
        )
        return f"Map {self._label}: spin {self.spin}, nside {self.nside}", [
            ("kept", f"{self.mask.sum():,} of {self.mask.size:,} pixels (f_sky {self.f_sky:.3f})"),
            ("missing", f"{counted(self._missing, 'pixel')} UNSEEN, NaN or infinite"),
            ("noise", f"{low:.4g} a pixel" if low == high else f"{low:.4g} to {high:.4g} a pixel"),
            ("beam", " × ".join(beam + ["pixel window"] * self._pixwin) or "none"),
            ("marginalised", ", ".join(removed) or "nothing"),
        ]
