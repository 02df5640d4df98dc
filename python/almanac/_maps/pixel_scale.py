"""The power that a map shows at the scale of its pixels, and how much of it they fold onto lower multipoles.

Within each of HEALPix's twelve faces the pixels are a lattice. Its n-th differences along both axes have the response
(sin(kx/2) sin(ky/2))²ⁿ, which peaks at l = 4.3·nside. They are taken where all their pixels are kept, so no mask leaks
into them. On a flat, square lattice of reciprocal vectors G, a pixel's wavenumber k then holds Σ P(k + G), where P is
the spectrum times the beam and the pixel's own window. P is taken as a power law, scaled to those differences.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from almanac._base.types import Array, BoolArray
from almanac._maps.grid import Grid
from almanac._maps.record import MapRecord
from almanac._maps.templates import TemplateRemover

_ORDERS = 6, 4, 2, 1  # the highest is taken that has enough places
_ENOUGH_PLACES = 0.15  # of the kept pixels
_PLENTY_OF_PLACES = 2**21  # beyond this they are spaced out, as neighbours say much the same
_SIGNIFICANT = 3  # standard errors
_LEAST_KEPT = 0.68  # of the amplitude at half the order: l⁻³ keeps more, and a sky that ends at 3·nside less
_SLOPE = -1.5  # from −1 to −2.5 the answer changes by a fifth
_IMAGES = 2 * np.pi * np.array([(x, y) for x in range(-3, 4) for y in range(-3, 4)])
_NEGLIGIBLE = 1e-3  # of the power at the pixel scale; a beam that folds less spares the measurement


@dataclass(frozen=True)
class _Excess:
    """The power law that would give a map's differences, less those of its noise."""

    amplitude: float
    error: float


def _far_from_seams(nside: int, face: int, order: int, stride: int) -> BoolArray:
    """The lattice bends where the polar caps begin, and is singular at the poles."""
    places = np.arange(0, nside - order, stride) + order / 2
    height = (places[:, None] + places - (nside - 1)) * (1 if face < 4 else -1)
    return np.asarray((4 <= face < 8) | ((abs(height) > order) & (height < nside - 3 * order)))


def _taps(order: int) -> Array:
    """White noise keeps its variance."""
    signed = np.array([(-1) ** i * math.comb(order, i) for i in range(order + 1)])
    return np.asarray(signed / np.linalg.norm(signed))


def _filtered(values: Array, taps: Array, stride: int) -> Array:
    """Along the last two axes, where the whole kernel fits."""
    for _ in range(2):
        length = values.shape[-1] + 1 - len(taps)
        values = np.swapaxes(sum(tap * values[..., i : i + length : stride] for i, tap in enumerate(taps)), -1, -2)
    return values


def _differences(grid: Grid, data: Array, order: int, stride: int) -> Iterator[tuple[Array, Array]]:
    """Face by face, their squares and their noise variances."""
    import healpy as hp

    nside, variances, taps = grid.nside, np.atleast_2d(grid.variances()), _taps(order)
    for face in range(12):
        pixels = hp.xyf2pix(nside, *np.indices((nside, nside)), face)
        if (kept := grid.mask[pixels]).any():
            whole = (_filtered(1.0 * ~kept, taps**2, stride) == 0) & _far_from_seams(nside, face, order, stride)
            squares = _filtered(data[:, pixels], taps, stride)[:, whole] ** 2
            yield squares, np.broadcast_to(_filtered(variances[:, pixels], taps**2, stride)[:, whole], squares.shape)


def _without_templates(grid: Grid) -> Array:
    if not len(grid.templates):
        return np.atleast_2d(grid.data)
    root = np.sqrt(grid.inv_var)
    return np.atleast_2d(TemplateRemover(grid, root)(root * grid.data) / np.where(grid.mask, root, 1))


