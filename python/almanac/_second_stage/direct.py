"""The exact field-level posterior of a theory's parameters."""

from __future__ import annotations  # or help() would spell out each ArrayLike

import sys
from collections.abc import Callable, Mapping
from contextlib import closing, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from almanac._base.checks import choose_seed, finite_number, whole_number
from almanac._base.errors import warn
from almanac._base.machine import thread_count
from almanac._base.precision import checked_precision, too_deep_for_single
from almanac._base.progress import Progress, ProgressDisplay
from almanac._base.types import Array, PathLike
from almanac._core.core_model import plan
from almanac._core.memory import check_memory
from almanac._core.tuning import tune_core
from almanac._inputs.model import Model, model_record
from almanac._model.aliasing import aliasing_of
from almanac._model.shared_randoms import shared_randoms_warning
from almanac._model.theory import Theory
from almanac._native import Handle
from almanac._run import warmup
from almanac._run.supervise import deferred_signals
from almanac._second_stage.fit import STATS, Fit
from almanac._second_stage.fit_store import Checkpoint, FitStore
from almanac._second_stage.maximum import RoughLikelihood, Start, find_start
from almanac._second_stage.parameter_chain import ParameterChain, slope_steps
from almanac._second_stage.target import Target
from almanac._store.folder import kind_of

_LEAST_TUNE = 300
_SUSPICIOUS_STREAK = 30  # failures in a row, after which the theory is asked again for a point that it has given
_COUNTS = ("calls", "failures", "first_failure")


@dataclass(eq=False)
class _Run:
    """Its chains step together."""

    target: Target
    settings: dict[str, Any]  # seed, chains, tune, proposals, start and precision
    start: Start
    chains: list[ParameterChain]
    rows: Array  # (chain, draw, value)
    steps: int
    freedom: int
    scales: bool  # its steps have a scaling phase
    tuned: Handle  # it keeps the model alive in the core

    @property
    def done(self) -> int:
        return int(np.clip(self.steps - self.settings["tune"], 0, self.rows.shape[1]))

    @property
    def end(self) -> int:
        return int(self.settings["tune"] + self.rows.shape[1])

    def calls_left(self) -> int:
        slopes = sum(self.steps <= step < self.end for step in slope_steps(self.settings["tune"]))
        each = max(self.end - self.steps, 0) * (self.settings["proposals"] + self.scales) + slopes * len(
            self.target.priors
        )
        return int(len(self.chains) * each)

    def step(self) -> None:
        for row, chain in zip(self.rows, self.chains, strict=True):
            stats = chain.step(self.steps, self.settings["proposals"])
            row[self.done] = *chain.point.theta, *stats
        if self.target.streak >= _SUSPICIOUS_STREAK or (self.target.streak and self.steps == self.end - 1):
            self.chains[0].check_theory()
        self.steps += 1

    def checkpoint(self) -> Checkpoint:
        states, counts = (
            [chain.state() for chain in self.chains],
            {name: getattr(self.target, name) for name in _COUNTS},
        )
        return Checkpoint(self.steps, self.start, self.rows[:, : self.done], states, counts)


