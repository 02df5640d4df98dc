"""Checks a map's pixels, noise and mask against each other, and makes its record."""

import numpy as np

from almanac._base.checks import nside_of, one_of
from almanac._base.types import Array
from almanac._maps import weights
from almanac._maps.beam import beam_of
from almanac._maps.pixels import Pixels, Source, common_frame, pixels_of
from almanac._maps.record import MapRecord


def _weigh(data: Array, mask: Pixels | None, kind: str, noise: Pixels) -> tuple[Array, int]:
    """The inverse variances, and how many pixels lack data."""
    kept = weights.in_every_row(np.isfinite(data))
    missing = int(np.sum(~kept))
    if mask is not None:
        kept &= weights.binary_mask(mask.values, data.shape)
    inv_var = weights.inverse_variance(kind, noise.values, kept, data.shape)
    if not inv_var.any():
        raise ValueError(
            f"the mask is empty: 0 of {kept.size} pixels are kept ({missing} have no data). "
            "A mask is 1 where a pixel is kept; if yours marks the cut, pass 1 - mask"
        )
    return inv_var, missing


def observe(
    data: Pixels,
    *,
    noise_std: Source | None = None,
    inv_var: Source | None = None,
    mask: Source | None = None,
    name: str | None = None,
    beam: Source | None = None,
    fwhm_arcmin: float | None = None,
    pixwin: bool = False,
    nest: bool | None = None,
    convention: str = "cosmo",
    marginalize_dipole: bool = True,
    templates: Source | None = None,
    shear: bool = False,
) -> MapRecord:
    """The options are those of `Map`."""
    if name is not None and (not isinstance(name, str) or not name):
        raise ValueError(f"name is {name!r}; give a short string such as 'z1'")
    values, spin = data.values, 2 * (data.values.ndim - 1)
    nside_of(values.shape[-1], "data")
    if shear and not spin:
        raise ValueError(f"shear=True needs data shaped (2, npix), but the data has shape {values.shape}")
    noise = {
        kind: source for kind, source in {"noise_std": noise_std, "inv_var": inv_var}.items() if source is not None
    }
    if len(noise) != 1:
        raise ValueError(f"give exactly one of noise_std and inv_var, not {'both' if noise else 'neither'}")
    (kind,) = noise
    sources = {"mask": mask, **noise}
    given = {"data": data} | {what: pixels_of(s, what, nest) for what, s in sources.items() if s is not None}
    weight, missing = _weigh(values, given.get("mask"), kind, given[kind])
    frame, kept = common_frame({what: pixels.frame for what, pixels in given.items()}), weights.in_every_row(weight > 0)
    values[..., ~kept] = 0
    shapes = pixels_of([] if templates is None else templates, "templates", nest).values
    shapes = weights.clean_templates(shapes, kept, values.shape)
    if one_of("convention", str(convention).lower(), ("cosmo", "iau")) == "iau" and spin:
        values[1] *= -1
        shapes[:, 1] *= -1
    smoothing, dipole = beam_of(beam, fwhm_arcmin, pixwin, spin), bool(marginalize_dipole and not spin)
    return MapRecord(name, values, weight, shapes, smoothing, dipole, bool(shear), frame, data.unit, missing)
