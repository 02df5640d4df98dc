"""The exact field-level posterior of a theory's parameters. The core moves the map, and Metropolis steps move θ."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from almanac._base.checks import choose_seed, whole_number
from almanac._base.errors import warn
from almanac._base.machine import thread_count
from almanac._base.progress import Progress, ProgressDisplay
from almanac._base.types import Array
from almanac._core.core_model import plan
from almanac._core.guided import GuidedChain, Phase
from almanac._core.memory import check_memory
from almanac._core.tuning import tune_core
from almanac._inputs.model import Model, model_record
from almanac._model.aliasing import aliasing_of
from almanac._model.shared_randoms import shared_randoms_warning
from almanac._model.theory import Theory
from almanac._run import warmup
from almanac._run.supervise import deferred_signals
from almanac._second_stage.fit import STATS, Fit
from almanac._second_stage.target import Target

_START_TRIES = 100
_LEAST_TUNE = 500
_SUSPICIOUS_STREAK = 30  # failures in a row, after which the theory is asked again for a point that it has given


_INDEFINITE = "gave spectra that are not finite and positive semi-definite"


class _Chain:
    def __init__(self, target: Target, core: Mapping[str, Any], rng: np.random.Generator) -> None:
        self._target, self._rng, self._tune = target, rng, core["tune"]
        size = len(target.priors)
        self._root = np.diag(target.quantiles(np.full(size, 0.6)) - target.quantiles(np.full(size, 0.4)))
        self._scaling_root = self._root.copy()  # of the steps that take the hidden sky along
        self._goal = 0.234 + 0.2 / size  # about the best acceptance in this dimension
        for _ in range(_START_TRIES):
            self.theta = target.quantiles(rng.uniform(0.1, 0.9, size))
            spectra = target.spectra(self.theta)
            if spectra is None:
                continue
            if (chain := GuidedChain.start(core, spectra)) is None:
                target.fail(self.theta, _INDEFINITE)
                continue
            self.spectra, self._chain = spectra, chain
            self._log_prior, target.streak = target.log_prior(self.theta), 0
            return
        raise ValueError(
            f"the theory failed at all of {_START_TRIES} points drawn from the priors; {target.first_failure}. "
            "Mend it, or narrow the priors"
        ) from target.cause

    def step(self, number: int, proposals: int) -> tuple[float, float, float]:
        """Return the statistics of `Fit`."""
        if scaling := self._chain.scaling():
            start = self.theta, self.spectra, self._log_prior
            self._walk(scaling, self._scaling_root, number, proposals)
            if not scaling.end(self.spectra):
                self.theta, self.spectra, self._log_prior = start
        marginal = self._chain.marginal()
        acceptance = self._walk(marginal, self._root, number, proposals)
        chi2, log_density = marginal.end(self.spectra)
        return log_density + self._log_prior, chi2, acceptance

    def _walk(self, phase: Phase, root: Array, number: int, proposals: int) -> float:
        """Metropolis steps under the phase's likelihood. Warm-up adapts their root. It returns the mean acceptance."""
        likelihood, acceptance = phase.log_likelihood(self.spectra), 0.0
        for _ in range(proposals):
            direction = self._rng.standard_normal(self.theta.size)
            trial, chance = self.theta + root @ direction, 0.0
            log_prior = self._target.log_prior(trial)
            if log_prior > -np.inf and (spectra := self._target.spectra(trial)) is not None:
                trial_likelihood = phase.log_likelihood(spectra)
                if trial_likelihood == -np.inf:
                    self._target.fail(trial, _INDEFINITE)
                else:
                    self._target.streak = 0
                chance = np.exp(min(trial_likelihood + log_prior - likelihood - self._log_prior, 0))
                if self._rng.random() < chance:
                    self.theta, self.spectra, self._log_prior, likelihood = trial, spectra, log_prior, trial_likelihood
            acceptance += chance / proposals
            if number < self._tune:
                self._adapt(root, direction, chance, number)
        return acceptance

    def check_theory(self) -> None:
        """A theory that has broken rejects every proposal, and the chain would repeat its last draw unnoticed."""
        spectra = self._target.spectra(self.theta)
        if spectra is None or not self._is_sound(spectra):
            raise RuntimeError(f"the theory now fails at a point that it gave before; {self._target.last_failure}")
        self._target.streak = 0

    def _is_sound(self, spectra: Array) -> bool:
        if np.array_equal(spectra, self.spectra):
            return True
        marginal = self._chain.marginal()  # one more step of the map, which keeps the posterior
        sound = marginal.log_likelihood(spectra) > -np.inf
        marginal.end(self.spectra)
        return sound

    def _adapt(self, root: Array, direction: Array, chance: float, number: int) -> None:
        """Vihola's (2012) robust adaptive Metropolis. The rate stays high while the chain is still travelling."""
        rate = min(0.9, 5 / max(number - self._tune / 2, 1) ** (2 / 3))
        unit = direction / np.linalg.norm(direction)
        root += (np.sqrt(1 + rate * (chance - self._goal)) - 1) * np.outer(root @ unit, unit)


