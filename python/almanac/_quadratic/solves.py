"""The core's sums, behind a progress display."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from almanac._base.machine import memory_left, require_memory
from almanac._base.progress import Progress, ProgressDisplay
from almanac._base.types import Array, IntArray
from almanac._model.coefficients import mode_count
from almanac._model.memory import core_bytes, move_bytes
from almanac._native import Handle, call, load
from almanac._quadratic.fiducial import Fiducial
from almanac._run.core_model import await_job, plan

MOST_STEPS = 2000  # of one solve


def _workers(fiducial: Fiducial, threads: int) -> int:
    """As many as there is room for. Each holds a response for every component, and the products of one probe."""
    model, bands = fiducial.model, len(fiducial.edges) - 1
    products, n = 8 * len(model.spectra) * fiducial.cl.size, len(model.components)
    algebra = products * bands + 8 * 8 * (len(model.spectra) * bands) ** 2
    shared = core_bytes(model, 0) + move_bytes(model, n, 0) + algebra
    each = (
        core_bytes(model, 1) - core_bytes(model, 0) + products + 8 * n * model.core_components * mode_count(model.reach)
    )
    load()
    require_memory(shared + each, "this estimate", "use fewer bands, cross='parity', or a lower lmax or nside")
    return int(np.clip((0.8 * memory_left() - shared) // each, 1, threads))


class Solves:
    """Every sum is in the bases of the fiducial. `expected` is the number of solves in all, as far as that is known."""

    def __init__(self, core: Handle, options: Mapping[str, Any], display: ProgressDisplay) -> None:
        self._core, self._options, self._display = core, options, display
        self._handle: Handle | None = None
        self._earlier = Counter[str]()
        self.expected = 1

    def move_to(self, fiducial: Fiducial) -> None:
        self._earlier = self.counts()
        self.close()
        factors, options = fiducial.factors(), {"edges": fiducial.edges.tolist(), "model": self._core.number}
        self._handle = await_job(
            Handle(call("quadratic.new", {**self._options, **options}, *factors), borrowed=factors)
        )
        self._fiducial = fiducial

    def close(self) -> None:
        if self._handle:
            self._handle.close()
        self._handle = None

    def counts(self) -> Counter[str]:
        """solves, steps and unconverged"""
        return self._earlier + Counter(self._handle.call("quadratic.count") if self._handle else {})

    def _fill(self, stage: str, command: str, arguments: Mapping[str, Any], *buffers: Array) -> None:
        def show() -> None:
            self._display.update([Progress(stage, self.counts()["solves"], self.expected)])

        assert self._handle
        await_job(Handle(self._handle.call(command, arguments, *buffers), borrowed=buffers), show).close()
        show()

    def power(self) -> Array:
        """Of the filtered data, shaped (spectrum, l)."""
        self._fill("data", "quadratic.power", {}, power := np.zeros(self._fiducial.cl.shape))
        return power

    def probe_bands(self, colours: IntArray) -> tuple[Array, Array]:
        """The products (spectrum, band, spectrum, l) and the traces (spectrum, l)."""
        traces = np.zeros(self._fiducial.cl.shape)
        products = np.zeros((len(traces), len(colours), *traces.shape))
        self._fill("Fisher matrix", "quadratic.bands", {"colours": colours.tolist()}, products, traces)
        return products, traces

    def probe_traces(self, first: int, count: int) -> Array:
        """Shaped (probe, 2, spectrum, band): the traces, and a control variate."""
        rows = np.zeros((count, 2, len(self._fiducial.cl), len(self._fiducial.edges) - 1))
        self._fill("noise bias", "quadratic.traces", {"first": first}, rows)
        return rows


@contextmanager
def solving(fiducial: Fiducial, seed: int, threads: int, progress: bool) -> Iterator[Solves]:
    workers = _workers(fiducial, threads)
    core = plan(replace(fiducial.model, prior="flat"), threads, single_to=int(fiducial.ell[-1])).handle
    options = {"seed": seed, "mostSteps": MOST_STEPS, "workers": workers, "threads": threads // workers}
    with (
        closing(core),
        closing(ProgressDisplay(progress, "solve")) as display,
        closing(Solves(core, options, display)) as solves,
    ):
        solves.move_to(fiducial)
        yield solves
