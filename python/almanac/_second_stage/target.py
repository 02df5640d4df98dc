"""A user's theory and priors, and the theory's failures."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from almanac._base.types import Array
from almanac._model.record import ModelRecord
from almanac._model.theory import Theory, stack_for_fit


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
        self.streak = 0  # failures since the last success
        self.cause: Exception | None = None

    def quantiles(self, levels: Array) -> Array:
        return np.array([prior.ppf(level) for prior, level in zip(self.priors.values(), levels, strict=True)])

    def log_prior(self, theta: Array) -> float:
        return float(sum(prior.logpdf(value) for prior, value in zip(self.priors.values(), theta, strict=True)))

    def fail(self, theta: Array, what: str) -> None:
        self.failures, self.streak = self.failures + 1, self.streak + 1
        point = ", ".join(f"{name}={value:.6g}" for name, value in zip(self.priors, theta, strict=True))
        self.last_failure = f"at {point} it {what}"
        self.first_failure = self.first_failure or self.last_failure

    def spectra(self, theta: Array) -> Array | None:
        """None if the theory raises. A result of the wrong form is the caller's slip, and is an error."""
        try:
            given = self.theory(**dict(zip(self.priors, theta.tolist(), strict=True)))
        except Exception as error:
            self.fail(theta, f"raised {error!r}")
            self.cause = self.cause or error
            return None
        return np.ascontiguousarray(stack_for_fit(given, self.model.spectra, self.model.lmax)[:, self.model.lmin :])
