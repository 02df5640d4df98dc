"""The log posterior and its gradient, for people who bring their own sampler."""

from __future__ import annotations  # or help() would spell out each ArrayLike

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import choose_seed
from almanac._base.coefficients import mode_count
from almanac._base.machine import thread_count
from almanac._base.types import Array, ComplexArray, Pair
from almanac._core.core_model import core_model
from almanac._core.memory import check_memory
from almanac._inputs.model import Model, model_record
from almanac._native import Handle, call


class LogPosterior:
    """``value, gradient = LogPosterior(model)(point)``, up to a constant, for one application of H.

    A point is a vector of `size` unconstrained numbers in the paper's "cholesky" or "log" coordinates, scaled by the
    noise so that they do not depend on the data's units. The Jacobian is included. The map's coordinates come
    first; the last ``len(model.spectra) * len(model.ell)`` are the spectra's. A tail, an lmin and isotropic noise add
    hidden coordinates to both parts.
    """

    def __init__(self, model: Model, coordinates: str = "cholesky", *, threads: int | None = None) -> None:
        record = model_record(model)
        check_memory(record, 1)
        self._remake = partial(type(self), model, coordinates, threads=threads)
        self._model, threads = record, thread_count(threads)
        arguments = {"model": core_model(record, threads).handle.number, "coordinates": coordinates, "threads": threads}
        self._handle = Handle(call("density.new", arguments))
        self.size = record.core_components * mode_count(record.reach) + len(record.spectra) * (
            len(record.core_edges) - 1
        )

    def __reduce__(self) -> tuple[Callable[[], LogPosterior], tuple[()]]:
        """A copy plans for itself, in whichever process it is."""
        return self._remake, ()

    def _checked(self, point: ArrayLike) -> Array:
        values = np.require(point, np.float64, ["C", "A"])
        if values.shape != (self.size,):
            raise ValueError(f"the point has shape {values.shape}; give {self.size} values, as start() returns")
        return values

    def __call__(self, point: ArrayLike) -> tuple[float, Array]:
        gradient, potential = np.empty(self.size), np.empty(1)
        self._handle.call("density.evaluate", None, self._checked(point), gradient, potential)
        return -float(potential[0]), -gradient

    def start(self, seed: int | None = None) -> Array:
        """A dispersed starting point, drawn from the data's pseudo-spectra."""
        point = np.empty(self.size)
        self._handle.call("density.start", {"seed": choose_seed(seed)}, point)
        return point

    def decode(self, point: ArrayLike) -> tuple[dict[str, ComplexArray], dict[Pair, Array]]:
        """Each component's alm, and each spectrum's C_l at ``model.ell``, in the data's units."""
        model = self._model
        if model.zoom.is_patch:
            raise ValueError("a patch has no alm of the whole sky to decode; use almanac.sample, and its maps' image()")
        coefficients = np.empty(model.core_components * mode_count(model.reach))
        spectra = np.empty((len(model.spectra), len(model.core_edges) - 1))
        self._handle.call("density.decode", None, self._checked(point), coefficients, spectra)
        alm = dict(zip(model.components, model.shown_alm(coefficients), strict=True))
        return alm, dict(zip(model.spectra, spectra[:, model.shown], strict=True))
