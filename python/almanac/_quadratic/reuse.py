"""The same estimate of other data, for one solve."""

import time
import weakref
from collections.abc import Sequence
from dataclasses import replace

from almanac._maps.record import MapRecord
from almanac._model.same_survey import matched_maps
from almanac._quadratic.core import Core, Task
from almanac._quadratic.record import Cost, EstimateRecord, Response
from almanac._run.core_model import core_data

_cores: weakref.WeakKeyDictionary[Response, Core] = weakref.WeakKeyDictionary()


def applied(estimate: EstimateRecord, maps: Sequence[MapRecord], threads: int) -> EstimateRecord:
    """Its cost counts the first estimate's solves only if some of them failed."""
    start, model, response = time.perf_counter(), estimate.model, estimate.response
    matched = matched_maps(model, maps)
    data = [core_data(model, number, matched[number]) for number in model.core_order]
    core = _cores.setdefault(response, Core(model, estimate.seed))
    sums = core.run(response.fiducial, Task("power", response.fiducial.top), threads, other_data=data)
    solves, failed, applications = sums["cost"].tolist()
    if estimate.cost.unconverged:
        solves, failed = solves + estimate.cost.solves, failed + estimate.cost.unconverged
    cost = Cost(int(solves), int(failed), applications, time.perf_counter() - start)
    return replace(estimate, departure=response.departure(sums["power"]), cost=cost)
