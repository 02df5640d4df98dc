"""One chain of a theory's parameters. The core moves the map, and a `Walk` moves θ within each of its phases."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from almanac._base.types import Array
from almanac._core.guided import GuidedChain, Phase
from almanac._second_stage.maximum import Start
from almanac._second_stage.target import INDEFINITE, Point, Target
from almanac._second_stage.walk import Pace, Walk

_DISPERSION, _DRAWS_OF_A_START = 1.5, 12  # in widths of the rough posterior; each further one is drawn nearer
_SLOPES_AT, _SLOPE_WIDTHS = (0, 1 / 8, 1 / 2), 0.3  # when in warm-up the theory's are taken, and over how many widths
_MEASUREMENTS, _GREEDY_UNTIL, _MEASURED_UNTIL = 40, 1 / 8, 3 / 4
_CORE = "core_"  # before the names of its arrays


def slope_steps(tune: int) -> set[int]:
    """At which the theory's slopes are taken, for a call with each parameter."""
    return {int(share * tune) for share in _SLOPES_AT}


class ParameterChain:
    """`core` holds the options of its `GuidedChain`. It starts around `start`, or from a state that was stored."""

    def __init__(
        self, target: Target, core: Mapping[str, Any], start: Start, state: Mapping[str, Array] | None
    ) -> None:
        self._target, self._tune, self._key = target, core["tune"], (core["seed"], core["chain"])
        self._differences = _SLOPE_WIDTHS / np.sqrt(np.diag(start.fisher))
        self._walks = {"marginal": Walk(target, start.fisher), "scaling": Walk(target, start.fisher)}
        if state is None:
            self.point, self._chain = self._dispersed(core, start)
            self._slopes = np.zeros((len(start.scores), *self.point.spectra.shape))
            return
        self.point, self._slopes = (
            Point(state["scores"], state["theta"], state["rates"], state["spectra"]),
            state["slopes"],
        )
        if not (chain := GuidedChain.start(core, self.point.spectra)):
            raise ValueError("the stored spectra are not positive semi-definite; give store= a new folder")
        self._chain = chain
        chain.restore({name.removeprefix(_CORE): array for name, array in state.items() if name.startswith(_CORE)})
        for name, walk in self._walks.items():
            walk.restore(state[name])

    def state(self) -> dict[str, Array]:
        """It holds only between steps."""
        own = {**vars(self.point), "slopes": self._slopes} | {name: walk.state() for name, walk in self._walks.items()}
        return own | {_CORE + name: array for name, array in self._chain.state().items()}

    def _dispersed(self, core: Mapping[str, Any], start: Start) -> tuple[Point, GuidedChain]:
        rng, root = np.random.default_rng([*self._key, 0]), np.linalg.cholesky(start.fisher).T
        for scale in np.linspace(_DISPERSION, 0, _DRAWS_OF_A_START):
            scores = start.scores + scale * np.linalg.solve(root, rng.standard_normal(len(root)))
            if not (point := self._target.point(scores)):
                continue
            if chain := GuidedChain.start(core, point.spectra):
                self._target.streak = 0
                return point, chain
            self._target.fail(point.theta, INDEFINITE)
        raise ValueError(
            f"the theory failed all around the start; {self._target.last_failure}. Mend it, or start elsewhere"
        ) from self._target.cause

    def step(self, number: int, proposals: int) -> tuple[float, float, float]:
        """Return the statistics of `Fit`."""
        rng = np.random.default_rng([*self._key, 1 + number])
        if number in slope_steps(self._tune):
            self._slopes = self._target.slopes(self.point, self._differences) / self._target.sizes(self.point.spectra)
        if scaling := self._chain.scaling():
            before = self.point
            self._walk(self._walks["scaling"], scaling, number, proposals, rng)
            if not scaling.end(self.point.spectra):
                self.point = before
            proposals = 1  # the marginal phase is then far the narrower, and more calls there would be wasted
        marginal = self._chain.marginal()
        acceptance = self._walk(self._walks["marginal"], marginal, number, proposals, rng)
        chi2, log_density = marginal.end(self.point.spectra)
        return log_density + self._target.log_prior(self.point.theta), chi2, acceptance

    def _walk(self, walk: Walk, phase: Phase, number: int, proposals: int, rng: np.random.Generator) -> float:
        """It returns the mean acceptance."""
        if number <= _MEASURED_UNTIL * self._tune and number % max(self._tune // _MEASUREMENTS, 1) == 0:
            walk.measure(phase, self.point, self._slopes)
        rate = min(0.3, 3 / max(number - self._tune / 2, 1) ** (2 / 3))  # high while the chain is still travelling
        pace = Pace(proposals, rate if number < self._tune else 0.0, greedy=number < _GREEDY_UNTIL * self._tune)
        self.point, acceptance = walk.take(phase, self.point, self._slopes, rng, pace)
        return acceptance

    def check_theory(self) -> None:
        """A theory that has broken rejects every proposal, and the chain would repeat its last draw unnoticed."""
        spectra = self._target.spectra(self.point.theta)
        if spectra is None or not self._is_sound(spectra):
            raise RuntimeError(f"the theory now fails at a point that it gave before; {self._target.last_failure}")
        self._target.streak = 0

    def _is_sound(self, spectra: Array) -> bool:
        if np.array_equal(spectra, self.point.spectra):
            return True
        marginal = self._chain.marginal()  # one more step of the map, which keeps the posterior
        sound = marginal.log_likelihood(spectra) > -np.inf
        marginal.end(self.point.spectra)
        return sound
