"""Takes a run from its settings to its record: in memory, into a new store, or on from a store's checkpoints."""

import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import asdict, replace

import numpy as np

from almanac._base.checks import whole_number
from almanac._base.errors import StoreError, warn
from almanac._base.machine import format_bytes, thread_count
from almanac._base.precision import too_deep_for_single
from almanac._base.progress import ProgressDisplay
from almanac._base.summary import percent
from almanac._base.types import Array
from almanac._core.core_model import core_model
from almanac._core.memory import check_memory, hanson_stride, run_need
from almanac._core.tuning import tuning_of
from almanac._model.record import ModelRecord
from almanac._model.splits import split_edges
from almanac._run import warmup
from almanac._run.chains import LocalChains
from almanac._run.cluster import RemoteChains, run_into_store
from almanac._run.probes import PROBES_PER_COMPONENT, choose_probes
from almanac._run.settings import Placement, check_length
from almanac._run.supervise import deferred_signals, supervise
from almanac._store.folder import free_space
from almanac._store.kept_maps import before, map_shape, with_length
from almanac._store.records import RunRecord, Settings, row_shapes
from almanac._store.run_folder import Store


def _table_bytes(model: ModelRecord, settings: Settings, draws: int) -> tuple[int, int]:
    """Of a chain's first so many draws, and of the maps that it keeps of them."""
    shapes = row_shapes(model, settings) | {"probes": (PROBES_PER_COMPONENT * len(model.components),)}
    maps = len(before(settings.kept_draws, draws)) * math.prod(map_shape(model))
    return 8 * draws * sum(map(math.prod, shapes.values())), 4 * maps


def _check_disk(store: Store, model: ModelRecord, settings: Settings, made: Sequence[int] = ()) -> None:
    """`made` counts the draws of each chain that has some."""
    tables, maps = settings.chains * np.array(_table_bytes(model, settings, settings.draws), float)
    for draws in made:
        tables, maps = np.subtract((tables, maps), _table_bytes(model, settings, draws))
    if not tables:
        return
    # A checkpoint is less than its chain's memory, and is written beside the last. The inputs are less than the plan.
    need = run_need(
        model, {name: getattr(settings, name) for name in ("method", "hanson_stride", "tuning", "precision")}
    )
    rest = (2 * settings.chains - len(made)) * need.each + (0 if made else need.model)
    free, parts = free_space(store.path), {"kept maps": maps, "draws": tables, "checkpoints and inputs": rest}
    if maps + rest < free < tables:  # a program may ask for endless draws, and stop the run in its own time
        warn(
            f"all {settings.draws:,} draws would take {format_bytes(tables)} more, and the disk of {store.path} has "
            f"{format_bytes(free)} free; ask for fewer, or stop the run before it is {percent(free / tables)} done"
        )
    elif (needed := sum(parts.values())) > free:
        each = ", ".join(f"{format_bytes(size)} for {name}" for name, size in parts.items())
        less = "a lower map_samples" if maps > tables and not made else "fewer draws"
        raise StoreError(
            f"{store.path} would take about {format_bytes(needed)} more ({each}), and its disk has "
            f"{format_bytes(free)} free; free some space, use another disk, or ask for {less}"
        )


def check_room(model: ModelRecord, settings: Settings, placement: Placement) -> None:
    """Refuse a folder that is taken, or a run too large for memory or for the disk, before any work."""
    if placement.store is not None:
        Store(placement.store).require_vacant()
    tables = 0 if placement.store else sum(_table_bytes(model, settings, settings.draws))
    if settings.method == "overrelax":
        settings = replace(settings, hanson_stride=hanson_stride(model))
    local_chains = 0 if placement.executor else settings.chains
    check_memory(model, local_chains, local_chains * tables, asdict(settings))
    check_length(settings)
    if placement.store is not None:
        _check_disk(Store(placement.store), model, settings)


