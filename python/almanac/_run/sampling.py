"""The three ways to get a result: sample, resume and load."""

import secrets
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace

import numpy as np

from almanac._checks import finite_number, one_of, whole_number
from almanac._errors import warn
from almanac._machine import thread_count
from almanac._model import Model
from almanac._output.result import Result
from almanac._records import STAT_NAMES, Settings
from almanac._run import warmup
from almanac._run.chains import LocalChains, row_shapes
from almanac._run.cluster import RemoteChains, clear_stop, run_into_store
from almanac._run.core_model import check_memory, check_model, core_model
from almanac._run.probes import choose_probes
from almanac._run.progress import ProgressDisplay
from almanac._run.store import Store
from almanac._run.stored_chain import read_chain
from almanac._run.supervise import supervise
from almanac._types import Array, PathLike

# Steps between updates of the deviation maps, each of which costs about one application of H.
# Odd, because the over-relaxed chain is antithetic.
_MAP_STEPS = {"overrelax": 13, "hmc": 3}
_MOST_MAP_SAMPLES = 1000


def choose_seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbits(53)
    if whole_number("seed", seed, 0) >= 2**63:
        raise ValueError(f"seed is {seed}; it must be below 2**63")
    return int(seed)


def _checked_hmc(target_accept: float, leapfrog_steps: tuple[int, int]) -> tuple[float, tuple[int, int]]:
    if not 0 < finite_number("target_accept", target_accept) < 1:
        raise ValueError(f"target_accept is {target_accept}; give a fraction between 0 and 1")
    if np.shape(leapfrog_steps) != (2,):
        raise ValueError(f"leapfrog_steps is {leapfrog_steps!r}; give a range such as (1, 10), whose end is excluded")
    least = whole_number("the start of leapfrog_steps", leapfrog_steps[0], 1)
    return float(target_accept), (least, whole_number("the end of leapfrog_steps", leapfrog_steps[1], least + 1))


def _check_placement(store: PathLike | None, executor: Executor | None, checkpoint_seconds: float | None) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor is a {type(executor).__name__}; give a concurrent.futures.Executor")
    if executor is not None and store is None:
        raise ValueError("executor= needs store= too: a folder that every worker can write to")
    if checkpoint_seconds is not None and not finite_number("checkpoint_seconds", checkpoint_seconds) > 0:
        raise ValueError(f"checkpoint_seconds is {checkpoint_seconds}; give a positive time")


