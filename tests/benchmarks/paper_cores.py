"""How long work would take on many cores, from its tasks timed on one.

Each parallel job's tasks are dealt in order to whichever core is free first. All other time counts as serial. That
leaves out memory bandwidth, caches, locks and the cost of waking a thread, so the gains are upper bounds.
"""

import heapq
import time
from contextlib import contextmanager
from dataclasses import dataclass, field

from almanac._native import Handle, call


def dealt(tasks, cores):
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

    def gain(self, cores):
        return self.seconds / self.on(cores)

    def __add__(self, other):
        return Timing(self.seconds + other.seconds, self.jobs + other.jobs)


@contextmanager
def timed_core():
    """Meanwhile the core's teams run their tasks in turn, though they divide the work as for their threads."""
    timing, handle, start = Timing(), Handle(call("timing.start", {})), time.perf_counter()
    try:
        yield timing
    finally:
        timing.seconds = time.perf_counter() - start
        timing.jobs += handle.call("timing.stop") or []
