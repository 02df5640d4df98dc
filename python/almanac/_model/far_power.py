"""Power beyond the multipoles that the core holds: how much a map has, and what it does to the rest.

On a full sky with even noise it would do nothing but raise χ². Holes and uneven weights scatter a part of it into
every multipole, and into E and B alike, where it acts as white noise.
"""

from dataclasses import dataclass

import numpy as np

from almanac import sht
from almanac._maps.record import MapRecord
from almanac._model.wiener import WienerFilter

_SIGNIFICANT = 2  # standard errors


@dataclass(frozen=True)
class FarPower:
    leak: float = 0.0  # the variance that it adds to the noise of each pixel or point
    excess: float = 0.0  # what it adds to χ², beyond that


@dataclass(frozen=True)
class Residual:
    """What all the multipoles up to some limit leave of a map, besides its noise."""

    variance: float = 0.0  # of a pixel, if the power beyond the limit went on below it as white noise
    unfitted: float = 0.0  # the fraction of the map's values that those multipoles cannot fit
    excess: float = 0.0  # χ² for each value


def residual_beyond(observed: MapRecord, lmax: int) -> Residual:
    """The data are compared with a simulation that has nothing beyond, filtered in the same way."""
    wiener = WienerFilter(observed, lmax)
    chi2, steps = wiener.misfit(wiener.data)
    expected = wiener.misfit(wiener.simulated(np.random.default_rng(0)), max(steps, 1))[0]
    if chi2 - expected <= _SIGNIFICANT * np.sqrt(4 * expected) or not expected:
        return Residual()
    weight = float(np.mean(1 / observed.variances()[..., observed.mask]))
    return Residual((chi2 / expected - 1) / weight, expected / wiener.count, (chi2 - expected) / wiener.count)


def known_residual(observed: MapRecord, lmax: int) -> Residual:
    """Of the map's isotropic noise, whose spectrum is given."""
    unfitted = 1 - (lmax + 1) ** 2 / (12 * observed.nside**2)
    if observed.noise_cl is None or unfitted <= 0:
        return Residual()
    spectrum = observed.noise_cl.mean(axis=0)
    variance = float(((2 * np.arange(len(spectrum)) + 1) * spectrum)[lmax + 1 :].sum() / (4 * np.pi) / unfitted)
    return Residual(variance, unfitted)


def far_power(observed: MapRecord, lmax: int, residual: Residual) -> FarPower:
    """The part that leaks is the fraction of the weights' own power that lies above lmax."""
    if not residual.variance:
        return FarPower()
    variance = observed.variances()
    weight = np.atleast_2d(observed.mask / (variance + residual.variance)).mean(axis=0)
    weight /= weight.max()
    top = min(lmax, 2 * observed.nside)  # beyond this the harmonics are not orthogonal on the grid
    squares = np.abs(sht.adjoint(weight, top)) ** 2
    smooth = (2 * squares.sum() - squares[: top + 1].sum()) * 4 * np.pi / weight.size
    leak = residual.variance * float(np.clip(1 - smooth / np.sum(weight**2), 0, 1))
    total = float(np.sum(observed.mask / (variance + leak) * np.ones(observed.data.shape)))
    return FarPower(leak, (residual.variance - leak) * total * residual.unfitted)
