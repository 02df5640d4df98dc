"""The exact field-level posterior of a theory's parameters. The core moves the map, and Metropolis steps move θ."""

from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any

import numpy as np

from almanac._base.checks import whole_number
from almanac._base.errors import warn
from almanac._base.machine import thread_count
from almanac._base.types import Array
from almanac._model.model import Model, model_record
from almanac._model.record import ModelRecord
from almanac._model.theory import Theory, stack_for_fit
from almanac._native import Handle, call
from almanac._run import warmup
from almanac._run.core_model import check_memory, plan
from almanac._run.progress import ProgressDisplay
from almanac._run.records import Progress
from almanac._run.settings import choose_seed
from almanac._second_stage.fit import STATS, Fit

_START_TRIES = 100
_LEAST_TUNE = 500


class _Target:
    """The user's theory and priors, with a count of the points at which the theory failed."""

    def __init__(self, model: ModelRecord, theory: Callable[..., Theory], priors: Mapping[str, Any]) -> None:
        if not isinstance(priors, Mapping) or not priors:
            raise ValueError(f"priors is {priors!r}; give a dictionary such as {{'A': scipy.stats.uniform(0, 2)}}")
        for name, prior in priors.items():
            if not all(hasattr(prior, method) for method in ("logpdf", "ppf")) or hasattr(prior, "freeze"):
                raise TypeError(f"the prior of {name} is {prior!r}; give a frozen one such as scipy.stats.norm(1, 0.1)")
        self.model, self.theory, self.priors = model, theory, dict(priors)
        self.failures, self.first_failure = 0, ""
        self.cause: Exception | None = None

    def quantiles(self, levels: Array) -> Array:
        return np.array([prior.ppf(level) for prior, level in zip(self.priors.values(), levels, strict=True)])

    def log_prior(self, theta: Array) -> float:
        return float(sum(prior.logpdf(value) for prior, value in zip(self.priors.values(), theta, strict=True)))

    def fail(self, theta: Array, what: str) -> None:
        self.failures += 1
        point = ", ".join(f"{name}={value:.6g}" for name, value in zip(self.priors, theta, strict=True))
        self.first_failure = self.first_failure or f"at {point} it {what}"

    def spectra(self, theta: Array) -> Array | None:
        """None if the theory raises. A result of the wrong form is the caller's slip, and is an error."""
        try:
            given = self.theory(**dict(zip(self.priors, theta.tolist(), strict=True)))
        except Exception as error:
            self.fail(theta, f"raised {error!r}")
            self.cause = self.cause or error
            return None
        return np.ascontiguousarray(stack_for_fit(given, self.model.spectra, self.model.lmax)[:, 2:])


_INDEFINITE = "gave spectra that are not finite and positive semi-definite"


