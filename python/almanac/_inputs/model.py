"""The statistical model: which fields the maps observe, and which spectra are free."""

from __future__ import annotations  # or help() would spell out each ArrayLike

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.coefficients import mode_count
from almanac._base.facade import Facade, facade_over, record_of
from almanac._base.machine import format_bytes
from almanac._base.summary import Rows, Summarised, counted, listed, percent
from almanac._base.types import IntArray, Pair
from almanac._core.memory import run_need
from almanac._inputs.map import Map
from almanac._maps.record import MapRecord
from almanac._model.describe import describe_model
from almanac._model.magnification import described_patch
from almanac._model.record import ModelRecord
from almanac._model.theory import Theory


class Model(Facade[ModelRecord], Summarised):
    """The joint posterior of the fields behind some maps, and of their spectra from `lmin` to `lmax`.

    Parameters
    ----------
    maps
        A `Map`, or several.
    lmax
        Inclusive. The default is twice the smallest nside, or the lmax of maps of points if that is less.
    bands
        A width, or edges from `lmin` to ``lmax + 1``. By default single multipoles, merged where they have too few
        modes.
    band_shape
        Within a band l(l+1)C_l is constant ("dl"), or C_l is ("flat"), or C_l follows an array given from l = 0.
        A theory's dictionary gives each field the shape of its own auto-spectrum. B then takes that of its E, and a
        cross-spectrum the geometric mean of its two fields'.
    cross
        "all" frees every cross-spectrum, "parity" keeps B uncorrelated with all but B, and "none" frees none.
    b_modes
        False fixes B to zero.
    q
        The prior on each band's matrix of spectra is |C|^q.
    tail
        Account for the power above `lmax`, which any real sky has, by bands that results do not show. None does so if
        a map was made from a catalogue, or is of points.
    prior
        "matching" multiplies the prior by |C + N|^(−n), for n correlated components with noise power N. That removes
        the lift which "flat" gives to auto-spectra.
    lmin
        Lower multipoles are marginalised, by bands that results and maps do not show. A beam may be zero there.
        In a `Patch` it is at least 8 times the zoom, and it and all edges move to multiples of the zoom.

    Attributes
    ----------
    components, spectra
        The names of the components, and the pairs of them whose spectra are free.
    ell, band_edges
        Each band's central multipole, and the edges, of which the upper is excluded.
    """

    def __init__(
        self,
        maps: Map | Iterable[Map],
        *,
        lmax: int | None = None,
        bands: int | ArrayLike | None = None,
        band_shape: str | ArrayLike | Theory = "dl",
        cross: str = "all",
        b_modes: bool = True,
        q: float = 0.0,
        tail: bool | None = None,
        prior: str = "flat",
        lmin: int = 2,
    ) -> None:
        self.maps = tuple(maps) if isinstance(maps, Iterable) else (maps,)
        self._record = describe_model(
            map_records(self.maps),
            lmin=lmin,
            lmax=lmax,
            bands=bands,
            band_shape=band_shape,
            cross=cross,
            b_modes=bool(b_modes),
            q=q,
            tail=tail,
            prior=prior,
        )

    @cached_property
    def maps(self) -> tuple[Map, ...]:
        """Those that were given or, for a model from a store, their stored form."""
        return tuple(facade_over(Map, observed) for observed in self._record.maps)

    @property
    def components(self) -> tuple[str, ...]:
        return self._record.components

    @property
    def spectra(self) -> tuple[Pair, ...]:
        return self._record.spectra

    @property
    def lmin(self) -> int:
        return self._record.true_lmin

    @property
    def lmax(self) -> int:
        return self._record.true_lmax

    @property
    def ell(self) -> IntArray:
        return self._record.true_ell

    @property
    def band_edges(self) -> IntArray:
        return self._record.true_edges

    @property
    def cross(self) -> str:
        return self._record.cross

    @property
    def b_modes(self) -> bool:
        return self._record.b_modes

    @property
    def q(self) -> float:
        return self._record.q

    @property
    def tail(self) -> bool:
        return self._record.tail

    @property
    def prior(self) -> str:
        return self._record.prior

    def _summary(self) -> tuple[str, Rows]:
        record = self._record
        widths, zoom = np.diff(record.band_edges), record.zoom
        bands = f"{len(widths)}, from l = {self.lmin} to {self.lmax}"
        if record.merged:
            top = self.band_edges[1:][widths > 1].max()
            bands += f"; merged below l = {top}, where single multipoles have too few modes"
        elif widths.max() > 1 or zoom.is_patch:
            bands += f"; edges {listed(self.band_edges.tolist())}"
        spectral, spatial = len(self.spectra) * len(widths), len(self.components) * mode_count(record.lmax)
        prior = f"|C|^{self.q:g}" + " |C + N|^-n" * (self.prior == "matching")
        reach = zoom.last(record.reach)
        tail = [("tail", f"{counted(len(record.tail_edges), 'hidden band')}, up to l = {reach}")] * self.tail
        low = [("below lmin", counted(len(record.low_edges), "hidden band"))] * (self.lmin > 2)
        return f"Model of {counted(len(self.maps), 'map')}", [
            ("components", listed(self.components)),
            ("f_sky", listed([f"{field.maps[0].label} {field.area / zoom.factor**2:.3g}" for field in record.fields])),
            *described_patch(record),
            ("spectra", f"{len(self.spectra)} (cross={self.cross!r}), with the prior {prior}"),
            ("bands", bands),
            *_shapes(record),
            *low,
            *tail,
            *_added_noise(record),
            ("parameters", f"{spatial + spectral:,}, of which {spectral:,} are band powers"),
            *_memory(record),
        ]


def _memory(model: ModelRecord) -> Rows:
    try:
        need = run_need(model)
    except (ImportError, OSError):  # a stored run can be read where the core cannot run
        return []
    return [("memory", f"about {format_bytes(need.total(1))} for one chain, {format_bytes(need.total(4))} for four")]


def _shapes(model: ModelRecord) -> Rows:
    if model.has_one_shape:
        return []
    return [("band_shape", "each field's own, with E's for B, and the geometric mean for a cross-spectrum")]


def _added_noise(model: ModelRecord) -> Rows:
    """Of the maps whose noise was stated."""
    added = [
        f"{observed.label} {percent(leak / observed.typical_variance)}"
        for number, observed in enumerate(model.maps)
        if not observed.measured_noise and (leak := model.far_power(number).leak) > 0
    ]
    reach = model.zoom.last(model.reach)
    return [("noise added", f"for the power above l = {reach}, in variance: {listed(added)}")] if added else []


def map_records(maps: Map | Iterable[Map]) -> tuple[MapRecord, ...]:
    given = tuple(maps) if isinstance(maps, Iterable) else (maps,)
    if not given or not all(isinstance(observed, Map) for observed in given):
        kinds = listed([type(observed).__name__ for observed in given]) or "nothing"
        raise TypeError(f"maps holds {kinds}; give one almanac.Map or a list of them")
    return tuple(map(record_of, given))


def model_record(model: object) -> ModelRecord:
    if not isinstance(model, Model):
        raise TypeError(f"model is a {type(model).__name__}; wrap your maps first: almanac.Model(maps)")
    return record_of(model)