def _isotropic_variance(observed: MapRecord) -> float:
    """Its spectrum is taken to go on as it ends, if that is near the pixel scale."""
    if observed.noise_cl is None or observed.noise_cl.shape[1] < 2.5 * observed.view.nside:
        return 0.0
    top = observed.noise_cl[:, int(2.4 * observed.view.nside) : 4 * observed.view.nside]
    return float(top.mean() * observed.view.mask.size / (4 * np.pi))


def _excess(observed: MapRecord, data: Array, order: int) -> _Excess | None:
    """None if the mask leaves too few places."""
    stride = max(math.isqrt(observed.count // _PLENTY_OF_PLACES), 1)
    squares, noise = (np.hstack(parts) for parts in zip(*_differences(observed.view, data, order, stride), strict=True))
    if squares.shape[1] * stride**2 < _ENOUGH_PLACES * observed.count:
        return None
    noise, variance = noise + _isotropic_variance(observed), 0.0
    for _ in range(2):
        weights = (noise.min() / (noise + max(variance, 0))) ** 2
        variance = float(np.average(squares - noise, weights=weights))
    correlations = np.correlate(_taps(order), _taps(order), "full")[order % stride :: stride]
    correlated = np.sum(correlations**2) ** 2  # Σ ρ² over the lags along both axes
    error = noise.min() * np.sqrt(2 * correlated / np.sum((noise.min() / noise) ** 2))
    unit = 4 * np.pi / observed.view.mask.size / _power_in_differences(observed, order)
    return _Excess(variance * unit, error * unit)


def _amplitude(observed: MapRecord) -> float:
    """Of the power law. Zero if it is not significant, or if the sky ends below the pixel scale, as simulations do."""
    data = _without_templates(observed.view)
    for order in (order for order in _ORDERS if order < observed.view.nside):
        if not (excess := _excess(observed, data, order)):
            continue
        if order > 1:
            broader = _excess(observed, data, order // 2) or excess
            goes_on = excess.amplitude > _LEAST_KEPT * broader.amplitude
        else:
            goes_on = observed.from_catalogue or observed.beam.pixwin
        return excess.amplitude if goes_on and excess.amplitude > _SIGNIFICANT * excess.error else 0.0
    return 0.0


def _images(observed: MapRecord, k: Array) -> tuple[Array, Array]:
    """P(k + G) and its multipole, shaped (..., G), for wavenumbers (..., 2) in radians a pixel."""
    q, beam = k[..., None, :] + _IMAGES, observed.beam
    ell = np.hypot(q[..., 0], q[..., 1]) * np.sqrt(observed.view.mask.size / (4 * np.pi))
    averaged = beam.pixwin or beam.table is not None or observed.from_catalogue  # a table may hold the window
    window = np.prod(np.sinc(q / (2 * np.pi)), axis=-1) if averaged else 1
    return (ell / observed.view.nside) ** _SLOPE * (window * beam.continued(ell)) ** 2, ell


def _power_in_differences(observed: MapRecord, order: int) -> float:
    k = np.pi * (np.indices((24, 24)).T + 0.5) / 24
    response = np.prod(np.sin(k / 2), axis=-1) ** (2 * order)
    return float(np.average(_images(observed, k)[0].sum(axis=-1), weights=response))


def folded_power(observed: MapRecord, lmax: int, reach: int) -> Array:
    """What the multipoles above `reach` add to the map's own spectrum, from l = 0 to lmax. E and B get half each."""
    ell, angles = np.linspace(1, lmax, 40), np.pi * (np.arange(8) + 0.5) / 32
    area = 4 * np.pi / observed.view.mask.size
    k = np.sqrt(area) * ell[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    power, multipoles = _images(observed, k)
    folded = np.sum(power * (multipoles > reach + 1), axis=-1).mean(axis=1)
    if folded.max() <= _NEGLIGIBLE * _power_in_differences(observed, 2):
        return np.zeros(lmax + 1)
    return np.asarray(_amplitude(observed) * np.interp(np.arange(lmax + 1), ell, folded))
