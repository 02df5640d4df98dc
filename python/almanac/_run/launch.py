"""Takes a run from its settings to its record: in memory, into a new store, or on from a store's checkpoints."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace

from almanac._base.checks import whole_number
from almanac._base.machine import thread_count
from almanac._base.types import Array
from almanac._model.record import ModelRecord
from almanac._run import warmup
from almanac._run.chains import LocalChains, row_shapes
from almanac._run.cluster import RemoteChains, clear_stop, run_into_store
from almanac._run.core_model import check_memory, core_model
from almanac._run.probes import choose_probes
from almanac._run.progress import ProgressDisplay
from almanac._run.records import RunRecord, Settings
from almanac._run.settings import Placement
from almanac._run.store import Store
from almanac._run.stored_chain import read_chain
from almanac._run.supervise import supervise


def check_room(model: ModelRecord, settings: Settings, placement: Placement) -> None:
    """Refuse a folder that is taken or a run too large for memory, before any work."""
    if placement.store is not None:
        Store(placement.store).require_vacant()
    tables = 0 if placement.store else 24 * settings.draws * len(model.spectra) * len(model.ell)
    vectors = 8 * (settings.map_samples + 6 * (settings.method == "hmc")) * len(model.components) * model.lmax**2
    local_chains = 0 if placement.executor else settings.chains
    check_memory(model, local_chains, local_chains * (tables + vectors))


def plan_run(
    model: ModelRecord, settings: Settings, threads: int | None, *, choose_tune: bool
) -> tuple[Settings, Array]:
    """The settings with what depends on the data, and the probes' weights."""
    core = core_model(model, thread_count(threads))
    if choose_tune and settings.method == "overrelax":
        settings = replace(settings, tune=warmup.overrelax_steps(model, core.peak_signal_to_noise))
    labels, probes = choose_probes(model)
    return replace(settings, probes=labels, freedom=core.freedom), probes


def start_run(model: ModelRecord, settings: Settings, probes: Array, placement: Placement) -> RunRecord:
    if placement.store is not None:
        store = Store(placement.store)
        with store.locked():
            store.create(model, settings, probes)
            return _run_stored(store, (model, probes), placement)
    running = LocalChains(model, settings, probes, thread_count(placement.threads), range(settings.chains))
    with closing(running), closing(ProgressDisplay(placement.progress)) as display:
        supervise(running, display.update, stored=False)
        return RunRecord(model, settings, tuple(chain for chain in running.records() if len(chain.cl)))


def continue_run(store: Store, draws: int | None, placement: Placement) -> RunRecord:
    inputs = store.inputs()
    with store.locked():
        read_run(store, inputs[0])  # any damage is found before anything is written
        planned = store.settings.draws
        if draws is not None and whole_number("draws", draws, 1) < planned:
            raise ValueError(
                f"draws is {draws}, but it counts the whole run, which already has {planned}; ask for more"
            )
        if draws is not None and draws > planned:
            store.extend(int(draws))
        return _run_stored(store, inputs, placement)


def _run_stored(store: Store, inputs: tuple[ModelRecord, Array], placement: Placement) -> RunRecord:
    clear_stop(store)
    threads, seconds = placement.threads, placement.checkpoint_seconds
    with closing(ProgressDisplay(placement.progress)) as display:
        if placement.executor is None:
            run_into_store(store, inputs, range(store.settings.chains), threads, seconds, display.update)
        else:
            supervise(RemoteChains(store, placement.executor, threads, seconds), display.update, stored=True)
    return read_run(store, inputs[0])


def read_run(store: Store, model: ModelRecord, chains: Iterable[int] | None = None) -> RunRecord:
    """As of the last checkpoints."""
    settings, run = store.settings, store.manifest["run"]
    numbers = list(range(settings.chains) if chains is None else chains)
    if not numbers or len(set(numbers) & set(range(settings.chains))) < len(numbers):
        raise ValueError(f"chains is {numbers}; give different numbers from 0 to {settings.chains - 1}")
    records = [read_chain(store.chain_folder(number), run, number, row_shapes(model, settings)) for number in numbers]
    drawn = tuple(record for record in records if record and len(record.cl))
    return RunRecord(model, replace(settings, chains=len(numbers)), drawn, store.path)