def _draw(target: Target, chains: Sequence[_Chain], rows: Array, tune: int, proposals: int, progress: bool) -> int:
    """Fill in rows shaped (chain, draw, value), and return how many draws are sound."""
    draws, done, sound = rows.shape[1], 0, 0
    try:
        with closing(ProgressDisplay(progress)) as display:
            for step in range(tune + draws):
                for row, chain in zip(rows, chains, strict=True):
                    stats = chain.step(step, proposals)
                    row[done] = *chain.theta, *stats
                if target.streak >= _SUSPICIOUS_STREAK or (target.streak and done == draws - 1):
                    chains[0].check_theory()
                done += step >= tune
                sound = sound if target.streak else done
                stage = "warm-up" if step < tune else "sampling"
                display.update([Progress(stage, step + 1, tune + draws)] * len(chains))
    except KeyboardInterrupt:
        warn(f"interrupted: returning {done} of {draws} draws a chain")
    except (Exception, SystemExit) as error:
        if not sound:
            raise
        warn(f"stopped by {type(error).__name__}: {error}. Returning the {sound} of {draws} draws a chain made before")
        return sound
    return done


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

    The model's bands and its prior on spectra play no part, but for the hidden ones. Ctrl-C returns the draws so far,
    and so does a theory that breaks down, with a warning.

    Parameters
    ----------
    theory
        ``theory(**parameters)`` returns C_l from l = 0, as in ``{("T", "T"): cl}``. Absent B and cross-spectra are
        zero. A point at which it raises, or is not positive semi-definite, is rejected and counted.
    priors
        A frozen ``scipy.stats`` distribution for each parameter's name.
    proposals
        Calls of the theory for each step of the map. The default is one more than the number of parameters. A small
        footprint takes as many again, for a move that takes the hidden sky along.
    """
    record = model_record(model)
    target, seed, threads = Target(record, theory, priors), choose_seed(seed), thread_count(threads)
    draws, chains = whole_number("draws", draws, 1), whole_number("chains", chains, 1)
    proposals = len(priors) + 1 if proposals is None else whole_number("proposals", proposals, 1)
    tune = None if tune is None else whole_number("tune", tune, 0)
    table_bytes = 8 * chains * draws * (len(priors) + len(STATS))
    check_memory(record, chains, table_bytes)
    if shared_randoms := shared_randoms_warning(record):
        warn(shared_randoms)
    core = plan(record, threads, single=range(record.lmin, record.lmax + 1))
    tuned, tuning = tune_core(core, threads)
    if tuning["every"] or tuning.get("fractions"):
        check_memory(record, chains, table_bytes, {"tuning": tuning | {"repeats": 0}}, planned=True)
    if tune is None:
        tune = max(_LEAST_TUNE, warmup.overrelax_steps(record, tuning | {"fractions": None}))
    guided = {"from": len(record.low_edges), "to": len(record.low_edges) + record.lmax + 1 - record.lmin}
    shared = {"tuning": tuned.number, "seed": seed, "tune": tune, "threads": threads, "bands": guided}
    running = [_Chain(target, {**shared, "chain": i}, np.random.default_rng([seed, i])) for i in range(chains)]
    rows = np.empty((chains, draws, len(priors) + len(STATS)))
    done = _draw(target, running, rows, tune, proposals, progress)
    if target.failures:
        warn(f"the theory failed at {target.failures} points, which count as outside the prior; {target.first_failure}")
    with deferred_signals(sigterm=False):
        fit = Fit(target.priors, rows[:, :done], target.failures, core.freedom, {"seed": seed, "tune": tune}, record)
    if done and (aliased := aliasing_of(record, np.pad(running[0].spectra, ((0, 0), (record.lmin - 2, 0)))).warning()):
        fit.problems.append(aliased)
    if done == draws and fit.problems:
        warn(" ".join(fit.problems))
    return fit
