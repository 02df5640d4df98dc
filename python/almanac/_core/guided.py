"""A chain whose map the core moves, and whose spectra the caller does. Each phase of a step is an object."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from almanac._base.types import Array
from almanac._core.core_model import await_job
from almanac._native import Handle, call


def _made_by(job: Handle) -> Handle | None:
    await_job(job)
    number = call("job.take", {"handle": job.number})
    job.forget()
    return None if number is None else Handle(number)


class Phase:
    """While it lasts, something of the chain is held, and the caller tries spectra against that."""

    def __init__(self, handle: Handle) -> None:
        self._handle = handle

    def log_likelihood(self, spectra: Array) -> float:
        """Up to a constant of this phase. It is −∞ for spectra that are not positive semi-definite."""
        value = np.empty(1)
        self._handle.call("phase.likelihood", None, spectra, value)
        return float(value[0])

    def _end(self, command: str, spectra: Array) -> tuple[float, float]:
        values = np.empty(2)
        call(command, {"handle": self._handle.number}, spectra, values)
        self._handle.forget()
        return float(values[0]), float(values[1])


class Scaling(Phase):
    """The spectra take the hidden sky along. Its likelihood is a surrogate, so the end may undo the whole walk."""

    def end(self, spectra: Array) -> bool:
        """Whether the chain moved to these spectra."""
        taken, _ = self._end("scaling.end", spectra)
        return bool(taken)


class Marginal(Phase):
    """The auxiliary field is held, and the map is integrated out."""

    def end(self, spectra: Array) -> tuple[float, float]:
        """Move the map under these spectra. It returns χ² and the log density, without the spectra's prior."""
        return self._end("marginal.end", spectra)


class GuidedChain:
    def __init__(self, handle: Handle) -> None:
        self._handle = handle

    @classmethod
    def start(cls, options: Mapping[str, Any], spectra: Array) -> "GuidedChain | None":
        """None if the spectra are not positive semi-definite."""
        handle = _made_by(Handle(call("guided.new", options, spectra), borrowed=spectra))
        return cls(handle) if handle else None

    def state(self) -> dict[str, Array]:
        """What fixes every later step. It holds only between steps."""
        arrays = {name: np.empty(length) for name, length in sorted(self._handle.call("guided.lengths").items())}
        self._handle.call("guided.transfer", {"restore": False}, *arrays.values())
        return arrays

    def restore(self, state: Mapping[str, Array]) -> None:
        names = sorted(self._handle.call("guided.lengths"))
        self._handle.call("guided.transfer", {"restore": True}, *(state[name] for name in names))

    def scaling(self) -> Scaling | None:
        """The first phase of a step. Only some steps on a small footprint have it."""
        handle = _made_by(Handle(self._handle.call("guided.scaling"))) if self._handle.call("guided.scales") else None
        return Scaling(handle) if handle else None

    def marginal(self) -> Marginal:
        """The last phase of every step."""
        return Marginal(Handle(self._handle.call("guided.marginal")))
