"""A user's theory and priors, and the theory's failures.

Chains move in normal scores u, whose priors are all N(0, 1): a parameter is its prior's quantile at Φ(u). So no
prior has an edge, and one that the data do not narrow is sampled exactly.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from almanac._base.checks import finite_number
from almanac._base.summary import listed
from almanac._base.types import Array
from almanac._model.record import ModelRecord
from almanac._model.theory import Theory, stack_for_fit

INDEFINITE = "gave spectra that are not finite and positive semi-definite"
_MOST_SCORE = 8.0  # of a start
_FLOOR = 1e-3  # of the noise power
_FAR_ABOVE, _RATE_STEP = 4.0, 1e-4


def _quantile(prior: Any, scores: Array) -> Array:
    """Φ rounds to 1 far above the median, so that side is taken from the top."""
    from scipy.special import ndtr

    if hasattr(prior, "isf") and np.max(scores) > _FAR_ABOVE:
        return np.asarray(np.where(scores > 0, prior.isf(ndtr(-scores)), prior.ppf(ndtr(scores))))
    return np.asarray(prior.ppf(ndtr(scores)))


@dataclass(frozen=True, eq=False)
class Point:
    scores: Array
    theta: Array
    rates: Array  # dθ/du
    spectra: Array


class Target:
    """The user's theory and priors, with a count of the points at which the theory failed."""

    def __init__(self, model: ModelRecord, theory: Callable[..., Theory], priors: Mapping[str, Any]) -> None:
        if not isinstance(priors, Mapping) or not priors:
            raise ValueError(f"priors is {priors!r}; give a dictionary such as {{'A': scipy.stats.uniform(0, 2)}}")
        for name, prior in priors.items():
            if not all(hasattr(prior, method) for method in ("logpdf", "ppf")) or hasattr(prior, "freeze"):
                raise TypeError(f"the prior of {name} is {prior!r}; give a frozen one such as scipy.stats.norm(1, 0.1)")
        self.model, self.theory, self.priors = model, theory, dict(priors)
        self.failures, self.first_failure, self.last_failure = 0, "", ""
        self.calls = 0
        self.streak = 0  # failures since the last success
        self.cause: Exception | None = None

    def parameters(self, scores: Array) -> Array:
        """θ, from normal scores shaped (parameter, ...)."""
        return np.array([_quantile(prior, own) for prior, own in zip(self.priors.values(), scores, strict=True)])

    def scores_of(self, point: Mapping[str, float]) -> Array:
        from scipy.optimize import brentq

        if not isinstance(point, Mapping) or set(point) != set(self.priors):
            raise ValueError(
                f"start is {point!r}; give a dictionary with a value for each of {listed(list(self.priors), 20)}"
            )
        scores = []
        for name, prior in self.priors.items():
            value, (low, high) = (
                finite_number(f"start[{name!r}]", point[name]),
                _quantile(prior, np.array([-1, 1]) * _MOST_SCORE),
            )
            if not low < value < high:
                raise ValueError(
                    f"start[{name!r}] is {value:g}; give a value within its prior, between {low:.6g} and {high:.6g}"
                )
            scores.append(
                brentq(lambda u, *own: _quantile(own[0], u) - own[1], -_MOST_SCORE, _MOST_SCORE, (prior, value))
            )
        return np.array(scores)

    def log_prior(self, theta: Array) -> float:
        return float(sum(prior.logpdf(value) for prior, value in zip(self.priors.values(), theta, strict=True)))

    def fail(self, theta: Array, what: str) -> None:
        self.failures, self.streak = self.failures + 1, self.streak + 1
        point = ", ".join(f"{name}={value:.6g}" for name, value in zip(self.priors, theta, strict=True))
        self.last_failure = f"at {point} it {what}"
        self.first_failure = self.first_failure or self.last_failure

    def spectra(self, theta: Array) -> Array | None:
        """None if the theory raises. A result of the wrong form is the caller's slip, and is an error."""
        self.calls += 1
        try:
            given = self.theory(**dict(zip(self.priors, theta.tolist(), strict=True)))
        except Exception as error:
            self.fail(theta, f"raised {error!r}")
            self.cause = self.cause or error
            return None
        model = self.model
        return np.ascontiguousarray(stack_for_fit(given, model.spectra, model.lmax, model.zoom)[:, model.lmin :])

    def point(self, scores: Array) -> Point | None:
        """None if the theory raises."""
        theta, further = self.parameters(scores[:, None] + np.array([0, _RATE_STEP])).T
        if not np.isfinite([theta, further]).all() or (spectra := self.spectra(theta)) is None:
            return None
        return Point(scores, theta, (further - theta) / _RATE_STEP, spectra)

    @cached_property
    def _floors(self) -> Array:
        model = self.model
        return _FLOOR * np.array([model.noise_power(name)[model.lmin : model.lmax + 1] for name in model.components])

    def sizes(self, spectra: Array) -> Array:
        """√(C_aa C_bb) for each spectrum, with a floor that is far below the noise."""
        roots = dict(zip(self.model.components, np.sqrt(np.abs(spectra[self.model.autos]) + self._floors), strict=True))
        return np.array([roots[a] * roots[b] for a, b in self.model.spectra])

    def slopes(self, point: Point, steps: Array) -> Array:
        """∂C/∂θ, shaped (parameter, spectrum, l), over steps in the scores. It is zero where neither side works."""
        theta, sides = point.theta, self.parameters(point.scores[:, None] + np.outer(steps, [1, -1])).T
        found, streak = np.zeros((len(theta), *point.spectra.shape)), self.streak
        for i, moved in enumerate(np.eye(len(theta), dtype=bool)):
            for side in sides:
                other = self.spectra(np.where(moved, side, theta))
                if other is not None and np.isfinite(other).all() and side[i] != theta[i]:
                    found[i] = (other - point.spectra) / (side[i] - theta[i])
                    break
        self.streak = streak
        return found
