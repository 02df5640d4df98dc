"""Chains running in this process, in memory or into a store."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from almanac._base.progress import Progress
from almanac._base.types import Array
from almanac._core.core_model import POLL_SECONDS, core_model
from almanac._model.record import ModelRecord
from almanac._native import Handle, call
from almanac._run.probes import PROBES_PER_COMPONENT, probe_lmax
from almanac._store.kept_maps import before, map_shape
from almanac._store.records import TABLES, ChainRecord, Settings, row_shapes


class LocalChains:
    """Starts at once. The core works in its own threads, so the GIL stays free."""

    def __init__(
        self,
        model: ModelRecord,
        settings: Settings,
        probes: Array,
        threads: int,
        numbers: Sequence[int],
        store: Path | None = None,
        checkpoint_seconds: float | None = None,
    ) -> None:
        shapes = row_shapes(model, settings).items()
        self._tables = [{name: np.empty((settings.draws, *row)) for name, row in shapes} for _ in numbers if not store]
        self._kept_draws, self._map_shape = settings.kept_draws, map_shape(model)
        pairs = -(-len(settings.kept_draws) * math.prod(self._map_shape) // 2)  # of float32, as the core takes float64
        for tables in self._tables:
            tables["maps"] = np.empty(pairs)
        core = core_model(model, threads, settings.precision, settings.splits).handle
        arguments = {
            "model": core.number,
            "chains": list(numbers),
            "threads": threads,
            "probes": [{"component": i // PROBES_PER_COMPONENT, "lmax": probe_lmax(model)} for i in range(len(probes))],
            "settings": asdict(settings),
            "tables": TABLES,
            "store": str(store or ""),
            "interval": float(checkpoint_seconds or 0),
        }
        self._numbers = numbers
        buffers = [tables[name] for tables in self._tables for name in (*TABLES, "maps")]
        self._handle = Handle(call("run.start", arguments, *probes, *buffers), borrowed=(core, buffers))

    def wait(self) -> bool:
        """Wait briefly, and say whether the chains have ended. Their errors are raised here."""
        return bool(self._handle.call("job.wait", {"seconds": POLL_SECONDS}))

    def progress(self) -> list[Progress]:
        return [Progress(**chain) for chain in self._handle.call("run.progress") or []]

    def stop(self, *, insist: bool) -> None:
        """The chains stop after their present step, which insisting cannot hasten."""
        self._handle.call("job.stop")

    def close(self) -> None:
        self._handle.close()

    def records(self) -> list[ChainRecord]:
        """Of a run in memory that has ended; once only. A chain that was stopped in its set-up has none."""
        states = [self._take_state(index) for index in range(len(self._tables))]
        chains = zip(self._tables, states, self._numbers, strict=True)
        return [self._record(tables, state, number) for tables, state, number in chains if state]

    def _record(self, tables: dict[str, Array], state: dict[str, Array], number: int) -> ChainRecord:
        shape = len(before(self._kept_draws, int(state["counters"][1]))), *self._map_shape
        return ChainRecord.of(tables, tables["maps"].view(np.float32)[: math.prod(shape)].reshape(shape), state, number)

    def _take_state(self, index: int) -> dict[str, Array]:
        state = {}
        lengths = self._handle.call("run.state", {"index": index})
        for name in sorted(lengths, key=lengths.get):  # a short one may be what keeps the sampler's scratch alive
            state[name] = np.empty(lengths[name])
            self._handle.call("run.take", {"index": index, "name": name}, state[name])
        return state
