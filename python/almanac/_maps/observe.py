"""Checks a map's pixels, noise and mask against each other, and makes its record."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import nside_of, one_of
from almanac._base.types import Array, BoolArray
from almanac._maps import masks
from almanac._maps.beam import beam_of
from almanac._maps.frames import common_frame
from almanac._maps.noise import checked_noise_cl, in_data_units, inverse_variance, split_weights
from almanac._maps.pixel_map import PixelMap
from almanac._maps.pixels import Pixels, Source, fractions_of, pixels_of
from almanac._maps.templates import TemplateName, checked_names

Templates = Source | Mapping[Any, Source | Pixels]
_NO_NOISE = (
    "the map's noise is missing: give noise_std, noise_var or inv_var, for one pixel. A noise_cl comes on top of that. "
    "If the map has no white noise, add some to its pixels and state what you added"
)


def _only_noise(**options: Source | Pixels | None) -> tuple[str, Source | Pixels]:
    given = [(kind, source) for kind, source in options.items() if source is not None]
    if not given:
        raise ValueError(_NO_NOISE)
    if len(given) > 1:
        found = " and ".join(kind for kind, _ in given)
        raise ValueError(f"give exactly one of noise_std, noise_var and inv_var, not both {found}")
    return given[0]


def _weigh(
    data: Pixels, scale: float, mask: Pixels | None, kind: str, noise: Pixels
) -> tuple[Array, Array | None, int]:
    """The inverse variances, their QU entry if any, and how many pixels lack data."""
    values, present = data.values, masks.in_every_row(np.isfinite(data.values))
    kept = present if mask is None else present & masks.binary_mask(fractions_of(mask, "mask"), values.shape)
    inv_var, inv_qu = split_weights(inverse_variance(kind, in_data_units(kind, noise, data, scale), kept, values.shape))
    present = present & ~masks.rescaled_markers(values, inv_var * scale**2)
    inv_var, missing = inv_var * present, int(np.sum(~present))
    if not inv_var.any():
        raise ValueError(
            f"the mask is empty: 0 of {kept.size} pixels are kept ({missing} have no data). "
            "A mask is 1 where a pixel is kept; if yours marks the cut, pass 1 - mask"
        )
    masks.refuse_codes(values[..., masks.in_every_row(inv_var > 0)])
    return inv_var, None if inv_qu is None else inv_qu * present, missing


def _convention_of(other: Pixels, data: Pixels, convention: str) -> str:
    """A file of its own may state one. Anything else has the data's."""
    return (other.convention if other.files - data.files else None) or convention


def _template_sources(templates: Templates | None) -> dict[str, Source | Pixels]:
    """By their names in messages. One with no name of its own may hold several."""
    if isinstance(templates, Mapping):
        return {f"templates[{name!r}]": templates[name] for name in checked_names(templates)}
    return {} if templates is None else {"templates": templates}


def _clean_templates(given: Mapping[str, Pixels], data: Pixels, kept: BoolArray, convention: str) -> Array:
    parts = [np.zeros((0, *data.values.shape))]
    for label, pixels in given.items():
        shapes = masks.clean_templates(pixels.values, kept, data.values.shape, label, from_files=bool(pixels.files))
        if label != "templates" and len(shapes) != 1:
            raise ValueError(f"{label} holds {len(shapes)} templates; give each a name of its own")
        if data.values.ndim == 2 and _convention_of(pixels, data, convention) == "iau":
            shapes[:, 1] *= -1
        parts.append(shapes)
    return parts[-1] if len(parts) <= 2 else np.concatenate(parts)


def _scaled_unit(unit: Any, scale: float) -> Any:
    if unit is None or scale == 1:
        return unit
    from astropy import units

    return units.Unit(1 / abs(scale) * unit)


def observe(
    data: Pixels,
    *,
    scale: float = 1.0,
    noise_std: Source | Pixels | None = None,
    noise_var: Source | None = None,
    inv_var: Source | Pixels | None = None,
    mask: Source | Pixels | None = None,
    name: str | None = None,
    beam: Source | None = None,
    fwhm_arcmin: float | None = None,
    pixwin: bool = False,
    nest: bool | None = None,
    convention: str | None = None,
    marginalize_dipole: bool = True,
    templates: Templates | None = None,
    shear: bool = False,
    noise_cl: ArrayLike | None = None,
) -> PixelMap:
    """The options are those of `Map.read`."""
    if name is not None and (not isinstance(name, str) or not name):
        raise ValueError(f"name is {name!r}; give a short string such as 'z1'")
    values, spin = data.values, 2 * (data.values.ndim - 1)
    nside_of(values.shape[-1], "data")
    if shear and not spin:
        raise ValueError(f"shear=True needs data shaped (2, npix), but the data has shape {values.shape}")
    convention = one_of("convention", str(convention or data.convention or "cosmo").lower(), ("cosmo", "iau"))
    kind, noise = _only_noise(noise_std=noise_std, noise_var=noise_var, inv_var=inv_var)
    sources = {"data": data, "mask": mask, kind: noise}
    given = {role: pixels_of(source, role, spin, nest) for role, source in sources.items() if source is not None}
    extra = {label: pixels_of(one, "templates", spin, nest) for label, one in _template_sources(templates).items()}
    frame = common_frame({role: pixels.frame for role, pixels in (given | extra).items()})
    weight, inv_qu, missing = _weigh(data, scale, given.get("mask"), kind, given[kind])
    kept = masks.in_every_row(weight > 0)
    values[..., ~kept] = 0
    values *= scale
    shapes = _clean_templates(extra, data, kept, convention)
    names: tuple[TemplateName, ...] = tuple(templates if isinstance(templates, Mapping) else range(len(shapes)))
    if spin and convention == "iau":
        values[1] *= -1
    if inv_qu is not None and _convention_of(given[kind], data, convention) == "iau":
        inv_qu *= -1
    smoothing = beam_of(beam, fwhm_arcmin, pixwin, spin, nside_of(values.shape[-1], "data"))
    dipole, unit = bool(marginalize_dipole and not spin), _scaled_unit(data.unit, scale)
    isotropic = None if noise_cl is None else checked_noise_cl(noise_cl, spin, unit)
    return PixelMap(
        name=name,
        data=values,
        inv_var=weight,
        inv_qu=inv_qu,
        templates=shapes,
        template_names=names,
        beam=smoothing,
        dipole=dipole,
        shear=bool(shear),
        noise_cl=isotropic,
        frame=frame,
        unit=unit,
        missing=missing,
    )