class _Chain:
    def __init__(self, target: _Target, core: Mapping[str, int], rng: np.random.Generator) -> None:
        self._target, self._rng, self._tune = target, rng, core["tune"]
        size = len(target.priors)
        self._root = np.diag(target.quantiles(np.full(size, 0.6)) - target.quantiles(np.full(size, 0.4)))
        self._goal = 0.234 + 0.2 / size  # about the best acceptance in this dimension
        for _ in range(_START_TRIES):
            self.theta = target.quantiles(rng.uniform(0.1, 0.9, size))
            spectra = target.spectra(self.theta)
            if spectra is None:
                continue
            try:
                self._spectra, self._handle = spectra, Handle(call("guided.new", core, spectra))
            except ValueError:
                target.fail(self.theta, _INDEFINITE)
            else:
                self._log_prior = target.log_prior(self.theta)
                return
        raise ValueError(
            f"the theory failed at all of {_START_TRIES} points drawn from the priors; {target.first_failure}. "
            "Mend it, or narrow the priors"
        ) from target.cause

    def _core(self, command: str, spectra: Array) -> Array:
        values = np.empty(2)
        self._handle.call(command, None, spectra, values)
        return values

    def step(self, number: int, proposals: int) -> tuple[float, float, float]:
        """Return the statistics of `Fit`."""
        likelihood, acceptance = self._core("guided.likelihood", self._spectra)[0], 0.0
        for _ in range(proposals):
            direction = self._rng.standard_normal(self.theta.size)
            trial, chance = self.theta + self._root @ direction, 0.0
            log_prior = self._target.log_prior(trial)
            if log_prior > -np.inf and (spectra := self._target.spectra(trial)) is not None:
                trial_likelihood = self._core("guided.likelihood", spectra)[0]
                if trial_likelihood == -np.inf:
                    self._target.fail(trial, _INDEFINITE)
                chance = np.exp(min(trial_likelihood + log_prior - likelihood - self._log_prior, 0))
                if self._rng.random() < chance:
                    self.theta, self._spectra, self._log_prior, likelihood = trial, spectra, log_prior, trial_likelihood
            acceptance += chance / proposals
            if number < self._tune:
                self._adapt(direction, chance, number)
        chi2, log_density = self._core("guided.advance", self._spectra)
        return log_density + self._log_prior, chi2, acceptance

    def _adapt(self, direction: Array, chance: float, number: int) -> None:
        """Vihola's (2012) robust adaptive Metropolis. The rate stays high while the chain is still travelling."""
        rate = min(0.9, 5 / max(number - self._tune / 2, 1) ** (2 / 3))
        unit = direction / np.linalg.norm(direction)
        self._root += (np.sqrt(1 + rate * (chance - self._goal)) - 1) * np.outer(self._root @ unit, unit)


def sample_parameters(
    model: Model,
    theory: Callable[..., Theory],
    priors: Mapping[str, Any],
    *,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
    proposals: int | None = None,
    threads: int | None = None,
) -> Fit:
    """Sample the exact posterior of a theory's parameters, with the maps marginalised. No derivatives are needed.

    The model's bands and its prior on spectra play no part. Ctrl-C returns the draws so far.

    Parameters
    ----------
    theory
        ``theory(**parameters)`` returns C_l from l = 0, as in ``{("T", "T"): cl}``. Absent B and cross-spectra are
        zero. A point at which it raises, or is not positive semi-definite, is rejected and counted.
    priors
        A frozen ``scipy.stats`` distribution for each parameter's name.
    proposals
        Calls of the theory for each step of the map. The default is one more than the number of parameters.
    """
    record = model_record(model)
    target, seed, threads = _Target(record, theory, priors), choose_seed(seed), thread_count(threads)
    draws, chains = whole_number("draws", draws, 1), whole_number("chains", chains, 1)
    proposals = len(priors) + 1 if proposals is None else whole_number("proposals", proposals, 1)
    check_memory(record, chains)
    core = plan(record, threads, single_multipoles=True)
    if tune is None:
        tune = max(_LEAST_TUNE, warmup.overrelax_steps(record, core.peak_signal_to_noise))
    shared = {"model": core.handle.number, "seed": seed, "tune": whole_number("tune", tune, 0), "threads": threads}
    running = [_Chain(target, {**shared, "chain": i}, np.random.default_rng([seed, i])) for i in range(chains)]
    rows, done = np.empty((chains, draws, len(priors) + len(STATS))), 0
    try:
        with closing(ProgressDisplay(progress)) as display:
            for step in range(tune + draws):
                for row, chain in zip(rows, running, strict=True):
                    stats = chain.step(step, proposals)
                    row[done] = *chain.theta, *stats
                done += step >= tune
                display.update([Progress("warm-up" if step < tune else "sampling", step + 1, tune + draws)] * chains)
    except KeyboardInterrupt:
        warn(f"interrupted: returning {done} of {draws} draws a chain")
    if target.failures:
        warn(f"the theory failed at {target.failures} points, which count as outside the prior; {target.first_failure}")
    fit = Fit(target.priors, rows[:, :done], target.failures, core.freedom, {"seed": seed, "tune": tune})
    if done == draws and fit.problems:
        warn(" ".join(fit.problems))
    return fit
