"""By how much the power that pixels fold onto the bands would move an amplitude fitted to them.

With signal S, total T = S + N and folded power A at each l, and ν modes seen there, the shift in σ is

    Σ ν tr(T⁻¹ S T⁻¹ A)/2  over  √(Σ ν tr(T⁻¹ S T⁻¹ S)/2)

It is found for each component alone, and for all together with A correlated between them as S is.
"""

from dataclasses import dataclass

import numpy as np

from almanac._base.summary import listed
from almanac._base.types import Array, BoolArray
from almanac._model.record import ModelRecord
from almanac._model.symmetric import Pairs

_HARMFUL, _SAFE = 0.3, 0.2  # σ. The gap allows for the error of A.
_FAINTEST = 1e-6  # of the noise, so that a signal of zero still has a shape


@dataclass(frozen=True, eq=False)
class Aliasing:
    model: ModelRecord
    terms: Array  # (fit, 2, band): each band's share of the two sums

    def _shifts(self, used: BoolArray) -> Array:
        """By band: the worst shift of a fit to the bands that are used, up to that one."""
        bias, information = np.cumsum(self.terms * used, axis=-1).swapaxes(0, 1)
        return np.asarray(np.max(bias / np.sqrt(np.where(information > 0, information, np.inf)), axis=0))

    def unsafe_bands(self, used: BoolArray | None = None) -> BoolArray:
        """None at all, unless a fit to all that are used would be harmed."""
        shifts = self._shifts(np.ones(len(self.model.ell), bool) if used is None else used)
        return np.asarray(np.logical_or.accumulate(shifts > _SAFE) & (shifts[-1] > _HARMFUL))

    @property
    def affected(self) -> BoolArray:
        """By spectrum."""
        folded = {name: row.any() for name, row in zip(self.model.components, self.model.alias_power, strict=True)}
        return np.array([folded[a] and folded[b] for a, b in self.model.spectra])

    def flags(self) -> BoolArray:
        """By spectrum and band."""
        return np.outer(self.affected, self.unsafe_bands())

    def warning(self, used: BoolArray | None = None) -> str | None:
        model, used = self.model, np.ones(len(self.model.ell), bool) if used is None else used
        if not (unsafe := self.unsafe_bands(used)).any():
            return None
        first, folded = int(np.argmax(unsafe)), model.alias_power
        maps = [f.maps[0].label for f in model.fields if folded[model.components.index(f.components[0])].any()]
        remedy = "Use finer pixels"
        if used[:first].any():
            remedy = f"Bands up to lmax={model.band_edges[first] - 1} are safe: stop there, or use finer pixels"
        if any(observed.from_catalogue and observed.spin and observed.aliasing_nside for observed in model.maps):
            remedy += ", or none: give shear_map lmax= in place of nside="
        remedy += "" if model.tail else ", and give the model tail=True"
        return (
            f"Aliasing would raise an amplitude by about {self._shifts(used)[-1]:.1f}σ: {listed(maps)} has power at "
            f"the scale of its pixels, which they fold onto lower multipoles. {remedy}. If that power is noise, the "
            "stated noise is too low."
        )


def _terms(signal: Array, folded: Array, modes: Array) -> Array:
    """The matrices are shaped (l, n, n), in units of the noise."""
    inverse = np.linalg.inv(signal + np.eye(signal.shape[-1]))
    weight = inverse @ signal @ inverse
    return np.array([modes * np.sum(weight * matrix, axis=(1, 2)) / 2 for matrix in (folded, signal)])


def no_aliasing(model: ModelRecord) -> Aliasing:
    return Aliasing(model, np.zeros((1, 2, len(model.ell))))


def aliasing_of(model: ModelRecord, cl: Array) -> Aliasing:
    """`cl` is roughly the signal, shaped (spectrum, l) from l = 2 to lmax."""
    if not model.alias_power.any():
        return no_aliasing(model)
    ell, n = np.arange(2, model.lmax + 1), len(model.components)
    noise = np.array([model.noise_power(name)[ell] for name in model.components]).T
    signal = (
        Pairs.of(model.components, model.spectra).matrices(cl) / np.sqrt(noise[:, None]) / np.sqrt(noise[..., None])
    )
    even = np.array([model.field_of(name).components[0] == name for name in model.components])  # B has no amplitude
    signal = (signal + _FAINTEST * np.eye(n) * (2 / ell)[:, None, None])[:, even][..., even]
    ratios = np.sqrt((model.alias_power.T[ell] / noise)[:, even] / np.einsum("lii->li", signal))
    folded = signal * ratios[:, None] * ratios[..., None]
    f_sky = np.array([field.f_sky for field in model.fields])
    fits = [[i] for i in range(len(f_sky))] + [list(range(len(f_sky)))]
    modes = [f_sky[fit].mean() * (2 * ell + 1) for fit in fits]
    terms = [_terms(signal[:, i][..., i], folded[:, i][..., i], seen) for i, seen in zip(fits, modes, strict=True)]
    return Aliasing(model, np.add.reduceat(terms, model.band_edges[:-1] - 2, axis=-1))
