"""A map, described once: all that a model, the core and a store ask of one, whether of pixels or of points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from almanac._base.summary import Rows, counted, listed
from almanac._base.types import Array
from almanac._maps.beam import Beam, gaussian_beam, pixel_window
from almanac._maps.faults import Faults
from almanac._maps.grid import Grid
from almanac._maps.repeats import Sketch
from almanac._maps.templates import TemplateFit, TemplateName
from almanac._maps.zoom import WHOLE_SKY, Zoom

_FAINTEST = 1e-4  # of a beam above lmax, as a fraction of its value there
_FILTERED = 1e-6  # stands for zero below lmin. The free power there then rises to take up what a filter left.


@dataclass(frozen=True)
class FarPower:
    """What the power beyond a model's reach does to a map, and what noise in its weights makes of the power within."""

    leak: float = 0.0  # the variance that it adds to the noise of each pixel or point
    excess: float = 0.0  # what it adds to χ², beyond that
    gain: float = 1.0  # on the signal, as a beam's


@dataclass(frozen=True)
class Residual:
    """What all the multipoles up to some reach leave of a map, besides its noise."""

    variance: float = 0.0  # of a pixel, if the power beyond the reach went on below it as white noise
    unfitted: float = 0.0  # the fraction of the map's values that those multipoles cannot fit
    excess: float = 0.0  # χ² for each value
    leaked: float = 0.0  # what holes scatter to below lmax, over the noise


