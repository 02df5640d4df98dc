"""A model as the Go core holds it."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from almanac._base.machine import require_memory, return_freed_memory
from almanac._base.types import Array, ComplexArray
from almanac._maps.point_record import Points
from almanac._maps.record import MapRecord
from almanac._model.coefficients import from_alm, up_to
from almanac._model.memory import core_bytes, move_bytes, small_footprint_bytes
from almanac._model.record import ModelRecord
from almanac._model.tail import least_nside, slack
from almanac._native import Handle, call, load
from almanac._run.records import Tuning

POLL_SECONDS = 0.1  # short waits let Python see Ctrl-C


@dataclass(frozen=True)
class CoreModel:
    handle: Handle  # whatever is made from it must borrow it, as it keeps the weights alive
    freedoms: list[int]  # each map's observed values less templates, in the core's order
    splits: tuple[int, ...]

    @property
    def freedom(self) -> int:
        """The expected χ²."""
        return sum(self.freedoms)


_planned: weakref.WeakKeyDictionary[ModelRecord, CoreModel] = weakref.WeakKeyDictionary()


def check_memory(model: ModelRecord, chains: int, extra: float = 0, tuning: Tuning | None = None) -> None:
    remedy = "use fewer chains at once, a lower lmax or nside, or store= to keep the draws on disk"
    load()
    if tuning and tuning["spectra"]:
        extra += move_bytes(model, sum(map(bool, tuning["spectra"])), chains)
    if tuning and tuning.get("fractions") and not tuning.get("repeats"):
        extra += small_footprint_bytes(model, [cut["lmax"] for cut in tuning.get("cuts") or ()], chains)
    held = core_bytes(model, 0) if model in _planned else 0
    require_memory(core_bytes(model, chains) - held + extra, f"this model with {chains} chain(s)", remedy)


def _points_spec(points: Points | None, leak: float) -> dict[str, Any] | None:
    if points is None:
        return None
    scale, chi2 = points.scale(leak), points.chi2 - points.expected_chi2 + points.values
    return {"colatitudes": points.colatitudes.tolist(), "scale": scale, "chi2": scale * chi2, "count": points.values}


def _at_reach(model: ModelRecord, alm: ComplexArray) -> Array:
    return from_alm(up_to(alm, model.reach), model.reach)


def core_data(model: ModelRecord, number: int, observed: MapRecord) -> Array:
    """The data of a map that has the weights of the model's own, up to their scale."""
    if not (own := model.maps[number].points) or not observed.points:
        return np.ascontiguousarray(observed.data)
    scale = own.scale(model.far_power(number).leak) * (own.total_weight / observed.points.total_weight)
    return scale * _at_reach(model, observed.points.b)


def _arrays(model: ModelRecord, number: int) -> list[Array]:
    """A map's data, weights and templates, and the sums of its points' weights."""
    observed, leak = model.maps[number], model.far_power(number).leak
    first = [core_data(model, number, observed), observed.weights(leak)]
    if not (points := observed.points):
        return [*first, observed.templates, np.zeros(0)]
    return [*first, np.sqrt(points.scale(leak)) * _at_reach(model, points.images), points.weight_sums.view(np.float64)]


def _spec(model: ModelRecord, single: range, splits: Sequence[int]) -> dict[str, Any]:
    index, edges = model.components.index, np.union1d(np.array(single, int), model.core_edges)
    shape = np.where(np.isin(np.arange(model.reach + 1), single), 1, model.shape)
    parts = np.union1d(edges, np.array(splits, int))
    floors = (
        [
            model.noise_floor(name, edges, shape)[np.searchsorted(edges, parts[:-1], "right") - 1].tolist()
            for name in model.components
        ]
        if model.prior == "matching"
        else None
    )
    return {
        "lmax": model.reach,
        "shown": [model.lmin, model.lmax],
        "edges": parts.tolist(),
        "tied": list(splits),
        "shape": shape.tolist(),
        "slack": slack(model.lmax, model.reach, least_nside(model.maps)).tolist(),
        "q": model.q,
        "floor": floors,
        "groups": [list(map(index, group)) for group in model.groups],
        "fields": [
            {"nside": f.nside, "spin": f.spin, "components": list(map(index, f.components)), "shear": f.shear}
            for f in model.fields
        ],
        "maps": [
            {
                "field": model.field_number(i),
                "nside": model.maps[i].nside,
                "transfer": model.transfers[i].tolist(),
                "noise": model.maps[i].noise_spectra(model.reach).tolist(),
                "dipole": model.maps[i].dipole,
                "excess": model.far_power(i).excess,
                "points": _points_spec(model.maps[i].points, model.far_power(i).leak),
            }
            for i in model.core_order
        ],
    }


def await_job(handle: Handle, meanwhile: Callable[[], None] = lambda: None) -> Handle:
    """Ctrl-C abandons the job."""
    try:
        while not handle.call("job.wait", {"seconds": POLL_SECONDS}):
            meanwhile()
    except BaseException:
        handle.close()
        raise
    return handle


def plan(
    model: ModelRecord,
    threads: int,
    *,
    single: range = range(0),
    splits: Sequence[int] = (),
    meanwhile: Callable[[], None] = lambda: None,
) -> CoreModel:
    """Plan the transforms and reduce the data. Each l in `single`, which ends at an edge, gets a band of its own.

    At the `splits`, bands fall into parts that only the default sampler can move.
    """
    spec = _spec(model, single, splits) | {"threads": threads}
    buffers = [np.ascontiguousarray(array) for number in model.core_order for array in _arrays(model, number)]
    handle = Handle(call("model.new", spec, *buffers), borrowed=buffers)
    await_job(handle, meanwhile)
    buffers[:] = buffers[1::2]  # the core keeps only the weights
    return_freed_memory()
    return CoreModel(handle, **call("model.describe", {"handle": handle.number}), splits=tuple(splits))


def core_model(model: ModelRecord, threads: int, splits: Sequence[int] = ()) -> CoreModel:
    """The model's last plan lives as long as the model does."""
    if (core := _planned.get(model)) is None or core.splits != tuple(splits):
        del core
        _planned.pop(model, None)
        _planned[model] = core = plan(model, threads, splits=splits)
    return core
