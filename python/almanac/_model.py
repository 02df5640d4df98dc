"""The statistical model: which fields the maps observe, and which spectra are free."""

from collections.abc import Iterable
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from almanac._bands import Propriety, band_shape_of, centres, choose_edges
from almanac._checks import finite_number, whole_number
from almanac._errors import warn
from almanac._fields import Field, fields_of, groups_of
from almanac._inputs.fits import common_frame
from almanac._inputs.maps import Map
from almanac._layout import mode_count
from almanac._machine import format_bytes
from almanac._summary import Rows, Summarised, counted, listed
from almanac._types import Array, Pair


def _checked_lmax(lmax: int | None, nside: int) -> int:
    lmax = 2 * nside if lmax is None else whole_number("lmax", lmax, 2)
    if lmax > 4 * nside:
        raise ValueError(f"lmax is {lmax}, above 4·nside = {4 * nside}; lower it, or use maps with finer pixels")
    if lmax > 3 * nside - 1:
        warn(
            f"lmax is {lmax}, above 3·nside − 1 = {3 * nside - 1}, so the top multipoles are not separately measured; "
            "keep them only to absorb power, or lower lmax"
        )
    return lmax


class Model(Summarised):
    """The joint posterior of the fields behind some maps, and of their spectra from l = 2 to `lmax`.

    Parameters
    ----------
    maps
        A `Map`, or several.
    lmax
        Inclusive. The default is twice the smallest nside.
    bands
        A width, or edges from 2 to ``lmax + 1``. By default single multipoles, merged where they have too few modes.
    band_shape
        Within a band l(l+1)C_l is constant ("dl"), or C_l is ("flat"), or C_l follows an array given from l = 0.
    cross
        "all" frees every cross-spectrum, "parity" keeps B uncorrelated with all but B, and "none" frees none.
    b_modes
        False fixes B to zero.
    q
        The prior on each band's matrix of spectra is |C|^q.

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
        band_shape: str | ArrayLike = "dl",
        cross: str = "all",
        b_modes: bool = True,
        q: float = 0.0,
    ) -> None:
        self.maps: tuple[Map, ...] = tuple(maps) if isinstance(maps, Iterable) else (maps,)
        if not self.maps or not all(isinstance(observed, Map) for observed in self.maps):
            kinds = listed([type(observed).__name__ for observed in self.maps]) or "nothing"
            raise TypeError(f"maps holds {kinds}; give one almanac.Map or a list of them")
        common_frame({f"map {i} ({observed._label})": observed._frame for i, observed in enumerate(self.maps)})
        self.lmax = _checked_lmax(lmax, min(observed.nside for observed in self.maps))
        self.cross, self.b_modes, self.q = cross, bool(b_modes), finite_number("q", q)
        if self.q <= -1:
            warn(
                f"q is {self.q:g}: for q ≤ -1 the posterior is improper at C = 0 wherever the data allow zero power, "
                "and chains sink towards it; use q > -1 unless every band is well detected"
            )
        self._fields = fields_of(self.maps, self.b_modes)
        self._groups = groups_of(self._fields, cross)
        self.components = tuple(name for field in self._fields for name in field.components)
        self.spectra: tuple[Pair, ...] = tuple(
            pair for group in self._groups for pair in combinations_with_replacement(group, 2)
        )
        f_sky = {name: field.f_sky for field in self._fields for name in field.components}
        rule = Propriety([(len(group), min(f_sky[name] for name in group)) for group in self._groups], self.q)
        self.band_edges = choose_edges(bands, self.lmax, rule)
        self._merged = bands is None and len(self.band_edges) < self.lmax
        self.ell = centres(self.band_edges)
        self._shape = band_shape_of(band_shape, self.band_edges)
        self._transfers = tuple(observed._transfer(self.lmax) for observed in self.maps)

    def _spectrum_index(self, pair: Pair) -> int:
        if not isinstance(pair, tuple) or len(pair) != 2 or any(name not in self.components for name in pair):
            raise KeyError(f"{pair!r} is not a pair of the components {listed(self.components)}")
        for ordered in pair, pair[::-1]:
            if ordered in self.spectra:
                return self.spectra.index(ordered)
        raise KeyError(f"the spectrum {pair!r} is fixed to zero by cross={self.cross!r}")

    def _field_of(self, component: str) -> Field:
        return next(field for field in self._fields if component in field.components)

    def _noise_power(self, component: str) -> Array:
        """Roughly, from l = 0: that of even noise with the kept pixels' mean weight."""
        precision = np.zeros(self.lmax + 1)
        for observed, transfer in zip(self.maps, self._transfers, strict=True):
            if observed in self._field_of(component).maps:
                weight = observed.inv_var.mean() / observed.f_sky
                precision += weight * observed.mask.size / (4 * np.pi) * transfer**2
        return 1 / precision

    def _memory(self, chains: int = 1) -> float:
        """Bytes for the shared tables and the chains' states; the factors count the core's arrays."""
        coefficients, reach = len(self.components) * mode_count(self.lmax), self.lmax + 1
        plans = {(m.nside, spin) for m in self.maps for spin in (0, m.spin)}
        shared = sum(110.0 * nside * (reach + nside) + (16 + 10 * spin) * reach**2 for nside, spin in plans)
        for observed in self.maps:
            templates = 4 * observed._dipole + len(observed.templates)
            shared += 8 * (1 + 2 * templates) * observed.data.size + 8 * templates * 2 * reach**2
            shared += observed.inv_var.size * (16 + 5 * reach / observed.nside)
        largest = max(m.data.size * (8 + 5.4 * reach / m.nside) for m in self.maps)
        pixels = sum(12 * field.nside**2 * len(field.outputs) for field in self._fields)
        each = 8 * (17 * coefficients + pixels + 45 * len(self.spectra) * reach) + largest
        return float(shared + 8 * coefficients + chains * each)

    def _summary(self) -> tuple[str, Rows]:
        widths = np.diff(self.band_edges)
        bands = f"{len(widths)}, from l = 2 to {self.lmax}"
        if self._merged:
            top = self.band_edges[1:][widths > 1].max()
            bands += f"; merged below l = {top}, where single multipoles have too few modes"
        elif widths.max() > 1:
            bands += f"; edges {listed(self.band_edges.tolist())}"
        spectral, spatial = len(self.spectra) * len(widths), len(self.components) * mode_count(self.lmax)
        return f"Model of {counted(len(self.maps), 'map')}", [
            ("components", listed(self.components)),
            ("f_sky", listed([f"{field.maps[0]._label} {field.f_sky:.3f}" for field in self._fields])),
            ("spectra", f"{len(self.spectra)} (cross={self.cross!r}), with the prior |C|^{self.q:g}"),
            ("bands", bands),
            ("parameters", f"{spatial + spectral:,}, of which {spectral:,} are band powers"),
            (
                "memory",
                f"about {format_bytes(self._memory(1))} for one chain, {format_bytes(self._memory(4))} for four",
            ),
        ]