def _set_up(target: Target, settings: dict[str, Any], draws: int, threads: int, store: FitStore | None) -> _Run:
    """From the store's checkpoint, if it has one. The settings that are None are chosen."""
    begun = store and store.stored(target, settings)
    if begun:
        target.model, settings = begun
    saved = store.read() if store and begun else None
    if store and saved:
        store.check_theory(target, saved)
    model, chains = target.model, settings["chains"]
    table_bytes = 8 * chains * draws * (len(target.priors) + len(STATS))
    check_memory(model, chains, table_bytes)
    core = plan(model, threads, settings["precision"] or "auto", unbanded=range(model.lmin, model.lmax + 1))
    if core.precision == "single" and (rounding := too_deep_for_single(core.peak)):
        warn(rounding)
    settings["precision"] = core.precision
    tuned, tuning = tune_core(core, threads)
    if tuning["every"] or tuning.get("fractions"):
        check_memory(model, chains, table_bytes, {"tuning": tuning | {"repeats": 0}}, planned=True)
    if settings["tune"] is None:
        settings["tune"] = max(_LEAST_TUNE, warmup.overrelax_steps(model, tuning | {"fractions": None}))
    if settings["proposals"] is None:
        settings["proposals"] = max(1 + 2 * (len(target.priors) // 5), 3 if tuning.get("fractions") else 1)
    settings["seed"] = choose_seed(settings["seed"])

    given = None if settings["start"] is None else np.array(settings["start"])
    start = saved.start if saved else find_start(target, RoughLikelihood(model, core), given, settings["seed"])
    guided = {"from": len(model.low_edges), "to": len(model.low_edges) + model.lmax + 1 - model.lmin}
    shared = {
        "tuning": tuned.number,
        "seed": settings["seed"],
        "tune": settings["tune"],
        "threads": threads,
        "bands": guided,
    }
    running = [
        ParameterChain(target, shared | {"chain": i}, start, saved.chains[i] if saved else None) for i in range(chains)
    ]
    rows = np.empty((chains, draws, len(target.priors) + len(STATS)))
    run = _Run(target, settings, start, running, rows, 0, core.freedom, bool(tuning.get("fractions")), tuned)
    if saved:
        run.steps = saved.steps
        rows[:, : run.done] = saved.rows[:, : run.done]
        vars(target).update(saved.counts)
    elif store:
        if not begun:
            store.begin(target, settings)
        store.write(run.checkpoint())
    return run


def _draw(run: _Run, store: FitStore | None, progress: bool) -> int:
    """It returns how many draws are sound. No checkpoint is taken while the theory may have broken."""
    draws, sound, signals = run.rows.shape[1], run.done, list[int]()
    again = f"; the same call goes on from {store.path}" if store else ""
    try:
        with (
            closing(ProgressDisplay(progress)) as display,
            deferred_signals(sigterm=True) if store else nullcontext(signals) as signals,
        ):
            while run.steps < run.end:
                run.step()
                if not run.target.streak:
                    sound = run.done
                    if store and (store.due or signals or run.steps == run.end):
                        store.write(run.checkpoint())
                stage = "warm-up" if run.steps <= run.settings["tune"] else "sampling"
                display.update([Progress(stage, run.steps, run.end)] * len(run.chains))
                if signals:
                    raise KeyboardInterrupt
    except KeyboardInterrupt:
        warn(f"interrupted: returning {run.done} of {draws} draws a chain{again}")
    except (Exception, SystemExit) as error:
        if not sound:
            raise
        warn(f"stopped by {type(error).__name__}: {error}. Returning the {sound} of {draws} draws made before{again}")
        return sound
    return run.done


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
    start: Mapping[str, float] | None = None,
    store: PathLike | None = None,
    checkpoint_seconds: float | None = None,
    precision: str = "auto",
) -> Fit:
    """Sample the exact posterior of a theory's parameters for a Gaussian sky, with the maps marginalised.

    No derivatives are needed. The model's bands and its prior on spectra play no part, but for the hidden ones. Ctrl-C
    returns the draws so far, and so does a theory that breaks down, with a warning.

    Parameters
    ----------
    theory
        ``theory(**parameters)`` returns C_l from l = 0, as in ``{("T", "T"): cl}``. Absent B and cross-spectra are
        zero. A point at which it raises, or is not positive semi-definite, is rejected and counted.
    priors
        A frozen ``scipy.stats`` distribution for each parameter's name.
    proposals
        Calls of the theory for each step of the map; by default one, and two more for every five parameters. A small
        footprint takes at least three, and one besides. With `progress`, it first says how many calls it will make.
    start
        A value for each parameter. By default the chains start around the maximum of a rough posterior.
    store, checkpoint_seconds
        A folder for the draws and checkpoints, as in `sample`. After Ctrl-C or a kill the same call goes on from there,
        to the same draws. With more `draws`, it makes the chains longer.
    precision
        As in `sample`.
    """
    target, threads = Target(model_record(model), theory, priors), thread_count(threads)
    draws = whole_number("draws", draws, 1)
    settings = {
        "seed": None if seed is None else choose_seed(seed),
        "chains": whole_number("chains", chains, 1),
        "tune": None if tune is None else whole_number("tune", tune, 0),
        "proposals": None if proposals is None else whole_number("proposals", proposals, 1),
        "start": None if start is None else target.scores_of(start).tolist(),
        "precision": None if checked_precision(precision) == "auto" else precision,
    }
    seconds = None if checkpoint_seconds is None else finite_number("checkpoint_seconds", checkpoint_seconds)
    folder = None if store is None else FitStore(store, seconds)
    if folder and kind_of(folder.path) != folder.KIND:
        folder.require_vacant()  # before the lock, which would make a file in a folder that is not ours
    if shared_randoms := shared_randoms_warning(target.model):
        warn(shared_randoms)
    with folder.locked() if folder else nullcontext():
        run = _set_up(target, settings, draws, threads, folder)
        if progress:
            print(f"almanac: this will call the theory about {run.calls_left():,} times", file=sys.stderr, flush=True)
        done = _draw(run, folder, progress)
    return _judged(run, done)


def _judged(run: _Run, done: int) -> Fit:
    target, model = run.target, run.target.model
    if target.failures:
        warn(f"the theory failed at {target.failures} points, which count as outside the prior; {target.first_failure}")
    with deferred_signals(sigterm=False):
        settings = {name: run.settings[name] for name in ("seed", "tune")}
        fit = Fit(target.priors, run.rows[:, :done], target.failures, run.freedom, settings, model)
    spectra = np.pad(run.chains[0].point.spectra, ((0, 0), (model.lmin - 2, 0)))
    if done and (aliased := aliasing_of(model, spectra).warning()):
        fit.problems.append(aliased)
    if done == run.rows.shape[1] and fit.problems:
        warn(" ".join(fit.problems))
    return fit
