"""How long work would take on many cores, from its tasks timed on one.

Each parallel job's tasks are dealt in order to whichever core is free first. All other time counts as serial. That
leaves out memory bandwidth, caches, locks and the cost of waking a thread, so the gains are upper bounds.
"""

import heapq
import os
import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from unittest.mock import patch

from almanac._base import threads
from almanac._native import call


def dealt_tasks(tasks, cores):
    """Each task has its seconds, and the cores that it takes."""
    free, start = [0.0] * cores, 0.0
    for seconds, taken in tasks:
        start = max(start, *(heapq.heappop(free) for _ in range(taken)))
        for _ in range(taken):
            heapq.heappush(free, start + seconds)
    return max(free)


def dealt(tasks, cores):
    if cores == 1 or len(tasks) <= cores:
        return sum(tasks) if cores == 1 else max(tasks, default=0.0)
    free = [0.0] * cores
    for seconds in tasks:
        heapq.heapreplace(free, free[0] + seconds)
    return max(free)


@dataclass
class Timing:
    seconds: float = 0.0  # on one core
    jobs: list = field(default_factory=list)  # the seconds of each one's tasks

    @property
    def serial(self):
        return self.seconds - sum(map(sum, self.jobs))

    def on(self, cores):
        return self.serial + sum(dealt(tasks, cores) for tasks in self.jobs)

    def map(self, work, items):
        self.jobs.append([])
        for item in items:
            start = time.perf_counter()
            value = work(item)
            self.jobs[-1].append(time.perf_counter() - start)
            yield value

    def shutdown(self, **_):
        """With `map`, it stands in for Python's pool of threads."""


def undisturbed(repeats):
    """Each task's least time, over repeats of the same work. One interrupted task would hold up all the cores."""
    jobs = [list(map(min, *same)) for same in zip(*(timing.jobs for timing in repeats), strict=True)]
    return Timing(min(timing.serial for timing in repeats) + sum(map(sum, jobs)), jobs)


@contextmanager
def timed(cores):
    """Almanac is told that the machine has so many. Its teams divide their work for those, and run it in turn."""
    timing = Timing()
    with (
        patch.object(os, "sched_getaffinity", lambda _: range(cores)),
        patch.object(threads, "ThreadPoolExecutor", lambda _: timing),
    ):
        call("timing.start", {})
        start = time.perf_counter()
        yield timing
        timing.seconds = time.perf_counter() - start
        timing.jobs += call("timing.stop", {})["Jobs"] or []
