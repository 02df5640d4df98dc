"""Where chains of parameters start: the maximum of a rough posterior, and its Fisher matrix.

The rough likelihood is that of a full sky with fewer modes, for the data's pseudo-spectra X. With T = C + N,

    ln L = −Σ_l f_sky (2l + 1) [ln|T| + tr(T⁻¹X)]/2
"""

from dataclasses import dataclass

import numpy as np

from almanac._base.types import Array
from almanac._core.core_model import CoreModel
from almanac._model.record import ModelRecord
from almanac._model.symmetric import Pairs
from almanac._second_stage.target import INDEFINITE, Point, Target

_START_TRIES = 100
_MOST_STEPS, _MOST_HALVINGS = 20, 6
_LONGEST_STEP, _SETTLED = 1.5, 0.1  # in a normal score; the rise in 2 ln p that is left
_DIFFERENCE = 0.02  # in a normal score, for the theory's slopes


@dataclass(frozen=True, eq=False)
class Start:
    scores: Array
    fisher: Array  # in the normal scores, with their prior's


class RoughLikelihood:
    """Its matrices are shaped (l, n, n), in units of the noise."""

    def __init__(self, model: ModelRecord, core: CoreModel) -> None:
        ell = np.arange(model.lmin, model.lmax + 1)
        both = np.empty((2, len(model.spectra), len(model.low_edges) + len(ell) + len(model.tail_edges)))
        core.handle.call("model.pseudo", None, *both)
        pseudo, white = both[..., len(model.low_edges) :][..., : len(ell)]
        self._pairs, noise = Pairs.of(model.components, model.spectra), np.maximum(white[model.autos], 0)
        for number, observed in enumerate(model.maps):
            field = model.fields[model.field_number(number)]
            for name, isotropic in zip(field.components, observed.noise_spectra(model.lmax), strict=False):
                noise[model.components.index(name)] += (
                    isotropic[ell] / (len(field.maps) * model.transfers[number][ell]) ** 2
                )
        noise = np.where(noise > 0, noise, [model.noise_power(name)[ell] for name in model.components])
        self._units = np.sqrt(noise[self._pairs.rows] * noise[self._pairs.columns])
        self._data, self._modes = self._matrices(pseudo), min(field.area for field in model.fields) * (2 * ell + 1)

    def _matrices(self, spectra: Array) -> Array:
        return self._pairs.matrices(spectra / self._units)

    def _totals(self, spectra: Array) -> Array:
        return self._matrices(spectra) + np.eye(self._data.shape[-1])

    def __call__(self, spectra: Array) -> float:
        if not np.isfinite(totals := self._totals(spectra)).all():
            return -np.inf
        values = np.linalg.eigvalsh(totals)
        if np.any(values[:, 0] < 1 - 1e-10 * values[:, -1]):
            return -np.inf
        traces = np.einsum("lii->l", np.linalg.solve(totals, self._data))
        return float(-self._modes @ (np.log(values).sum(axis=1) + traces) / 2)

    def gradient_and_fisher(self, spectra: Array, slopes: Array) -> tuple[Array, Array]:
        totals = self._totals(spectra)
        inverse = np.linalg.inv(totals)
        changes, excess = inverse @ [self._matrices(slope) for slope in slopes], inverse @ (self._data - totals)
        gradient = np.einsum("l,plij,lji->p", self._modes / 2, changes, excess, optimize=True)
        return gradient, np.einsum("l,plij,qlji->pq", self._modes / 2, changes, changes, optimize=True)


def _at(target: Target, rough: RoughLikelihood, scores: Array) -> tuple[Point, float] | None:
    """With the rough log posterior, unless the theory fails."""
    if not (point := target.point(scores)):
        return None
    if (value := rough(point.spectra)) == -np.inf:
        target.fail(point.theta, INDEFINITE)
        return None
    target.streak = 0
    return point, value - float(scores @ scores) / 2


def _first_point(target: Target, rough: RoughLikelihood, given: Array | None, seed: int) -> tuple[Point, float]:
    size = len(target.priors)
    tries = [np.zeros(size), *np.random.default_rng(seed).uniform(-1.3, 1.3, (_START_TRIES - 1, size))]
    for scores in tries if given is None else [given]:
        if found := _at(target, rough, scores):
            return found
    if given is not None:
        raise ValueError(
            f"the theory fails at the start; {target.last_failure}. Mend it, or start elsewhere"
        ) from target.cause
    raise ValueError(
        f"the theory failed at all of {_START_TRIES} points drawn from the priors; {target.first_failure}. "
        "Mend it, or narrow the priors"
    ) from target.cause


def find_start(target: Target, rough: RoughLikelihood, given: Array | None, seed: int) -> Start:
    """By Fisher scoring, or at the scores that are given."""
    point, value = _first_point(target, rough, given, seed)
    size = len(point.scores)
    for _ in range(_MOST_STEPS):
        slopes = target.slopes(point, np.full(size, _DIFFERENCE)) * point.rates[:, None, None]
        gradient, fisher = rough.gradient_and_fisher(point.spectra, slopes)
        gradient, fisher = gradient - point.scores, fisher + np.eye(size)
        step = np.linalg.solve(fisher, gradient)
        if given is not None or step @ gradient < _SETTLED:
            break
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        for halvings in range(_MOST_HALVINGS):
            if (found := _at(target, rough, point.scores + step / 2**halvings)) and found[1] > value:
                point, value = found
                break
        else:
            break
    target.streak = 0
    return Start(point.scores, fisher)
