"""Gets the sums of tasks: from a store if they are there, and otherwise from threads or an executor."""

import math
import secrets
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from queue import Empty, SimpleQueue

import numpy as np

from almanac._base.coefficients import mode_count
from almanac._base.machine import thread_count
from almanac._base.progress import Progress, ProgressDisplay
from almanac._base.types import Array
from almanac._core.core_model import POLL_SECONDS
from almanac._model.record import ModelRecord
from almanac._quadratic.fiducial.spectra import Fiducial
from almanac._quadratic.solving.core import Core, Sums, Task, room_for_tasks
from almanac._quadratic.solving.store import EstimateStore
from almanac._quadratic.solving.worker import release, run_task

_TASK_COEFFICIENTS = 400_000  # summed over a task's solves, unless one colour or probe has more
_THREAD_COEFFICIENTS = 1_000_000  # of a vector; with so many each, threads share a solve well


def divided(task: Task, model: ModelRecord) -> list[Task]:
    """The pieces depend on the model alone, so no sum depends on where it was made."""
    each = replace(task, first=0, end=1).solves(model) * model.core_components * mode_count(task.cut)
    step = max(_TASK_COEFFICIENTS // each, 1)
    return [replace(task, first=first, end=min(first + step, task.end)) for first in range(task.first, task.end, step)]


def threads_of(task: Task, fiducial: Fiducial, threads: int, most_held: int) -> int:
    """Large tasks take several, so that fewer are held at once. `most_held` is how many whole ones may be."""
    coefficients = fiducial.model.core_components * mode_count(task.cut)
    share = mode_count(task.cut) / mode_count(fiducial.top)
    wanted = min(math.ceil(max(coefficients / _THREAD_COEFFICIENTS, share * threads / most_held)), threads)
    return threads // (threads // wanted)


class _Seats:
    """Threads that tasks take in turn."""

    def __init__(self, count: int) -> None:
        self._turn, self._free = threading.Lock(), threading.Semaphore(count)

    @contextmanager
    def taken(self, count: int) -> Iterator[None]:
        with self._turn:
            for _ in range(count):
                self._free.acquire()
        try:
            yield
        finally:
            self._free.release(count)


@dataclass(eq=False)
class Solves:
    """`fiducial` is the one in hand, and `move_to` changes it."""

    fiducial: Fiducial
    seed: int
    threads: int | None
    display: ProgressDisplay
    store: EstimateStore | None = None
    executor: Executor | None = None
    cost: Array = field(default_factory=lambda: np.zeros(3))  # solves, those that did not converge, and work in H

    def __post_init__(self) -> None:
        self._moves, self._ticket, self._closed = 0, secrets.token_hex(8), threading.Event()
        self._core, self._futures = Core(self.fiducial.model, self.seed), dict[Future[Sums], Task]()
        # futures.wait would lock every future in turn, and Ctrl-C in the midst of that leaves the workers stuck.
        self._finished: SimpleQueue[Future[Sums]] = SimpleQueue()
        wanted = 0 if self.executor else thread_count(self.threads)
        self._most_held = room_for_tasks(self.fiducial, wanted, algebra=True)
        self._pool, self._seats = ThreadPoolExecutor(max(wanted, 1)), _Seats(wanted)

    def move_to(self, fiducial: Fiducial) -> None:
        self.fiducial, self._moves = fiducial, self._moves + 1

    def close(self) -> None:
        self._closed.set()
        for future in self._futures:
            future.cancel()
        self._pool.shutdown()
        release(self._ticket)

    def _check_open(self) -> None:
        if self._closed.is_set():
            raise CancelledError

    def _submit(self, task: Task, among: int) -> Future[Sums]:
        if self.executor:
            source, spectra = (
                self.store.path if self.store else self._core.model,
                (self.fiducial.edges, self.fiducial.cl, self.fiducial.precision),
            )
            return self.executor.submit(run_task, self._ticket, source, self.seed, spectra, task, self.threads)
        threads = thread_count(self.threads)
        own = max(threads_of(task, self.fiducial, threads, self._most_held), threads // among)
        return self._pool.submit(self._run_here, self.fiducial, task, own)

    def _run_here(self, fiducial: Fiducial, task: Task, threads: int) -> Sums:
        self._core.estimator(fiducial, task.cut, thread_count(self.threads), self._check_open)  # all tasks wait for it
        with self._seats.taken(threads):
            self._check_open()
            return self._core.run(fiducial, task, threads, self._check_open)

    def _name(self, task: Task) -> str:
        return f"{self._moves}-{task.name}"

    def _collect(self) -> dict[Task, Sums]:
        """Those that have finished. A failed task's error is raised once the others' work is stored."""
        try:
            done = [self._finished.get(timeout=POLL_SECONDS)]
        except Empty:
            return {}
        while not self._finished.empty():
            done.append(self._finished.get())
        found = {self._futures.pop(future): future.result() for future in done if not future.exception()}
        for task, sums in found.items() if self.store else ():
            self.store.keep(self._name(task), sums)  # type: ignore[union-attr]
        for future in done:
            future.result()
        return found

    def gather(self, stage: str, tasks: Sequence[Task]) -> Iterator[Sums]:
        """In the order of the tasks, which are all different."""
        model, ready = self.fiducial.model, dict[Task, Sums]()
        stored = {task for task in tasks if self.store and self.store.holds(self._name(task))}
        for task in tasks:
            if task not in stored:
                future = self._submit(task, len(tasks) - len(stored))
                self._futures[future] = task
                future.add_done_callback(self._finished.put)
        total = int(self.cost[0]) + sum(task.solves(model) for task in tasks)
        done = total - sum(task.solves(model) for task in self._futures.values())
        for task in tasks:
            if self.store and task in stored:
                ready[task] = self.store.sums(self._name(task))
            while task not in ready:
                progress = Progress(stage, done, total)
                self.display.update([progress])
                if self.store:
                    self.store.publish(progress)
                ready |= (finished := self._collect())
                done += sum(own.solves(model) for own in finished)
            self.cost += ready[task]["cost"] * [1, 1, self.fiducial.price(task.cut)]
            if task == tasks[-1]:
                self.display.update([Progress(stage, total, total)])
            yield ready.pop(task)

    def power(self) -> Array:
        """Of the filtered data, shaped (spectrum, l)."""
        (sums,) = self.gather("data", [Task("power", self.fiducial.top)])
        return sums["power"]

    def data(self) -> Sums:
        """That power, and the products with the templates."""
        (sums,) = self.gather("data", [Task("data", self.fiducial.top)])
        return sums
