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
_USUAL_SLOPE, _STEEPEST, _FLATTEST = -1.5, -3.0, -1.0
_SLOPE_SIGNAL = 0.3  # of the noise power; a fainter spectrum shows no slope


def _growing(top: int, growth: float) -> IntArray:
    """Edges from 0 to `top`, each about `growth` times the last, and at least 1 apart."""
    count = int(np.log(top) / np.log(growth)) + 2
    return np.unique(np.append(0, np.geomspace(1, top, count).round().astype(np.int64)))


def _variances(spectrum: Array, edges: IntArray) -> Array:
    """Σ (2l + 1) C_l/4π between the edges."""
    ell = np.arange(edges[-1])
    return np.add.reduceat((2 * ell + 1) * spectrum[: edges[-1]], edges[:-1]) / (4 * np.pi)


def _octave_slope(lower: float, upper: float) -> float:
    """d ln C / d ln l, from the mean powers at some l and at twice that."""
    if min(lower, upper) <= 0:
        return _STEEPEST
    return float(np.clip(np.log(upper / lower) / np.log(2), _STEEPEST, _FLATTEST))


def _continued(structure: Array) -> Array:
    """Any pattern of holes ends by falling as L⁻³, so it goes on with a slope halfway to that."""
    top = len(structure) - 1
    lower = float(np.mean(structure[top // 4 : top // 2 + 1]))
    upper = float(np.mean(structure[top // 2 :]))
    slope = _octave_slope(lower, upper)
    at_top = max(upper, 0.0) / np.mean((np.arange(top // 2, top + 1) / top) ** slope)
    beyond = np.arange(top + 1, _FARTHEST * top // 2)
    return np.append(structure, at_top * (beyond / top) ** ((slope - 3) / 2))


def _without_outline(structure: Array, reach: int) -> Array:
    """Long edges give A L⁻³. A is at most the least mean of L³ times the whole, over three octaves below the reach."""
    ell = np.arange(len(structure)) + 0.5
    octaves = [slice(reach // 2, reach), slice(reach // 4, reach // 2), slice(reach // 8, reach // 4)]
    amplitude = max(min(np.mean(structure[octave] * ell[octave] ** 3) for octave in octaves), 0)
    outline = np.minimum(amplitude / ell**3, np.maximum(structure, 0))
    return np.asarray(structure - outline)


def _share_below(end: int, ell: Array, step: Array) -> Array:
    """Of the directions in which a wavevector of length `step` takes one of length `ell` to below `end`."""
    cosine = (ell**2 + step**2 - end**2) / (2 * ell * step)
    return np.asarray(np.arccos(np.clip(cosine, -1, 1)) / np.pi)


def _scattered_below(structure: Array, sources: IntArray, ends: IntArray) -> Array:
    """Shaped (end, source bin): the pseudo-variance below each end, for a unit of variance in each bin."""
    edges = _growing(len(structure), _FINE_GROWTH)
    steps = np.sqrt((edges[:-1] + edges[1:]) ** 2 - 1.0) / 2 + 1e-9  # √(L(L + 1)), for a bin of one L
    step_variances = _variances(structure, edges)
    ell = (sources[:-1, None] + sources[1:, None]) / 2
    return np.array([_share_below(end, ell, steps) @ step_variances for end in ends])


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
        edges = _growing(len(self.signal), _FINE_GROWTH)
        sources = np.append(reach + 1, edges[edges > reach + 1])
        structure = self.structure if outline else _without_outline(self.structure, reach)
        (shares,) = _scattered_below(structure, sources, np.array([lmax + 1]))
        scattered = shares @ _variances(self.signal, sources)
        return max(float(scattered * 4 * np.pi / (lmax + 1) ** 2), 0.0)


def _hats(knots: Array, slope: float, reach: int) -> Array:
    """Shaped (knot, l): hats in ln l, on a power law that the last one carries on."""
    ell = np.arange(_FARTHEST * reach) + 0.5
    power_law = (ell / reach) ** slope
    return np.array([np.interp(np.log(ell), np.log(knots), heights) * power_law for heights in np.eye(len(knots))])


def _least_squares(design: Array, values: Array, errors: Array) -> Array:
    """Combinations that the footprint all but hides are left out."""
    whitened = design / errors[:, None]
    sizes = np.linalg.norm(whitened, axis=0)
    return np.asarray(np.linalg.lstsq(whitened / sizes, values / errors, rcond=1e-2)[0] / sizes)


def measure_power(pseudo: Array, weights: Array, scatter: float) -> PointPower:
    """`pseudo` runs to the reach and `weights` to twice that, and both are in units of Σw²/4π."""
    reach = len(pseudo) - 1
    structure = _continued(weights - 1)  # in these units the weights' shot noise is 1, and the data's is the scatter

    bins = _growing(reach + 1, _KNOT_GROWTH**0.5)
    measured = _variances(pseudo - scatter, bins)
    shot_noise = _variances(np.full(reach + 1, scatter), bins)
    errors = np.maximum(measured + shot_noise, shot_noise) / np.sqrt(np.diff(bins**2))

    sources = np.union1d(_growing(_FARTHEST * reach, _FINE_GROWTH), bins)
    coupling = np.diff(_scattered_below(structure, sources, bins), axis=0)  # shaped (bin, source)
    knots = _growing(reach + 1, _KNOT_GROWTH)[1:] / _KNOT_GROWTH**0.5

    def fitted(slope: float) -> Array:
        hats = _hats(knots, slope, reach)
        design = coupling @ np.array([_variances(hat, sources) for hat in hats]).T
        return _least_squares(design, measured, errors) @ hats

    signal = fitted(_USUAL_SLOPE)
    if measured[-4:].sum() > _SLOPE_SIGNAL * shot_noise[-4:].sum():
        signal = fitted(_octave_slope(signal[reach // 3 : reach // 2].mean(), signal[2 * reach // 3 : reach].mean()))
    signal[reach + 1 :] = np.maximum(signal[reach + 1 :], 0)
    return PointPower(signal, structure, scatter)
