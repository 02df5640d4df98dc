"""A field at any places, from its coefficients and with no pixels between.

Carried over the poles, a field of degree L is a Fourier series of that degree in both θ and φ. The core gives its
orders on L + 1 equidistant rings, an FFT along the meridians gives the series, and finufft sums it at the places.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.machine import require_memory, thread_count
from almanac._base.types import Array, ComplexArray
from almanac._catalogues.points.sums import oversampling
from almanac._maps.zoom import turned
from almanac._model.fields import Output
from almanac._native import Handle, call

_BYTES_OF_A_MODE = 250  # of (lmax + 1)², for the rings, the series and finufft's grid


@dataclass(frozen=True, eq=False)
class Places:
    """In degrees, and of one shape."""

    lon: Array
    lat: Array
    turn: Array | None = None  # of the basis of Q and U, in radians from e_θ towards e_φ


def _degrees(name: str, values: ArrayLike) -> Array:
    found = np.array(values.to_value("deg") if getattr(values, "unit", None) else values, np.float64)  # type: ignore[union-attr]
    if not np.isfinite(found).all():
        raise ValueError(f"{name} has {np.sum(~np.isfinite(found))} values that are not finite; leave those places out")
    return found


def checked_places(lon: ArrayLike, lat: ArrayLike) -> Places:
    lon, lat = _degrees("lon", lon), _degrees("lat", lat)
    try:
        lon, lat = np.broadcast_arrays(lon, lat)
    except ValueError:
        raise ValueError(f"lon has shape {lon.shape} and lat {lat.shape}; give one of each for every place") from None
    if np.any(np.abs(lat) > 90):
        worst = lat.flat[np.argmax(np.abs(lat))]
        raise ValueError(f"lat reaches {worst:g}, beyond a pole; give the longitudes first, and both in degrees")
    return Places(lon, lat)


class Evaluator:
    """It takes the alm of one of a field's outputs."""

    def __init__(self, places: Places, output: Output, lmax: int) -> None:
        import finufft

        require_memory(_BYTES_OF_A_MODE * (lmax + 1) ** 2, f"evaluating a map at lmax {lmax}", "use its HEALPix pixels")
        self._places, self._output, self._lmax, self._pairs = places, output, lmax, lmax // 2 + 1
        colatitudes = np.pi / 2 * (np.arange(self._pairs) + 0.5) / self._pairs
        rings = {"lmax": lmax, "spin": output.spin, "colatitudes": colatitudes.tolist(), "threads": thread_count(None)}
        self._rings = Handle(call("rings.new", rings))
        theta, phi = np.radians(90 - places.lat).ravel(), np.radians(places.lon % 360).ravel()
        finer = oversampling(lmax)
        accuracy = {"eps": 1e-12 if finer == 2 else 1e-9, "upsampfac": finer}
        self._plan = finufft.Plan(2, (4 * self._pairs, lmax + 1), isign=1, nthreads=1, **accuracy)
        self._plan.setpts(theta - colatitudes[0], phi)  # the FFT's origin is the first ring
        self._to_order_zero = np.exp(1j * ((lmax + 1) // 2) * phi)  # finufft's orders are centred on zero

    def _summed(self, phases: ComplexArray) -> Array:
        """`phases` is shaped (ring pair, even or odd, m)."""
        from scipy import fft

        even, odd = phases[:, 0], phases[:, 1]
        meridian = np.concatenate([even + odd, (even - odd)[::-1]])
        circle = np.concatenate([meridian, meridian[::-1] * (-1) ** np.arange(self._lmax + 1)])
        series = fft.fftshift(fft.fft(circle, axis=0, norm="forward", overwrite_x=True), axes=0)
        values = self._plan.execute(series) * self._to_order_zero
        return np.asarray(2 * values.real.reshape(self._places.lon.shape))

    def __call__(self, alm: ComplexArray) -> Array:
        if not self._places.lon.size:
            return np.zeros(self._places.lon.shape)
        phases = np.empty((len(alm), self._pairs, 2, self._lmax + 1), complex)
        self._rings.call("rings.synthesis", None, phases.view(np.float64), alm.view(np.float64))
        row, turn = self._output.row, self._places.turn
        if turn is None or not self._output.spin:
            return self._summed(phases[row])
        return np.array(turned(np.array([self._summed(own) for own in phases]), turn)[row])
