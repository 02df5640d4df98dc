"""The spectra at which an estimate is made, and the bases that keep its algebra well conditioned."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from almanac._base.summary import listed
from almanac._base.types import Array, BoolArray, IntArray
from almanac._model.record import ModelRecord
from almanac._model.symmetric import Pairs
from almanac._model.theory import Theory, names_in, stack_for_fit

_ROUNDING = 1e-10  # of the total power; it lets a singular theory be factored


@dataclass(frozen=True, eq=False)
class Fiducial:
    """Its arrays run from l = 2 to the top of the last band, which may be a hidden one."""

    model: ModelRecord
    edges: IntArray
    cl: Array  # (spectrum, l)
    precision: str = "double"  # of H in the solves

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs.of(self.model.components, self.model.spectra)

    @cached_property
    def ell(self) -> IntArray:
        return np.arange(2, self.edges[-1])

    @property
    def top(self) -> int:
        return int(self.edges[-1]) - 1

    @cached_property
    def shown(self) -> slice:
        """The bands that are the model's own."""
        return slice(*np.searchsorted(self.edges, self.model.band_edges[[0, -1]]).tolist())

    @cached_property
    def hidden(self) -> BoolArray:
        return np.asarray((self.edges[:-1] < self.model.lmin) | (self.edges[:-1] > self.model.lmax))

    def price(self, cut: int) -> float:
        """About the cost of an application of H that is cut, over that of a whole one."""
        return float(((cut + 10) / (self.top + 10)) ** 2.1)

    @cached_property
    def shapes(self) -> Array:
        """(component, l). In the hidden bands it is 1/l, as the model's is, but they may have been merged."""
        return np.where(self.spread(self.hidden), 1 / self.ell, self.model.component_shapes[:, self.ell])

    @cached_property
    def spectrum_shapes(self) -> Array:
        return np.asarray(np.sqrt(self.shapes[self.pairs.rows] * self.shapes[self.pairs.columns]))

    def summed(self, values: Array) -> Array:
        """Over each band, along the last axis."""
        return np.add.reduceat(values, self.edges[:-1] - 2, axis=-1)

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """From bands to multipoles, along the first axis."""
        return np.repeat(values, np.diff(self.edges), axis=0)

    @cached_property
    def noise(self) -> Array:
        """(component, l)"""
        return np.array([self.model.noise_power(name)[self.ell] for name in self.model.components])

    @cached_property
    def total(self) -> Array:
        """C + N, shaped (l, n, n)."""
        return np.asarray(self.pairs.matrices(self.cl) + self.noise.T[:, None] * np.eye(len(self.noise)))

    @cached_property
    def variances(self) -> Array:
        """The diagonal of `total`, shaped (component, l)."""
        return np.asarray(np.einsum("lii->il", self.total))

    @cached_property
    def peaks(self) -> Array:
        """Each component's largest signal-to-noise of a multipole."""
        return np.asarray(np.max(self.variances / self.noise, axis=1) - 1)

    @cached_property
    def weights(self) -> Array:
        """What one mode tells of its band's auto-spectrum, over the most in that band. Shaped (component, l)."""
        ratio = self.shapes / self.variances
        return np.asarray((ratio / self.spread(np.maximum.reduceat(ratio, self.edges[:-1] - 2, axis=1).T).T) ** 2)

    @cached_property
    def bases(self) -> Array:
        """T, shaped (band, n, n), with T Tᵀ about the band's total power."""
        weights, deviations = self.weights * (2 * self.ell + 1), np.sqrt(self.variances.T)
        level = self.summed(weights * self.variances / self.shapes) / self.summed(weights)
        common = weights.mean(axis=0)
        correlation = self.summed((self.total / deviations[:, None] / deviations[..., None]).T * common)
        return np.asarray(np.sqrt(level.T)[..., None] * _root((correlation / self.summed(common)).T, 1))

    @cached_property
    def factors(self) -> list[Array]:
        """The core's L, V and U."""
        variances = self.variances.T[:, None]
        matrices = [_root(self.pairs.matrices(self.cl), variances), _root(self.total, variances)]
        return [self.pairs.spectra(m) for m in (*matrices, np.sqrt(self.shapes.T)[..., None] * self.spread(self.bases))]


def _root(matrices: Array, scale: Array | float) -> Array:
    return np.asarray(np.linalg.cholesky(matrices + _ROUNDING * scale * np.eye(matrices.shape[-1])))


def _extended(model: ModelRecord, theory: Theory, top: int) -> Array:
    """A theory need not cover the tail, whose bands are estimated whatever it says. It goes on as 1/l."""
    names_in(theory)
    ends = [model.zoom.within(np.size(theory[key]) - 1) for key in theory if {key, key[::-1]} & set(model.spectra)]
    end = max(min([top, *ends]), model.lmax)
    rows = stack_for_fit(theory, model.spectra, end, model.zoom)
    return np.hstack([rows[:, 2:], rows[:, -1:] * end / np.arange(end + 1, top + 1)])


def checked_fiducial(model: ModelRecord, edges: IntArray, theory: Theory) -> Fiducial:
    fiducial = Fiducial(model, edges, _extended(model, theory, int(edges[-1]) - 1))
    for pair, cl in zip(model.spectra, fiducial.cl, strict=True):
        if (bad := np.flatnonzero(~np.isfinite(cl) | ((cl < 0) & (pair[0] == pair[1])))).size:
            raise ValueError(
                f"the fiducial spectrum {pair} is {cl[bad[0]]:g} at l = {model.zoom.middle(int(bad[0]) + 2)}; give "
                "finite values, and auto-spectra that are not negative"
            )
    deviations = np.sqrt(fiducial.variances.T)
    scaled = fiducial.pairs.matrices(fiducial.cl) / deviations[:, None] / deviations[..., None]
    if (bad := fiducial.ell[np.linalg.eigvalsh(scaled)[:, 0] < -_ROUNDING / 2]).size:
        raise ValueError(
            f"the fiducial is not positive semi-definite at l = {listed(model.zoom.middle(bad).tolist())}: its "
            "cross-spectra are too large for its auto-spectra. Mend them, or scale the cross-spectra down a little"
        )
    return fiducial
