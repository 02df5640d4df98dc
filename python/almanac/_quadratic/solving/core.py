"""The pieces into which an estimate's solves are divided, and the Go core that does them."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from almanac._base.machine import memory_left, require_memory
from almanac._base.types import Array
from almanac._core.core_model import await_job, plan
from almanac._core.memory import estimate_need
from almanac._model.record import ModelRecord
from almanac._native import Handle, call, load
from almanac._quadratic.fiducial.spectra import Fiducial

MOST_STEPS = 2000  # of one solve
Sums = dict[str, Array]  # in the fiducial's bases. "cost" counts solves, those that did not converge, and H.


@dataclass(frozen=True)
class Task:
    """Its sums depend on nothing else but the model, the fiducial and the seed."""

    kind: str  # "power" of the data, colours of a "band", or probes of the "traces"
    cut: int  # the highest multipole that is solved for
    first: int = 0  # colour or probe
    end: int = 1
    band: int = 0
    colours: int = 0
    round: int = 0  # each has signs of its own

    @property
    def name(self) -> str:
        return "-".join(map(str, astuple(self)))

    def solves(self, model: ModelRecord) -> int:
        return (self.end - self.first) * (len(model.components) if self.kind == "band" else 1)


def room_for_tasks(fiducial: Fiducial, wanted: int, *, algebra: bool) -> int:
    """How many fit side by side. Each holds a response for every component, and the products of one band.

    The `algebra` that puts their sums together is done by the caller alone. It may want no tasks of its own.
    """
    model, bands = fiducial.model, len(fiducial.edges) - 1
    products = 8 * len(model.spectra) * fiducial.cl.size
    shared = products * bands + 8 * 8 * (len(model.spectra) * bands) ** 2 if algebra else 0.0
    remedy = "use fewer bands, cross='parity', or a lower lmax or nside"
    if not wanted:
        require_memory(shared, "this estimate", remedy)
        return 0
    load()
    need = estimate_need(model)
    shared, each = shared + need.total(0), need.each + products
    require_memory(shared + each, "this estimate", remedy)
    return int(np.clip((0.8 * memory_left() - shared) // each, 1, wanted))


def _empty_sums(fiducial: Fiducial, task: Task) -> Sums:
    spectra, ells = len(fiducial.cl), task.cut - 1
    shapes: dict[str, dict[str, tuple[int, ...]]] = {
        "power": {"power": (spectra, ells)},
        "band": {
            "products": (spectra, spectra, ells),
            "traces": (spectra, ells),
            "observed": (len(fiducial.model.components),),
        },
        "traces": {"rows": (task.end - task.first, 2, spectra, int(np.sum(fiducial.edges <= task.cut)))},
    }
    return {name: np.zeros(shape) for name, shape in {"cost": (3,), **shapes[task.kind]}.items()}


class Core:
    """It plans what a task needs when it is first asked, and keeps the plans of one fiducial. Threads may share it."""

    def __init__(self, model: ModelRecord, seed: int) -> None:
        self.model, self._seed, self._planning = model, seed, threading.Lock()
        self._whole: Handle | None = None
        self._cl, self._estimators = np.zeros(0), dict[int, Handle]()
        self.planning_seconds = 0.0

    def _estimator(self, fiducial: Fiducial, cut: int, threads: int, meanwhile: Callable[[], None]) -> Handle:
        with self._planning:
            start = time.monotonic()
            if self._whole is None:
                flat = replace(self.model, prior="flat")
                self._whole = plan(flat, threads, single=range(2, fiducial.top + 1), meanwhile=meanwhile).handle
            if not np.array_equal(self._cl, fiducial.cl):
                self._cl, self._estimators = fiducial.cl, {}
            if cut not in self._estimators:
                factors = [np.ascontiguousarray(factor[:, : cut - 1]) for factor in fiducial.factors]
                spec = {"model": self._whole.number, "seed": self._seed, "mostSteps": MOST_STEPS, "threads": threads}
                edges = [*fiducial.edges[fiducial.edges <= cut].tolist(), cut + 1]
                spec |= {"cut": cut} if cut < fiducial.top else {}
                number = call("quadratic.new", spec | {"edges": edges}, *factors)
                self._estimators[cut] = await_job(Handle(number, borrowed=(factors, self._whole)), meanwhile)
            self.planning_seconds += time.monotonic() - start
            return self._estimators[cut]

    def run(
        self,
        fiducial: Fiducial,
        task: Task,
        threads: int,
        meanwhile: Callable[[], None] = lambda: None,
        other_data: Sequence[Array] = (),
    ) -> Sums:
        """`meanwhile` abandons the task if it raises."""
        estimator, sums = self._estimator(fiducial, task.cut, threads, meanwhile), _empty_sums(fiducial, task)
        dealing = {"band": task.band, "colours": task.colours, "round": task.round}
        arguments, buffers = (
            dealing | {"from": task.first, "to": task.end, "threads": threads},
            [*sums.values(), *other_data],
        )
        job = Handle(estimator.call(f"quadratic.{task.kind}", arguments, *buffers), borrowed=(buffers, estimator))
        await_job(job, meanwhile).close()
        return sums
