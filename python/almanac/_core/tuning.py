"""What the data say about how the over-relaxed sampler should move."""

import weakref
from typing import NotRequired, TypedDict

from almanac._core.core_model import CoreModel, await_job
from almanac._native import Handle, call


class Tuning(TypedDict):
    """Of the over-relaxed sampler; `schedule.Tuning` in the core explains it."""

    slowest: float
    period: float
    spectra: list[list[float] | None] | None
    top: float
    every: int
    fractions: NotRequired[list[float] | None]
    slowest_cost: NotRequired[float]
    repeats: NotRequired[int]
    cuts: NotRequired[list[dict[str, int]] | None]


_tuned: weakref.WeakKeyDictionary[CoreModel, Tuning] = weakref.WeakKeyDictionary()


def tune_core(core: CoreModel, threads: int) -> tuple[Handle, Tuning]:
    """The handle keeps the multilevel move's tables."""
    handle = await_job(Handle(call("tuning.new", {"model": core.handle.number, "threads": threads}), borrowed=core))
    return handle, handle.call("tuning.describe")


def tuning_of(core: CoreModel, threads: int) -> Tuning:
    """It depends on the plan alone, so it is found once."""
    if core not in _tuned:
        handle, _tuned[core] = tune_core(core, threads)
        handle.close()
    return _tuned[core]
