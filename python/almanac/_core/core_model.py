"""A model as the Go core holds it."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from almanac._base.coefficients import mode_count
from almanac._base.machine import return_freed_memory
from almanac._base.precision import safe_precision
from almanac._base.types import Array
from almanac._maps.record import MapRecord
from almanac._model.record import ModelRecord
from almanac._model.tail import least_nside, slack
from almanac._native import Handle, call

POLL_SECONDS = 0.1  # short waits let Python see Ctrl-C


@dataclass(frozen=True, eq=False)
class CoreModel:
    handle: Handle  # whatever is made from it must borrow it, as it keeps the weights alive
    freedoms: list[int]  # each map's observed values less templates, in the core's order
    peak: float  # about the largest signal-to-noise of a multipole
    splits: tuple[int, ...]
    precision: str

    @property
    def freedom(self) -> int:
        """The expected χ²."""
        return sum(self.freedoms)


_planned: weakref.WeakKeyDictionary[ModelRecord, CoreModel] = weakref.WeakKeyDictionary()


def is_planned(model: ModelRecord) -> bool:
    return model in _planned


def core_data(model: ModelRecord, number: int, observed: MapRecord) -> Array:
    """The data of a map that has the weights of the model's own, up to their scale."""
    return observed.core_data(model.maps[number], model.reach, model.far_power(number).leak)


def _arrays(model: ModelRecord, number: int) -> list[Array]:
    """A map's weights, data and templates, and its weights' sums on any rings of its own."""
    observed, leak = model.maps[number], model.far_power(number).leak
    data, templates = core_data(model, number, observed), observed.core_templates(model.reach, leak)
    return [observed.weights(leak), data, templates, observed.core_rings(leak)[1]]


def field_specs(model: ModelRecord) -> list[dict[str, Any]]:
    index = model.components.index
    return [
        {"nside": f.nside, "spin": f.spin, "components": list(map(index, f.components)), "shear": f.shear}
        for f in model.fields
    ]


def _spec(model: ModelRecord, unbanded: range, splits: Sequence[int]) -> dict[str, Any]:
    index, edges = model.components.index, np.union1d(np.array(unbanded, int), model.core_edges)
    shapes = np.where(np.isin(np.arange(model.reach + 1), unbanded), 1, model.shapes)
    parts = np.union1d(edges, np.array(splits, int))
    floors = (
        [
            model.noise_floor(name, edges, shape)[np.searchsorted(edges, parts[:-1], "right") - 1].tolist()
            for field, shape in zip(model.fields, shapes, strict=True)
            for name in field.components
        ]
        if model.prior == "matching"
        else None
    )
    return {
        "lmax": model.reach,
        "shown": [model.lmin, model.lmax],
        "edges": parts.tolist(),
        "tied": list(splits),
        "slack": slack(model.lmax, model.reach, least_nside(model.maps)).tolist(),
        "q": model.q,
        "floor": floors,
        "groups": [list(map(index, group)) for group in model.groups],
        "fields": [own | {"shape": shape.tolist()} for own, shape in zip(field_specs(model), shapes, strict=True)],
        "maps": [
            {
                "field": model.field_number(i),
                "nside": model.maps[i].view.nside,
                "transfer": (model.far_power(i).gain * model.transfers[i]).tolist(),
                "noise": model.maps[i].noise_spectra(model.reach).tolist(),
                "dipole": model.maps[i].dipole,
                "excess": model.far_power(i).excess,
                "points": model.maps[i].core_rings(model.far_power(i).leak)[0],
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
    precision: str,
    *,
    unbanded: range = range(0),
    splits: Sequence[int] = (),
    meanwhile: Callable[[], None] = lambda: None,
) -> CoreModel:
    """Plan the transforms and reduce the data. Each l in `unbanded`, which ends at an edge, gets a band of its own.

    At the `splits`, bands fall into parts that only the default sampler can move.
    """
    if precision == "auto":  # only a plan shows how deep the data are
        core = plan(model, threads, "single", unbanded=unbanded, splits=splits, meanwhile=meanwhile)
        if (precision := safe_precision(core.peak)) == core.precision:
            return core
        core.handle.close()
        del core
    spec = _spec(model, unbanded, splits) | {"threads": threads, "precision": precision}
    buffers = [np.ascontiguousarray(array) for number in model.core_order for array in _arrays(model, number)]
    handle = Handle(call("model.new", spec, *buffers), borrowed=buffers)
    await_job(handle, meanwhile)
    buffers[:] = buffers[0::4] + buffers[3::4]  # the core keeps only the weights and their sums
    return_freed_memory()
    return CoreModel(
        handle, **call("model.describe", {"handle": handle.number}), splits=tuple(splits), precision=precision
    )


def core_model(model: ModelRecord, threads: int, precision: str = "double", splits: Sequence[int] = ()) -> CoreModel:
    """The model's last plan lives as long as the model does."""
    core = _planned.get(model)
    if core and precision == "auto":
        precision = safe_precision(core.peak)
    if core is None or (core.splits, core.precision) != (tuple(splits), precision):
        del core
        _planned.pop(model, None)
        _planned[model] = core = plan(model, threads, precision, splits=splits)
    return core


def draw_eta(model: ModelRecord, core: CoreModel, seed: int, chain: int, threads: int) -> Array:
    """η ~ N(0, H), from a random stream of that chain which none of its steps uses."""
    eta, stream = np.empty(model.core_components * mode_count(model.reach)), {"seed": seed, "chain": chain}
    core.handle.call("model.noise", stream | {"threads": threads}, eta)
    return eta
