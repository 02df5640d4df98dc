"""The same estimate of other data, for one solve."""

import time
import weakref
from collections.abc import Sequence
from dataclasses import replace

from almanac._base.types import Array
from almanac._core.core_model import core_data
from almanac._maps.record import MapRecord
from almanac._model.same_survey import matched_maps
from almanac._quadratic.products.record import Cost, EstimateRecord, Response
from almanac._quadratic.solving.core import Core, Task, room_for_tasks
from almanac._quadratic.solving.hidden_leak import hidden_leak
from almanac._quadratic.solving.template_tests import fitted_templates

_PROBES = 2  # of the mean of the filtered power, once for all the maps that follow

_cores: weakref.WeakKeyDictionary[Response, tuple[Core, Array | None]] = weakref.WeakKeyDictionary()


def _prepared(response: Response, seed: int, threads: int) -> tuple[Core, Array | None]:
    """The core and, if there are hidden bands, the traces tr R, shaped (spectrum, any band)."""
    if response not in _cores:
        fiducial, traces = response.fiducial, None
        room_for_tasks(fiducial, 1, algebra=False)
        core = Core(fiducial.model, seed)
        if fiducial.hidden.any():
            traces = core.run(fiducial, Task("traces", fiducial.top, 0, _PROBES), threads)["rows"][:, 0].mean(axis=0)
        _cores[response] = core, traces
    return _cores[response]


def applied(estimate: EstimateRecord, maps: Sequence[MapRecord], threads: int) -> EstimateRecord:
    """Its cost counts the first estimate's solves only if some of them failed."""
    start, model, response = time.perf_counter(), estimate.model, estimate.response
    matched = matched_maps(model, maps)
    data = [core_data(model, number, matched[number]) for number in model.core_order]
    core, traces = _prepared(response, estimate.seed, threads)
    sums = core.run(response.fiducial, Task("data", response.fiducial.top), threads, other_data=data)
    solves, failed, applications = sums["cost"].tolist()
    if estimate.cost.unconverged:
        solves, failed = solves + estimate.cost.solves, failed + estimate.cost.unconverged
    return replace(
        estimate,
        departure=response.departure(sums["power"]),
        cost=Cost(int(solves), int(failed), applications, time.perf_counter() - start),
        applied=tuple(observed.faults for observed in matched),
        leak_warning=None if traces is None else hidden_leak(response, sums["power"], traces),
        templates=fitted_templates(model, response.templates, sums, matched),
    )
