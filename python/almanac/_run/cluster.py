"""Chains that write to a store: in this process, or one to a task on any executor."""

import secrets
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path

from almanac._base.machine import thread_count
from almanac._base.progress import Progress
from almanac._base.types import Array
from almanac._core.core_model import POLL_SECONDS, core_model, draw_eta
from almanac._core.memory import check_memory
from almanac._model.record import ModelRecord
from almanac._run.chains import LocalChains
from almanac._run.supervise import deferred_signals, supervise
from almanac._store.migration import migrate_chain
from almanac._store.run_folder import Store

_PUBLISH_SECONDS = 1.0
# After a stop, a task that has been silent for so long is not waited for.
_PATIENCE_UNSTARTED, _PATIENCE_STARTED = 1.0, 10.0


def run_into_store(
    store: Store,
    inputs: tuple[ModelRecord, Array],
    numbers: Sequence[int],
    threads: int | None,
    checkpoint_seconds: float | None,
    show: Callable[[list[Progress]], None] = lambda _: None,
    ticket: str = "",
) -> None:
    (model, probes), last_published = inputs, -_PUBLISH_SECONDS

    def publish(chains: list[Progress]) -> None:
        nonlocal last_published
        last_published = time.monotonic()
        for number, progress in zip(numbers, chains or [Progress("set-up", 0, 0)] * len(numbers), strict=True):
            store.publish(number, progress)

    def report(chains: list[Progress]) -> None:
        show(chains)
        if time.monotonic() - last_published > _PUBLISH_SECONDS:
            publish(chains)

    # Until there are draws to lose, a signal acts at once.
    settings, threads = store.settings, thread_count(threads)
    check_memory(model, len(numbers), settings=asdict(settings))
    core = core_model(model, threads, settings.precision, settings.splits)
    for number in numbers:
        migrate_chain(store, model, number, partial(draw_eta, model, core, settings.seed, number, threads))
    if store.stop_asked(ticket):
        return
    with deferred_signals(sigterm=True) as signals:
        chains = LocalChains(model, settings, probes, threads, numbers, store.path, checkpoint_seconds)
        with closing(chains):
            supervise(chains, report, signals, lambda: store.stop_asked(ticket))
            publish(chains.progress())


def run_chain(path: Path, number: int, threads: int | None, checkpoint_seconds: float | None, ticket: str) -> None:
    """A worker's task. Run again after a crash, it goes on from the last checkpoint.

    The ticket names one call of `sample` or `resume`. It keeps Dask from taking a resumed run for a repeat, and a
    task that starts after its caller has gone from running unwatched.
    """
    store = Store(path)
    if not store.stop_asked(ticket):
        run_into_store(store, store.inputs(), [number], threads, checkpoint_seconds, ticket=ticket)


class RemoteChains:
    """One task for each chain. Closing it stops any that are left."""

    def __init__(self, store: Store, executor: Executor, threads: int | None, checkpoint_seconds: float | None) -> None:
        self._store, self._ticket, self._futures = store, secrets.token_hex(8), list[Future[None]]()
        self._first_signs = self._signs = [store.published_at(number) for number in range(store.settings.chains)]
        self._stopping, self._insisting, self._quiet_since = False, False, 0.0
        try:
            for number in range(store.settings.chains):
                self._futures.append(
                    executor.submit(run_chain, store.path, number, threads, checkpoint_seconds, self._ticket)
                )
        except BaseException:
            self.close()
            raise

    def _worth_waiting(self, unfinished: list[int]) -> bool:
        """A task may never start, or its worker may have died. A live one publishes its progress every second."""
        signs = [self._store.published_at(number) for number in range(len(self._futures))]
        if signs != self._signs:
            self._signs, self._quiet_since = signs, time.monotonic()
        started = any(signs[number] != self._first_signs[number] for number in unfinished)
        patience = _PATIENCE_STARTED if started else _PATIENCE_UNSTARTED
        return not self._insisting and time.monotonic() - self._quiet_since < patience

    def wait(self) -> bool:
        """A failed task's error is raised once the other chains have ended, so that their work is kept."""
        unfinished = [number for number, future in enumerate(self._futures) if not future.done()]
        if unfinished and (not self._stopping or self._worth_waiting(unfinished)):
            time.sleep(POLL_SECONDS)
            return False
        for future in self._futures:
            error = future.exception() if future.done() and not future.cancelled() else None
            # A terminal's Ctrl-C reaches the workers too, and kills those that are idle.
            if isinstance(error, Exception) and not (self._stopping and isinstance(error, BrokenExecutor)):
                raise error
        return True

    def progress(self) -> list[Progress]:
        return self._store.published()

    def stop(self, *, insist: bool) -> None:
        if not self._stopping:
            self._store.ask_stop(self._ticket)
            self._stopping, self._quiet_since = True, time.monotonic()
        self._insisting = insist

    def close(self) -> None:
        if all(future.done() and not future.cancelled() for future in self._futures):
            self._store.clear_stop(self._ticket)
            return
        self._store.ask_stop(self._ticket)
        for future in self._futures:
            future.cancel()
