"""A model as the Go core holds it."""

import weakref
from dataclasses import dataclass

import numpy as np

from almanac._base.machine import require_memory
from almanac._model.memory import core_bytes
from almanac._model.record import ModelRecord
from almanac._native import Handle, call, load

POLL_SECONDS = 0.1  # short waits let Python see Ctrl-C


@dataclass(frozen=True)
class CoreModel:
    handle: Handle
    freedom: int  # observed values less templates: the expected χ²
    peak_signal_to_noise: float


_planned: weakref.WeakKeyDictionary[ModelRecord, CoreModel] = weakref.WeakKeyDictionary()


def check_memory(model: ModelRecord, chains: int, extra: float = 0) -> None:
    remedy = "use fewer chains at once, a lower lmax or nside, or store= to keep the draws on disk"
    load()
    held = core_bytes(model, 0) if model in _planned else 0
    require_memory(core_bytes(model, chains) - held + extra, f"this model with {chains} chain(s)", remedy)


def plan(model: ModelRecord, threads: int, *, single_multipoles: bool = False) -> CoreModel:
    """Plan the transforms and reduce the data. Ctrl-C abandons that."""
    index = model.components.index
    maps = [(i, observed) for i, field in enumerate(model.fields) for observed in field.maps]
    spec = {
        "lmax": model.lmax,
        "edges": list(range(2, model.lmax + 2)) if single_multipoles else model.band_edges.tolist(),
        "shape": (np.ones(model.lmax + 1) if single_multipoles else model.shape).tolist(),
        "q": model.q,
        "groups": [list(map(index, group)) for group in model.groups],
        "fields": [
            {"nside": f.nside, "spin": f.spin, "components": list(map(index, f.components)), "shear": f.shear}
            for f in model.fields
        ],
        "maps": [
            {"field": i, "nside": m.nside, "transfer": model.transfers[model.maps.index(m)].tolist()} for i, m in maps
        ],
        "threads": threads,
    }
    buffers = [array for _, m in maps for array in (m.data, m.inv_var, m.all_templates())]
    handle = Handle(call("model.new", spec, *buffers), borrowed=buffers)
    try:
        while not handle.call("job.wait", {"seconds": POLL_SECONDS}):
            pass
    except BaseException:
        handle.close()
        raise
    buffers.clear()
    return CoreModel(handle, **call("model.describe", {"handle": handle.number}))


def core_model(model: ModelRecord, threads: int) -> CoreModel:
    """The model's plan, which lives as long as the model does."""
    if model not in _planned:
        _planned[model] = plan(model, threads)
    return _planned[model]
