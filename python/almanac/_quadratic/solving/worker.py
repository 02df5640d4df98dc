"""An estimate's tasks on an executor's worker, which keeps the core only while more of them come."""

import threading
import time
from pathlib import Path

from almanac._base.machine import require_memory, return_freed_memory, thread_count
from almanac._base.types import Array, IntArray
from almanac._model.record import ModelRecord
from almanac._quadratic.fiducial.spectra import Fiducial
from almanac._quadratic.solving.core import Core, Sums, Task, room_for_tasks
from almanac._quadratic.solving.store import EstimateStore

_LEAST_IDLE_SECONDS = 1.0
_MOST_SEATS = 1024
Spectra = tuple[IntArray, Array, str]  # a fiducial without its model


class _Residence:
    """One estimate's core in this process."""

    def __init__(self, source: Path | ModelRecord, seed: int, spectra: Spectra) -> None:
        start = time.monotonic()
        if isinstance(source, Path):
            store = EstimateStore(source)
            require_memory(2 * store.input_bytes, "this estimate's model", "give the workers more memory")
            source = store.model()
        self.core = Core(source, seed)
        self.seats = threading.Semaphore(room_for_tasks(Fiducial(source, *spectra), _MOST_SEATS, algebra=False))
        self.tasks, self.over = 0, False  # in hand; the estimate has returned
        self.timer: threading.Timer | None = None
        self._loading_seconds = time.monotonic() - start

    @property
    def idle_seconds(self) -> float:
        """A worker cannot be told that the estimate is over. It waits as long as it would take to start afresh."""
        return max(self._loading_seconds + self.core.planning_seconds, _LEAST_IDLE_SECONDS)


_lock = threading.RLock()
_residences: dict[str, _Residence] = {}  # by ticket


def _drop_if_idle(ticket: str) -> None:
    with _lock:
        if ticket not in _residences or _residences[ticket].tasks:
            return
        if timer := _residences.pop(ticket).timer:
            timer.cancel()
    return_freed_memory()


def release(ticket: str) -> None:
    """For workers that are threads of the caller's own process."""
    with _lock:
        if ticket in _residences:
            _residences[ticket].over = True
    _drop_if_idle(ticket)


def _enter(ticket: str, source: Path | ModelRecord, seed: int, spectra: Spectra) -> _Residence:
    with _lock:
        if ticket not in _residences:
            for other in list(_residences):
                _drop_if_idle(other)
            _residences[ticket] = _Residence(source, seed, spectra)
        residence = _residences[ticket]
        residence.tasks += 1
        if residence.timer:
            residence.timer.cancel()
        return residence


def _leave(ticket: str, residence: _Residence) -> None:
    with _lock:
        residence.tasks -= 1
        if not residence.tasks:
            residence.timer = threading.Timer(0 if residence.over else residence.idle_seconds, _drop_if_idle, [ticket])
            residence.timer.daemon = True
            residence.timer.start()


def run_task(
    ticket: str, source: Path | ModelRecord, seed: int, spectra: Spectra, task: Task, threads: int | None
) -> Sums:
    """The ticket names one call of `estimate`, and `source` is its store or its model."""
    residence = _enter(ticket, source, seed, spectra)
    try:
        with residence.seats:
            return residence.core.run(Fiducial(residence.core.model, *spectra), task, thread_count(threads))
    finally:
        _leave(ticket, residence)