@dataclass(frozen=True, eq=False, kw_only=True)
class MapRecord(ABC):
    """A `leak` is a white variance that is added to the noise of each pixel or point."""

    # Of what is stored: the parts that change with the order of rows or with the BLAS, and by how much the rest may.
    ILL_CONDITIONED: ClassVar[tuple[str, ...]] = ()
    ROUNDING: ClassVar[float] = 1e-9

    name: str | None
    beam: Beam
    dipole: bool  # the monopole and dipole are marginalised
    shear: bool
    template_names: tuple[TemplateName, ...] = ()  # not of the monopole and dipole
    frame: str | None = None
    unit: Any = None  # astropy's, after any scaling
    noise_cl: Array | None = None  # (1, l) or (2, l), for E and B: isotropic noise, from l = 0
    from_catalogue: bool = False
    sketch: Sketch | None = None  # of that catalogue; stores do not keep it
    measured_noise: bool = False  # from the data, so that other data of the same survey give somewhat other weights
    rows_mark: float | None = None  # it tells apart catalogues whose positions or weights differ
    faults: Faults = ()
    zoom: Zoom = WHOLE_SKY

    @property
    def label(self) -> str:
        return self.name or ("P" if self.spin else "T")

    @property
    def marginalised(self) -> str:
        """In words."""
        parts = ["monopole and dipole"] if self.dipole else []
        if self.template_names:
            names = [name for name in self.template_names if isinstance(name, str)]
            parts.append(counted(len(self.template_names), "template") + (f" ({listed(names)})" if names else ""))
        return ", ".join(parts) or "nothing"

    @abstractmethod
    def summary(self) -> tuple[str, Rows]: ...

    # Its place on the sky, and its resolution

    @property
    @abstractmethod
    def view(self) -> Grid:
        """Pixels that show its footprint and depth, and can be plotted. The likelihood is never taken from these."""

    @property
    @abstractmethod
    def view_lmax(self) -> int:
        """Up to which the view's data can be trusted."""

    @property
    def spin(self) -> int:
        return self.view.spin

    @property
    def f_sky(self) -> float:
        """Of the view. That blurs a small field of points, but so do the multipoles that it serves."""
        return float(self.view.mask.mean())

    @property
    @abstractmethod
    def area(self) -> float:
        """The share of the sky that was observed."""

    @property
    def true_area(self) -> float:
        """The same, before any magnification."""
        return self.area / self.zoom.factor**2

    @property
    @abstractmethod
    def count(self) -> int:
        """Of the pixels or points that were kept."""

    @property
    @abstractmethod
    def resolution(self) -> str:
        """In words."""

    @property
    @abstractmethod
    def aliasing_nside(self) -> int | None:
        """That of the lattice that it lies on, if any."""

    @property
    @abstractmethod
    def shown_nside(self) -> int:
        """That of its posterior maps."""

    @property
    @abstractmethod
    def usual_lmax(self) -> int: ...

    @abstractmethod
    def check_lmax(self, lmax: int) -> None: ...

    # Its weights

    @property
    @abstractmethod
    def total_weight(self) -> float: ...

    @property
    @abstractmethod
    def typical_variance(self) -> float:
        """Of the noise in one value."""

    @property
    def poisson_variance(self) -> float:
        """What counting adds to the variance of χ²."""
        return 0.0

    def check_weights(self, lmin: int, lmax: int) -> None:  # noqa: B027
        """Warn if they would make the errors of these multipoles wrong."""

    @abstractmethod
    def diagonal_weights(self, leak: float) -> Array:
        """In the view's pixels, shaped as its `inv_var`."""

    @abstractmethod
    def weights(self, leak: float = 0.0) -> Array:
        """Those, with any QU entries, as the core takes them."""

    # Its b and templates

    @property
    @abstractmethod
    def template_span(self) -> NDArray[np.inexact]:
        """Rows whose span tells one set of templates from another."""

    @abstractmethod
    def template_fit(self, leak: float) -> TemplateFit | None:
        """Only if it has `template_names`. None if it is from a store that did not keep that."""

    @property
    @abstractmethod
    def template_rows(self) -> NDArray[np.inexact]:
        """One for each name, by which a template is known in another map of the same survey."""

    @abstractmethod
    def core_data(self, like: Self, reach: int, leak: float) -> Array:
        """With the weights of a map that differs from it only in their scale."""

    @abstractmethod
    def core_templates(self, reach: int, leak: float) -> Array: ...

    @abstractmethod
    def core_rings(self, leak: float) -> tuple[dict[str, Any] | None, Array]:
        """The rings on which H acts, and the weights' sums there, unless those are the view's."""

    @abstractmethod
    def outline(self) -> dict[str, int]:
        """The sizes that its memory in the core depends on."""

    # Its power beyond a model's reach

    @abstractmethod
    def reaches(self, lmax: int) -> range:
        """At which a tail may end."""

    def short_reach(self, lmax: int) -> int | None:
        """One below those, if that is known to be enough."""
        return None

    @abstractmethod
    def residual(self, lmax: int, reach: int) -> Residual: ...

    @abstractmethod
    def far_power(self, lmax: int, reach: int, residual: Residual) -> FarPower: ...

    @abstractmethod
    def far_noise(self, reach: int) -> FarPower:
        """Of its isotropic noise alone, for a model with no tail."""

    @abstractmethod
    def folded_power(self, lmax: int, reach: int) -> Array:
        """What aliasing adds to its own spectrum, from l = 0 to lmax."""

    # What a store keeps, besides the view and the fields above

    @abstractmethod
    def stored_arrays(self) -> dict[str, Array]: ...

    @abstractmethod
    def stored_entries(self) -> dict[str, Any]: ...

    @property
    def store_fault(self) -> str | None:
        """Why the same input may no longer give this map, if it came from a store."""
        return None

    # Its beam and isotropic noise

    def noise_spectra(self, lmax: int) -> Array:
        """`noise_cl` from l = 0 to lmax, and zero beyond its end. It has no rows if the map has none."""
        given = np.zeros((0, 0)) if self.noise_cl is None else self.noise_cl[:, : lmax + 1]
        return np.pad(given, ((0, 0), (0, lmax + 1 - given.shape[1])))

    def transfer_beyond(self, lmax: int, reach: int, lmin: int = 2) -> Array:
        """`transfer`, carried on to `reach`. Where the beam ends or all but vanishes, it keeps its last value."""
        own, end = self.transfer(lmax, lmin), reach if self.beam.table is None else min(reach, len(self.beam.table) - 1)
        further = self._smoothing(end)[lmax + 1 :] if end > lmax else own[:0]
        usable = np.logical_and.accumulate(np.isfinite(further) & (further > _FAINTEST * own[-1]))
        joined = np.concatenate([own, further[usable]])
        return np.pad(joined, (0, reach + 1 - len(joined)), "edge")

    def _smoothing(self, lmax: int) -> Array:
        beam = self.beam
        product = (
            gaussian_beam(beam.fwhm_arcmin, lmax, self.spin) if beam.table is None else beam.table[: lmax + 1].copy()
        )
        if beam.pixwin:
            product *= pixel_window(self.view.nside, lmax, self.spin)
        if beam.sampled_at:
            product[2:] /= pixel_window(beam.sampled_at, lmax, self.spin)[2:]
        return product

    def transfer(self, lmax: int, lmin: int = 2) -> Array:
        """Beam times pixel window from l = 0, with ones below l = 2. Below lmin a filter may have made it zero."""
        zoom = self.zoom
        if self.beam.table is not None and len(self.beam.table) <= lmax:
            raise ValueError(
                f"the beam of {self.label} ends at l = {zoom.last(len(self.beam.table) - 1)}, below lmax = "
                f"{zoom.last(lmax)}; give a longer beam, or lower lmax"
            )
        transfer = self._smoothing(lmax)
        transfer[:2] = 1
        bad = lmin + np.flatnonzero(~((transfer > 1e-100) & np.isfinite(transfer))[lmin:])
        if bad.size and bad[-1] == lmin + bad.size - 1 < lmax and not transfer[bad].any():
            first = zoom.first(int(bad[-1]) + 1)
            raise ValueError(
                f"the beam of {self.label} is 0 below l = {first}, as if a filter had removed those multipoles; "
                f"give the Model lmin={first} or more"
            )
        if bad.size:
            first, value = zoom.first(int(bad[0])), transfer[bad[0]] / zoom.factor
            raise ValueError(
                f"the beam of {self.label} is {value:g} at l = {first}, and must be positive up to "
                f"lmax = {zoom.last(lmax)}; set lmax below {first}, or mend the beam"
            )
        transfer[2:lmin] = np.maximum(np.nan_to_num(transfer[2:lmin], posinf=0), _FILTERED * transfer[lmin])
        return transfer
