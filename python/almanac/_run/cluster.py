"""Chains that write to a store: in this process, or one to a task on any executor."""

import secrets
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path

from almanac._base.machine import thread_count
from almanac._base.types import Array
from almanac._model.record import ModelRecord
from almanac._run.chains import LocalChains
from almanac._run.core_model import POLL_SECONDS, check_memory
from almanac._run.records import Progress
from almanac._run.store import Store
from almanac._run.supervise import supervise

_STOP = "stop"  # a file in the store that asks the workers to checkpoint and return
_PUBLISH_SECONDS = 1.0


def run_into_store(
    store: Store,
    inputs: tuple[ModelRecord, Array],
    numbers: Sequence[int],
    threads: int | None,
    checkpoint_seconds: float | None,
    show: Callable[[list[Progress]], None] = lambda _: None,
) -> None:
    (model, probes), last_published = inputs, 0.0

    def report(chains: list[Progress]) -> None:
        nonlocal last_published
        show(chains)
        if chains and (time.monotonic() - last_published > _PUBLISH_SECONDS or all(c.step == c.steps for c in chains)):
            last_published = time.monotonic()
            for number, progress in zip(numbers, chains, strict=True):
                store.publish(number, progress)

    check_memory(model, len(numbers))
    chains = LocalChains(model, store.settings, probes, thread_count(threads), numbers, store.path, checkpoint_seconds)
    with closing(chains):
        supervise(chains, report, stored=True, cancelled=(store.path / _STOP).exists)


def run_chain(path: Path, number: int, threads: int | None, checkpoint_seconds: float | None, _ticket: str) -> None:
    """A worker's task. Run again after a crash, it goes on from the last checkpoint.

    The ticket keeps Dask from taking a resumed run for a repeat, and reusing the old result.
    """
    store = Store(path)
    if not (path / _STOP).exists():
        run_into_store(store, store.inputs(), [number], threads, checkpoint_seconds)


def clear_stop(store: Store) -> None:
    (store.path / _STOP).unlink(missing_ok=True)


class RemoteChains:
    def __init__(self, store: Store, executor: Executor, threads: int | None, checkpoint_seconds: float | None) -> None:
        self._store = store
        self._futures = [
            executor.submit(run_chain, store.path, number, threads, checkpoint_seconds, secrets.token_hex())
            for number in range(store.settings.chains)
        ]

    def wait(self) -> bool:
        """A failed task's error is raised once the other chains have ended, so that their work is kept."""
        if not all(future.done() for future in self._futures):
            time.sleep(POLL_SECONDS)
            return False
        clear_stop(self._store)
        for future in self._futures:
            if not future.cancelled():
                future.result()
        return True

    def progress(self) -> list[Progress]:
        return self._store.published()

    def stop(self) -> None:
        (self._store.path / _STOP).touch()
