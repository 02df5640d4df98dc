"""Gaussian skies, observed with a beam, a mask and noise."""

from __future__ import annotations  # or help() would spell out each ArrayLike

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from almanac import sht
from almanac._base.checks import whole_number
from almanac._base.coefficients import mode_indices, to_alm
from almanac._base.facade import record_of
from almanac._base.types import Array, ComplexArray, Pair
from almanac._inputs.map import Map
from almanac._maps.pixels import Source
from almanac._model.fields import Field
from almanac._model.theory import Theory, matrices, names_in, stack


@dataclass(frozen=True, repr=False)
class Simulation:
    """Observed `maps`, ready for `Model`, and the truth behind them.

    `truth` has the full-sky maps without beam or noise, under the names of ``result.maps``; `alm` has each
    component's coefficients; `spectra` are those that were given.
    """

    maps: tuple[Map, ...]
    truth: dict[str, Array]
    alm: dict[str, ComplexArray]
    spectra: dict[Pair, Array]


def _fields_named(names: list[str]) -> dict[tuple[str | None, int], tuple[str, ...]]:
    """The components of each field, by the map's name and spin."""
    fields: dict[tuple[str | None, int], tuple[str, ...]] = {}
    for name in names:
        if name in ("E", "B") or name.endswith(("_E", "_B")):
            fields[name[:-2] or None, 2] = (name[:-1] + "E", name[:-1] + "B")
        else:
            fields[None if name == "T" else name, 0] = (name,)
    return fields


def _draw(spectra: Theory, components: list[str], lmax: int, rng: np.random.Generator) -> dict[str, ComplexArray]:
    covariance = matrices(stack(spectra, list(combinations_with_replacement(components, 2)), lmax))
    if not np.isfinite(covariance).all():
        raise ValueError(f"the spectra are not finite at l = {np.argwhere(~np.isfinite(covariance))[0, 0]}; mend them")
    size = np.sqrt(np.abs(np.einsum("lii->li", covariance)))
    divisor = np.where(size > 0, size, 1)
    values, vectors = np.linalg.eigh(covariance / divisor[:, :, None] / divisor[:, None, :])
    if values.min() < -1e-10:
        raise ValueError(
            f"the spectra are not positive semi-definite at l = {np.argmin(values.min(axis=1))}; auto-spectra cannot "
            "be negative, nor a cross-spectrum exceed the geometric mean of its two"
        )
    root = size[:, :, None] * (vectors * np.sqrt(values.clip(0))[:, None, :]) @ np.swapaxes(vectors, 1, 2)
    ell = mode_indices(lmax)[0]
    white = rng.standard_normal((len(components), ell.size))
    return {
        name: to_alm(np.asarray(sum(root[ell, i, j] * white[j] for j in range(len(white)))), lmax)
        for i, name in enumerate(components)
    }


def simulate(
    spectra: Theory,
    nside: int,
    *,
    noise_std: ArrayLike | Mapping[str, ArrayLike],
    lmax: int | None = None,
    mask: Source | Mapping[str, Source] | None = None,
    beam: Source | Mapping[str, Source] | None = None,
    fwhm_arcmin: float | Mapping[str, float] | None = None,
    pixwin: bool = False,
    shear: bool = False,
    seed: int | None = None,
) -> Simulation:
    """Draw correlated fields from `spectra`, such as ``{("T", "T"): cl, ("T", "E"): ...}``, and observe each once.

    The names set the spins: E and B, or z1_E and z1_B, make a spin-2 map, and any other a spin-0 map. Absent spectra
    are zero. The sky has no power outside 2 ≤ l ≤ `lmax`, which defaults to 2·nside. The options are those of `Map`;
    each may be a dictionary by the map's name, with "T" and "P" for unnamed maps.

    It returns the observed `maps`, the `truth` under the names of ``result.maps``, and its `alm` and `spectra`.
    """
    import healpy as hp

    nside = whole_number("nside", nside, 1)
    lmax = 2 * nside if lmax is None else whole_number("lmax", lmax, 2)
    fields, rng = _fields_named(names_in(spectra)), np.random.default_rng(seed)
    if not fields:
        raise ValueError("spectra is empty; give at least one, such as {('T', 'T'): cl}")
    labels = [name or "TP"[spin // 2] for name, spin in fields]
    options = {"noise_std": noise_std, "mask": mask, "beam": beam, "fwhm_arcmin": fwhm_arcmin}
    for option, value in options.items():
        if isinstance(value, Mapping) and not set(value) <= set(labels):
            raise ValueError(f"{option} has the keys {list(value)}, but the maps are called {labels}")
    alm = _draw(spectra, [name for components in fields.values() for name in components], lmax, rng)
    maps = []
    truth: dict[str, Array] = {}
    for label, ((name, spin), components) in zip(labels, fields.items(), strict=True):
        own: dict[str, Any] = {key: v.get(label) if isinstance(v, Mapping) else v for key, v in options.items()}
        own |= {"name": name, "pixwin": pixwin, "shear": shear and spin == 2}
        blank = record_of(Map(np.zeros((2, 12 * nside**2) if spin else 12 * nside**2), **own))
        sky = np.array([alm[component] for component in components])
        view, smoothed = blank.view, sky * blank.transfer(lmax)[hp.Alm.getlm(lmax)[0]]
        seen = sht.synthesis(smoothed, nside, spin).reshape(view.data.shape)
        noise = rng.standard_normal(seen.shape) / np.sqrt(np.where(view.mask, view.inv_var, 1))
        maps.append(Map(seen + noise, **own))
        field = Field((blank,), b_modes=True)
        for shown in field.outputs:
            output = field.output(shown)
            own_alm = np.array([hp.almxfl(alm[component], output.gain(lmax)) for component in output.components])
            truth[shown] = output.pixels(own_alm, nside)
    return Simulation(tuple(maps), truth, alm, {pair: np.array(cl, dtype=np.float64) for pair, cl in spectra.items()})
