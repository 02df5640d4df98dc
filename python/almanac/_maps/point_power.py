"""A rough spectrum of the signal at points, to split their scatter into what the model holds and what acts as noise.

Without each point's product with itself, the pseudo-spectrum of the data is the signal's, convolved with that of the
weights (Wolz, Alonso & Nicola 2024, arXiv:2407.21013). On a flat sky, the weights' multipole L takes the share
arccos((l² + L² − e²)/2lL)/π of the power at l to below the multipole e. Both spectra go on as power laws beyond the
sums.
"""

from dataclasses import dataclass

import numpy as np

from almanac._base.types import Array, IntArray

_FARTHEST = 16  # times the reach
_FINE_GROWTH, _KNOT_GROWTH = 1.02, 1.25
_USUAL_SLOPE, _SLOPES = -1.5, (-3.0, -1.0)
_SLOPE_SIGNAL = 0.3  # of the noise power; a fainter spectrum shows no slope


def _growing(top: int, growth: float) -> IntArray:
    """Edges from 0 to `top`, at least 1 apart."""
    return np.unique(np.append(0, np.geomspace(1, top, int(np.log(top) / np.log(growth)) + 2).round().astype(np.int64)))


def _variances(spectrum: Array, edges: IntArray) -> Array:
    """Σ (2l + 1) C_l/4π between the edges."""
    return np.add.reduceat((2 * np.arange(edges[-1]) + 1) * spectrum[: edges[-1]], edges[:-1]) / (4 * np.pi)


def _slope(lower: float, upper: float, factor: float) -> float:
    """Between two mean powers, whose multipoles differ by a factor."""
    return float(np.clip(np.log(upper / lower) / np.log(factor), *_SLOPES)) if min(lower, upper) > 0 else _SLOPES[0]


def _continued(structure: Array) -> Array:
    """Any pattern of holes ends by falling as L⁻³, so it goes on with a slope halfway to that."""
    top = len(structure) - 1
    lower, upper = (float(np.mean(structure[top // parts : 2 * top // parts + 1])) for parts in (4, 2))
    slope, ratio = _slope(lower, upper, 2), np.arange(top + 1, _FARTHEST * top // 2) / top
    at_top = max(upper, 0.0) / np.mean((np.arange(top // 2, top + 1) / top) ** slope)
    return np.append(structure, at_top * ratio ** ((slope - 3) / 2))


def _without_outline(structure: Array, reach: int) -> Array:
    """The spectrum of long edges falls as L⁻³, and is at most the least of octaves in L³ times the whole."""
    ell = np.arange(len(structure)) + 0.5
    octaves = [slice(reach >> halvings, reach >> halvings - 1) for halvings in (1, 2, 3)]
    outline = max(min(np.mean(structure[part] * ell[part] ** 3) for part in octaves), 0)
    return np.asarray(structure - np.minimum(outline / ell**3, np.maximum(structure, 0)))


def _scattered_below(structure: Array, sources: IntArray, ends: IntArray) -> Array:
    """Shaped (end, source bin): the pseudo-variance below each end, for a unit of variance in each bin."""
    edges = _growing(len(structure), _FINE_GROWTH)
    steps = np.sqrt((edges[:-1] + edges[1:]) ** 2 - 1.0) / 2 + 1e-9
    ell, kernel = (sources[:-1, None] + sources[1:, None]) / 2, _variances(structure, edges)
    shares = (np.arccos(np.clip((ell**2 + steps**2 - end**2) / (2 * ell * steps), -1, 1)) / np.pi for end in ends)
    return np.array([share @ kernel for share in shares])


@dataclass(frozen=True, eq=False)
class PointPower:
    """Both spectra run from l = 0 to far beyond the reach."""

    signal: Array  # as the points see it, beam included, and averaged over E and B
    structure: Array  # the weights' spectrum less its shot noise, over Σw²/4π
    scatter: float  # Σw²d²/Σw², for one component

    def variance_below(self, reach: int) -> float:
        return float(_variances(self.signal, np.array([0, reach + 1]))[0])

    def variance_beyond(self, reach: int) -> float:
        return float(_variances(self.signal, np.array([reach + 1, len(self.signal)]))[0])

    def leak(self, lmax: int, reach: int, *, outline: bool = False) -> float:
        """The noise variance that adds as much up to lmax as holes and uneven weights scatter from beyond the reach.

        By default, what the footprint's outline scatters is left out. That is slight beside the noise unless the signal
        is strong, and then it lies in modes that the signal below the reach explains.
        """
        sources = np.append(reach + 1, (edges := _growing(len(self.signal), _FINE_GROWTH))[edges > reach + 1])
        structure = self.structure if outline else _without_outline(self.structure, reach)
        scattered = _scattered_below(structure, sources, np.array([lmax + 1]))[0]
        return max(float(scattered @ _variances(self.signal, sources) * 4 * np.pi / (lmax + 1) ** 2), 0.0)


def _templates(knots: Array, slope: float, reach: int) -> Array:
    """Shaped (knot, l): hats in ln l, on a power law that the last one carries on."""
    ell = np.arange(_FARTHEST * reach) + 0.5
    return np.array([np.interp(np.log(ell), np.log(knots), row) * (ell / reach) ** slope for row in np.eye(len(knots))])


def measure_power(pseudo: Array, weights: Array, scatter: float) -> PointPower:
    """`pseudo` runs to the reach and `weights` to twice that, and both are in units of Σw²/4π."""
    reach, structure = len(pseudo) - 1, _continued(weights - 1)
    edges = _growing(reach + 1, _KNOT_GROWTH**0.5)
    sources = np.union1d(_growing(_FARTHEST * reach, _FINE_GROWTH), edges)
    response = np.diff(_scattered_below(structure, sources, edges), axis=0)
    measured, noise = _variances(pseudo - scatter, edges), _variances(np.full(reach + 1, scatter), edges)
    errors = np.maximum(measured + noise, noise) / np.sqrt(np.diff(edges**2))
    knots, slope = _growing(reach + 1, _KNOT_GROWTH)[1:] / _KNOT_GROWTH**0.5, _USUAL_SLOPE
    for _ in range(2):
        templates = _templates(knots, slope, reach)
        design = response @ np.array([_variances(template, sources) for template in templates]).T / errors[:, None]
        sizes = np.linalg.norm(design, axis=0)
        signal = np.linalg.lstsq(design / sizes, measured / errors, rcond=1e-2)[0] / sizes @ templates
        if measured[-4:].sum() > _SLOPE_SIGNAL * noise[-4:].sum():
            slope = _slope(signal[reach // 3 : reach // 2].mean(), signal[2 * reach // 3 : reach].mean(), 2)
    return PointPower(np.append(signal[: reach + 1], np.maximum(signal[reach + 1 :], 0)), structure, scatter)
