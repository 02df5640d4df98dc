"""The pieces into which an estimate's solves are divided, and the Go core that does them."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from almanac._base.machine import memory_left, require_memory
from almanac._base.types import Array
from almanac._core.core_model import await_job, core_data, plan
from almanac._core.memory import estimate_need
from almanac._model.record import ModelRecord
from almanac._model.shared_randoms import randoms_maps, shared_noises
from almanac._native import Handle, call, load
from almanac._quadratic.fiducial.spectra import Fiducial

MOST_STEPS = 2000  # of one solve
ALL_MAPS = -1
_TEMPLATE_RANGES, _RANGES_OFFSET = 4, 1 / 8  # they are even in ln(l + offset·lmax)
Sums = dict[str, Array]  # in the fiducial's bases. "cost" counts solves, those that did not converge, and H.


def template_ranges(model: ModelRecord) -> list[int]:
    """The edges of the ranges of multipoles among which a template's amplitude is compared."""
    offset = _RANGES_OFFSET * model.lmax
    edges = np.geomspace(model.lmin + offset, model.lmax + 1 + offset, _TEMPLATE_RANGES + 1) - offset
    return sorted(set(edges.round().astype(int).tolist()))


@dataclass(frozen=True)
class Task:
    """Its sums depend on nothing else but the model, the fiducial and the seed. The kinds are:

    power      of the filtered data
    data       the same, with their products with the templates
    band       colours of a band's probes
    traces     probes of all modes
    template   the solves for one of the model's templates
    shuffle    the power of one shuffle of the randoms: of the map numbered `band`, or of all that share theirs
    """

    kind: str
    cut: int  # the highest multipole that is solved for
    first: int = 0  # colour, probe, template or shuffle
    end: int = 1
    band: int = 0
    colours: int = 0
    round: int = 0  # each has signs of its own

    @property
    def name(self) -> str:
        return "-".join(map(str, astuple(self)))

    def solves(self, model: ModelRecord) -> int:
        if self.kind == "template":
            return (self.end - self.first) * len(template_ranges(model))
        return (self.end - self.first) * (len(model.components) if self.kind == "band" else 1)


def room_for_tasks(fiducial: Fiducial, wanted: int, *, algebra: bool) -> int:
    """How many fit side by side. Each holds a response for every member of a group, and the products of one band.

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
    need = estimate_need(model, fiducial.precision, fiducial.peaks)
    shared, each = shared + need.total(0), need.each + products
    require_memory(shared + each, "this estimate", remedy)
    return int(np.clip((0.8 * memory_left() - shared) // each, 1, wanted))


def _empty_sums(fiducial: Fiducial, task: Task) -> Sums:
    spectra, ells, ranges = len(fiducial.cl), task.cut - 1, len(template_ranges(fiducial.model)) - 1
    shapes: dict[str, dict[str, tuple[int, ...]]] = {
        "template": {"variance": (1,), "covariance": (ranges, ranges), "sizes": (ranges,)},
        "band": {
            "products": (spectra, spectra, ells),
            "traces": (spectra, ells),
            "observed": (len(fiducial.model.components),),
        },
        "traces": {"rows": (task.end - task.first, 2, spectra, int(np.sum(fiducial.edges <= task.cut)))},
    }
    own = shapes.get(task.kind, {"power": (spectra, ells)})
    if task.kind == "data":
        fits = fiducial.model.template_fits
        own |= {f"templates_{number}": (1 + ranges, len(fit.products)) for number, fit in fits.items()}
    return {name: np.zeros(shape) for name, shape in {"cost": (3,), **own}.items()}


def _shuffled_data(model: ModelRecord, task: Task) -> list[Array]:
    """For each map, in the core's order."""
    sharing = {number for noise in shared_noises(model) for number in noise.numbers}
    data = []
    for number in model.core_order:
        if number in sharing and task.band in (number, ALL_MAPS):
            far = model.far_power(number)
            data.append(far.gain * randoms_maps(model)[number].core_shuffles(model.reach, far.leak)[task.first])
        else:
            data.append(np.zeros_like(core_data(model, number, model.maps[number])))
    return data


def _request(model: ModelRecord, task: Task) -> tuple[str, dict[str, Any], list[Array]]:
    """The core's command, its arguments, and the arrays that it reads."""
    if task.kind == "shuffle":
        return "power", {}, _shuffled_data(model, task)
    if task.kind == "data":
        return (
            "power",
            {"maps": list(map(model.core_order.index, model.template_fits)), "edges": template_ranges(model)},
            [],
        )
    if task.kind == "template":
        number, place = model.templates[task.first]
        fit = model.template_fits[number]
        mixes = [np.ascontiguousarray(rows[place]) for rows in (fit.duals, fit.shapes)]
        return "template", {"maps": [model.core_order.index(number)], "edges": template_ranges(model)}, mixes
    return (
        task.kind,
        {"band": task.band, "colours": task.colours, "round": task.round, "from": task.first, "to": task.end},
        [],
    )


class Core:
    """It plans what a task needs when it is first asked, and keeps the plans of one fiducial. Threads may share it."""

    def __init__(self, model: ModelRecord, seed: int) -> None:
        self.model, self._seed, self._planning = model, seed, threading.Lock()
        self._whole: Handle | None = None
        self._cl, self._estimators = np.zeros(0), dict[int, Handle]()
        self.planning_seconds = 0.0

    def estimator(self, fiducial: Fiducial, cut: int, threads: int, meanwhile: Callable[[], None]) -> Handle:
        with self._planning:
            start = time.monotonic()
            if self._whole is None:
                flat, every_ell = replace(self.model, prior="flat"), range(2, fiducial.top + 1)
                self._whole = plan(flat, threads, fiducial.precision, unbanded=every_ell, meanwhile=meanwhile).handle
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
        estimator, sums = self.estimator(fiducial, task.cut, threads, meanwhile), _empty_sums(fiducial, task)
        command, arguments, inputs = _request(self.model, task)
        buffers = [*sums.values(), *inputs, *other_data]
        number = estimator.call(f"quadratic.{command}", arguments | {"threads": threads}, *buffers)
        job = Handle(number, borrowed=(buffers, estimator))
        await_job(job, meanwhile).close()
        return sums