def plan_run(
    model: ModelRecord, settings: Settings, threads: int | None, *, choose_tune: bool
) -> tuple[Settings, Array]:
    """The settings with what depends on the data, and the probes' weights."""
    settings = replace(settings, splits=tuple(split_edges(model)) if settings.method == "overrelax" else ())
    core = core_model(model, thread_count(threads), settings.precision, settings.splits)
    if core.precision == "single" and (rounding := too_deep_for_single(core.peak)):
        warn(rounding)
    settings = replace(settings, precision=core.precision)
    if settings.method == "overrelax":
        tuning = tuning_of(core, thread_count(threads))
        tune = warmup.overrelax_steps(model, tuning) if choose_tune else settings.tune
        settings = replace(settings, tuning=tuning, tune=tune, hanson_stride=hanson_stride(model))
    labels, probes = choose_probes(model)
    return replace(settings, probes=labels, freedom=core.freedom, freedoms=tuple(core.freedoms)), probes


def start_run(model: ModelRecord, settings: Settings, probes: Array, placement: Placement) -> RunRecord:
    check_room(model, settings, placement)  # again, now that it is known whether the multilevel move is on
    if placement.store is not None:
        store = Store(placement.store)
        with store.locked():
            store.create(model, settings, probes)
            return _run_stored(store, (model, probes), placement)
    with deferred_signals(sigterm=False) as signals, closing(ProgressDisplay(placement.progress)) as display:
        running = LocalChains(model, settings, probes, thread_count(placement.threads), range(settings.chains))
        with closing(running):
            supervise(running, display.update, signals)
            return RunRecord(model, settings, tuple(chain for chain in running.records() if len(chain.cl)), probes)


def continue_run(store: Store, draws: int | None, placement: Placement) -> RunRecord:
    inputs = store.inputs()
    with store.locked():
        stored = read_run(store, inputs)  # any damage is found before anything is written
        draws = stored.settings.draws if draws is None else whole_number("draws", draws, 1)
        if draws < (made := max((len(chain.cl) for chain in stored.chains), default=0)):
            raise ValueError(f"draws is {draws}, but it counts the whole run, which already has {made}; ask for more")
        check_length(replace(stored.settings, draws=draws))
        _check_disk(
            store, stored.model, with_length(stored.settings, draws), [len(chain.cl) for chain in stored.chains]
        )
        store.update(draws)
        del stored  # its maps would keep the old checkpoints on disk
        return _run_stored(store, inputs, placement)


def _run_stored(store: Store, inputs: tuple[ModelRecord, Array], placement: Placement) -> RunRecord:
    store.clear_stop()
    threads, seconds = placement.threads, placement.checkpoint_seconds
    with closing(ProgressDisplay(placement.progress)) as display:
        if placement.executor is None:
            run_into_store(store, inputs, range(store.settings.chains), threads, seconds, display.update)
        else:
            with (
                deferred_signals(sigterm=True) as signals,
                closing(RemoteChains(store, placement.executor, threads, seconds)) as chains,
            ):
                supervise(chains, display.update, signals, store.stop_asked)
    with deferred_signals(sigterm=False):
        return read_run(store, inputs)


def read_run(store: Store, inputs: tuple[ModelRecord, Array], chains: Iterable[int] | int | None = None) -> RunRecord:
    """As of the last checkpoints."""
    (model, probes), settings = inputs, store.settings
    chosen = range(settings.chains) if chains is None else chains if isinstance(chains, Iterable) else [chains]
    numbers = [whole_number("a number in chains", number, 0) for number in chosen]
    if not numbers or len(set(numbers) & set(range(settings.chains))) < len(numbers):
        raise ValueError(f"chains is {numbers}; give different numbers from 0 to {settings.chains - 1}")
    records = [store.read_chain(model, number) for number in numbers]
    drawn = tuple(record for record in records if record and len(record.cl))
    return RunRecord(model, replace(settings, chains=len(numbers)), drawn, probes, store.path)