def sample(
    model: Model,
    *,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    thin: int = 1,
    seed: int | None = None,
    method: str = "overrelax",
    coordinates: str = "cholesky",
    store: PathLike | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    map_samples: int = 2,
    checkpoint_seconds: float | None = None,
    hmc_stages: tuple[int, int, int] | None = None,
    target_accept: float = 0.7,
    leapfrog_steps: tuple[int, int] = (1, 10),
) -> Result:
    """Draw from the joint posterior of maps and spectra. It warns if the diagnostics find a problem.

    Ctrl-C returns the draws so far.

    Parameters
    ----------
    draws, thin
        Each chain keeps `draws` draws, one every `thin` steps.
    tune
        Steps of warm-up. By default they are chosen from the data's signal-to-noise, and are 2000 for HMC.
    seed
        On one machine the same seed gives the same draws, whatever `threads`, `store` and `executor` are.
    method, coordinates
        "overrelax", or the paper's "hmc" in "cholesky" or "log" coordinates.
    store, checkpoint_seconds
        A new folder for the draws and checkpoints; see `load` and `resume`. By default checkpoints are 30 s apart,
        or as much more as keeps them to 1% of the time.
    threads
        For all chains together or, with an executor, for each. The default is every core.
    executor
        Runs each chain as a task. It needs a `store` that all workers can write to.
    map_samples
        Sample maps that each chain keeps.
    hmc_stages, target_accept, leapfrog_steps
        HMC's lengths of burn-in, step-size tuning and scale tuning; its target acceptance; and the range of its
        trajectory lengths, whose end is excluded.
    """
    check_model(model)
    _check_placement(store, executor, checkpoint_seconds)
    draws, thin = whole_number("draws", draws, 1), whole_number("thin", thin, 1)
    tune = None if tune is None else whole_number("tune", tune, 0)
    map_samples = min(whole_number("map_samples", map_samples, 0), draws)
    if map_samples > _MOST_MAP_SAMPLES:
        raise ValueError(f"map_samples is {map_samples}; a chain keeps at most {_MOST_MAP_SAMPLES}")
    target_accept, leapfrog_steps = _checked_hmc(target_accept, leapfrog_steps)
    settings = Settings(
        method=one_of("method", method, STAT_NAMES),
        coordinates=one_of("coordinates", coordinates, ("cholesky", "log")),
        seed=choose_seed(seed),
        chains=whole_number("chains", chains, 1),
        draws=draws,
        tune=0,
        thin=thin,
        map_stride=_MAP_STEPS[method] // thin | 1,
        map_samples=map_samples,
        sample_stride=-(-draws // max(map_samples, 1)),
        probes=(),
        freedom=0,
        hmc_stages=warmup.hmc_stages(tune, hmc_stages) if method == "hmc" else (0, 0, 0),
        target_accept=target_accept,
        leapfrog_steps=leapfrog_steps,
    )
    if store is not None:
        Store(store).require_vacant()
    tables = 0 if store else 24 * draws * len(model.spectra) * len(model.ell)
    vectors = 8 * (map_samples + 6 * (method == "hmc")) * len(model.components) * model.lmax**2
    local_chains = 0 if executor else settings.chains
    check_memory(model, local_chains, local_chains * (tables + vectors))

    core = core_model(model, thread_count(threads))
    if method == "hmc":
        tune = sum(settings.hmc_stages)
    elif tune is None:
        tune = warmup.overrelax_steps(model, core.peak_signal_to_noise)
    labels, probes = choose_probes(model)
    settings = replace(settings, tune=tune, probes=labels, freedom=core.freedom)
    if store is not None:
        folder = Store(store)
        with folder.locked():
            folder.create(model, settings, probes)
            return _continue(folder, (model, probes), threads, executor, checkpoint_seconds, progress)
    running = LocalChains(model, settings, probes, thread_count(threads), range(settings.chains))
    with closing(running), closing(ProgressDisplay(progress)) as display:
        supervise(running, display.update, stored=False)
        result = Result(model, settings, running.records())
    return _judged(result)


def _continue(
    store: Store,
    inputs: tuple[Model, Array],
    threads: int | None,
    executor: Executor | None,
    checkpoint_seconds: float | None,
    progress: bool,
) -> Result:
    clear_stop(store)
    with closing(ProgressDisplay(progress)) as display:
        if executor is None:
            run_into_store(store, inputs, range(store.settings().chains), threads, checkpoint_seconds, display.update)
        else:
            supervise(RemoteChains(store, executor, threads, checkpoint_seconds), display.update, stored=True)
    return _judged(_read(store, inputs[0]))


def _judged(result: Result) -> Result:
    if not result.finished:
        hint = f"; almanac.resume({str(result._store)!r}) goes on" if result._store else ""
        warn(f"interrupted: returning {result.draws} of {result._settings.draws} draws a chain{hint}")
    elif not result.diagnostics().ok:
        warn(result.diagnostics().verdict)
    return result


def _read(store: Store, model: Model, chains: Iterable[int] | None = None) -> Result:
    settings, run = store.settings(), store.manifest()["run"]
    numbers = list(range(settings.chains) if chains is None else chains)
    if not numbers or len(set(numbers) & set(range(settings.chains))) < len(numbers):
        raise ValueError(f"chains is {numbers}; give different numbers from 0 to {settings.chains - 1}")
    records = [read_chain(store.chain_folder(number), run, number, row_shapes(model, settings)) for number in numbers]
    return Result(model, replace(settings, chains=len(numbers)), [record for record in records if record], store.path)


def load(store: PathLike, *, chains: Iterable[int] | None = None) -> Result:
    """Open a finished, killed or still running store, as of its last checkpoints. It does not need the Go core.

    `chains` selects some chains by number.
    """
    folder = Store(store)
    return _read(folder, folder.inputs()[0], chains)


def resume(
    store: PathLike,
    draws: int | None = None,
    *,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    checkpoint_seconds: float | None = None,
) -> Result:
    """Finish a stored run, or extend it to `draws` draws a chain in all. The options are those of `sample`."""
    _check_placement(store, executor, checkpoint_seconds)
    folder = Store(store)
    inputs = folder.inputs()
    with folder.locked():
        _read(folder, inputs[0])  # any damage is found before anything is written
        planned = folder.settings().draws
        if draws is not None and whole_number("draws", draws, 1) < planned:
            raise ValueError(
                f"draws is {draws}, but it counts the whole run, which already has {planned}; ask for more"
            )
        if draws is not None and draws > planned:
            folder.extend(int(draws))
        return _continue(folder, inputs, threads, executor, checkpoint_seconds, progress)
