"""The three ways to get a result: sample, resume and load."""

from collections.abc import Iterable
from concurrent.futures import Executor

from almanac._base.errors import warn
from almanac._base.facade import facade_over, record_of
from almanac._base.types import PathLike
from almanac._inputs.model import Model, model_record
from almanac._model.shared_randoms import shared_randoms_warning
from almanac._results.findings import disjoint_warning
from almanac._results.result import Result
from almanac._run import launch
from almanac._run.settings import Placement, checked_settings
from almanac._store.records import RunRecord
from almanac._store.run_folder import Store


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
    std_maps: int = 400,
    precision: str = "auto",
) -> Result:
    """Draw from the joint posterior of maps and spectra. It warns if the diagnostics find a problem.

    Ctrl-C returns the draws so far.

    Parameters
    ----------
    draws, thin
        Each chain keeps `draws` draws, one every `thin` steps. On a small footprint a step is several moves.
    tune
        Steps of warm-up. By default they are chosen from the data, and are 2000 for HMC.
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
        Maps that each chain keeps, evenly spaced: on disk if there is a `store`, and otherwise in memory. The errors of
        smoothed maps, images and statistics rest on these, so keep a few hundred in all for those.
    std_maps
        Maps behind each map's ``std``, over all chains; or every draw, if there are fewer. Each costs about one
        application of H. 0 saves that time and some memory, and ``std`` then comes from the kept maps.
    precision
        Of the transforms: "single", which is about twice as fast, or "double". "auto" takes single where the
        signal-to-noise is below 10⁴ at every multipole, and the method is not HMC.
    hmc_stages, target_accept, leapfrog_steps
        HMC's lengths of burn-in, step-size tuning and scale tuning; its target acceptance; and the range of its
        trajectory lengths, whose end is excluded.
    """
    record, placement = model_record(model), Placement(store, threads, executor, checkpoint_seconds, progress)
    settings = checked_settings(
        draws=draws,
        tune=tune,
        chains=chains,
        thin=thin,
        seed=seed,
        method=method,
        coordinates=coordinates,
        map_samples=map_samples,
        std_maps=std_maps,
        hmc_stages=hmc_stages,
        target_accept=target_accept,
        leapfrog_steps=leapfrog_steps,
        precision=precision,
    )
    launch.check_room(record, settings, placement)
    for problem in filter(None, [disjoint_warning(record), shared_randoms_warning(record)]):
        warn(problem)
    settings, probes = launch.plan_run(record, settings, threads, choose_tune=tune is None)
    return _judged(launch.start_run(record, settings, probes, placement), model)


def _result(run: RunRecord, model: Model | None = None) -> Result:
    return Result(model or facade_over(Model, run.model), run.settings, run.chains, run.store, run.probes)


def _judged(run: RunRecord, model: Model | None = None) -> Result:
    result = _result(run, model)
    if not run.finished:
        hint = f"; almanac.resume({str(run.store)!r}) goes on" if run.store else ""
        warn(f"interrupted: returning {run.draws} of {run.settings.draws} draws a chain{hint}")
        return result
    try:
        if not result.diagnostics().ok:
            warn(result.diagnostics().verdict)
        elif aliased := record_of(result.diagnostics()).aliasing.warning():
            warn(aliased)
    except KeyboardInterrupt:
        warn("interrupted: the run is whole, but it has not been checked; call result.diagnostics()")
    return result


def load(store: PathLike, *, chains: Iterable[int] | int | None = None) -> Result:
    """Open a finished, killed or still running store, as of its last checkpoints. It does not need the Go core.

    `chains` selects some chains by number.
    """
    folder = Store(store)
    return _result(launch.read_run(folder, folder.inputs(), chains))


def resume(
    store: PathLike,
    draws: int | None = None,
    *,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    checkpoint_seconds: float | None = None,
) -> Result:
    """Finish a stored run, or change its length to `draws` draws a chain in all. The options are those of `sample`."""
    placement = Placement(store, threads, executor, checkpoint_seconds, progress)
    return _judged(launch.continue_run(Store(store), draws, placement))
