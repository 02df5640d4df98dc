"""Metropolis–Hastings steps of a theory's parameters, under the likelihood of one phase of a guided chain.

With u the normal scores, g the gradient of the phase's log posterior and F its Fisher matrix, a proposal is

    u′ = u + h F⁻¹g + √(h(2 − h)) F^(−1/2) ξ

For a Gaussian it is always accepted, and h = 1 is an independent draw. Beyond that, chains mix worse. g and F come from
the theory's slopes at one point of warm-up, which are taken to grow with the spectra. So a proposal takes one call of
the theory, and the slopes' errors only lower the acceptance.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from almanac._base.types import Array
from almanac._core.guided import Phase
from almanac._model.symmetric import on_eigenvalues
from almanac._second_stage.target import INDEFINITE, Point, Target

_GRADIENT_STEP, _CURVATURE_STEP = 1e-3, 0.03  # in widths of the phase's posterior
_LOADING = 1e-4  # on the autos, so that a step along the slopes leaves a singular theory definite
_ACCEPTANCE = 0.65
# Some proposals have no drift and a wider spread, for where the slopes are far off or the likelihood is flat.
_PLAIN_CHANCE, _WIDEST = 0.25, 20
_LONGEST_DRIFT = 2.0  # in a normal score, so that a poor gradient cannot ask the theory for absurd values
_FORGETTING = 0.15  # the least weight of a new measurement of F


class Pace(NamedTuple):
    proposals: int
    adaptation: float  # the rate at which h adapts; zero after warm-up
    greedy: bool  # any rise is taken, which only warm-up may do


class _Stand(NamedTuple):
    point: Point
    log_posterior: float
    newton_step: Array  # F⁻¹g


class _Tangent:
    """The phase's likelihood near a point, with the theory taken as linear in θ."""

    def __init__(self, target: Target, phase: Phase, point: Point, slopes: Array, steps: Array) -> None:
        self._phase, self._steps, self._base = phase, steps, point.spectra.copy()
        self._base[target.model.autos] *= 1 + _LOADING
        self._changes = slopes * target.sizes(point.spectra) * (point.rates * steps)[:, None, None]
        self._value = phase.log_likelihood(self._base)
        self._rises = np.array([self._rise(change) for change in self._changes])

    def _rise(self, change: Array) -> float:
        return self._phase.log_likelihood(self._base + change) - self._value

    def gradient(self) -> Array:
        return np.asarray(np.nan_to_num(self._rises, neginf=0, posinf=0) / self._steps)

    def curvature(self) -> Array | None:
        """Minus the Hessian. None if some step leaves the spectra indefinite."""
        found = np.empty((len(self._steps),) * 2)
        for i, j in combinations_with_replacement(range(len(found)), 2):
            if not np.isfinite(rise := self._rise(self._changes[i] + self._changes[j])):
                return None
            found[i, j] = found[j, i] = self._rises[i] + self._rises[j] - rise
        return found / np.outer(self._steps, self._steps) if np.isfinite(found).all() else None


class Walk:
    """What warm-up learns of one kind of phase."""

    def __init__(self, target: Target, fisher: Array) -> None:
        self._target, self._fisher, self._log_h, self._measurements = target, fisher, 0.0, 0

    def state(self) -> Array:
        return np.append(self._fisher, [self._log_h, self._measurements])

    def restore(self, state: Array) -> None:
        self._fisher = state[:-2].reshape(self._fisher.shape)
        self._log_h, self._measurements = float(state[-2]), int(state[-1])

    @property
    def _widths(self) -> Array:
        return np.asarray(np.diag(self._fisher) ** -0.5)

    def measure(self, phase: Phase, point: Point, slopes: Array) -> None:
        """Takes the phase's curvature at a point into F."""
        curvature = _Tangent(self._target, phase, point, slopes, _CURVATURE_STEP * self._widths).curvature()
        if curvature is None:
            return
        units = np.outer(self._widths, self._widths)
        seen = on_eigenvalues(np.abs, curvature * units) / units + np.eye(len(units))
        self._measurements += 1
        self._fisher = self._fisher + max(1 / self._measurements, _FORGETTING) * (seen - self._fisher)

    def _stand(self, phase: Phase, point: Point, slopes: Array) -> _Stand | None:
        """None if the spectra are indefinite."""
        if (likelihood := phase.log_likelihood(point.spectra)) == -np.inf:
            return None
        gradient = _Tangent(self._target, phase, point, slopes, _GRADIENT_STEP * self._widths).gradient()
        newton_step = np.asarray(np.linalg.solve(self._fisher, gradient - point.scores))
        newton_step /= max(np.abs(newton_step).max() / _LONGEST_DRIFT, 1)
        return _Stand(point, likelihood - float(point.scores @ point.scores) / 2, newton_step)

    def _propose(
        self, phase: Phase, now: _Stand, slopes: Array, stretch: float | None, noise: Array
    ) -> tuple[_Stand, float]:
        """A trial, and the chance of taking it. One with a `stretch` has no drift."""
        h, root = np.exp(self._log_h), np.linalg.cholesky(self._fisher).T
        drift, spread = 0.0 if stretch else h, (stretch or 1) * np.sqrt(h * (2 - h))
        point = self._target.point(now.point.scores + drift * now.newton_step + spread * np.linalg.solve(root, noise))
        if point is None:
            return now, 0.0
        if (trial := self._stand(phase, point, slopes)) is None:
            self._target.fail(point.theta, INDEFINITE)
            return now, 0.0
        self._target.streak = 0
        back = root @ (now.point.scores - point.scores - drift * trial.newton_step) / spread
        return trial, float(np.exp(min(trial.log_posterior - now.log_posterior + (noise @ noise - back @ back) / 2, 0)))

    def take(
        self, phase: Phase, point: Point, slopes: Array, rng: np.random.Generator, pace: Pace
    ) -> tuple[Point, float]:
        """Where the steps end, and their mean acceptance."""
        if (now := self._stand(phase, point, slopes)) is None:
            return point, 0.0
        acceptance = 0.0
        for _ in range(pace.proposals):
            stretch = _WIDEST ** (rng.random() / len(point.scores)) if rng.random() < _PLAIN_CHANCE else None
            trial, chance = self._propose(phase, now, slopes, stretch, rng.standard_normal(len(point.scores)))
            if rng.random() < chance or (pace.greedy and trial.log_posterior > now.log_posterior):
                now = trial
            acceptance += chance / pace.proposals
            if not stretch:
                self._log_h = min(self._log_h + pace.adaptation * (chance - _ACCEPTANCE), 0.0)
        return now.point, acceptance
