"""Power beyond the multipoles that the core holds: how much a map of pixels has, and what it does to the rest.

On a full sky with even noise it would do nothing but raise χ². Holes and uneven weights scatter a part of it into
every multipole, and into E and B alike, where it acts as white noise.
"""

import numpy as np

from almanac import sht
from almanac._base.types import Array
from almanac._maps.grid import Grid
from almanac._maps.record import FarPower, Residual
from almanac._maps.wiener import WienerFilter

_SIGNIFICANT = 2  # standard errors


def residual_beyond(grid: Grid, lmax: int) -> Residual:
    """The data are compared with a simulation that has nothing beyond, filtered in the same way."""
    wiener = WienerFilter(grid, lmax)
    chi2, steps = wiener.misfit(wiener.data)
    expected = wiener.misfit(wiener.simulated(np.random.default_rng(0)), max(steps, 1))[0]
    if chi2 - expected <= _SIGNIFICANT * np.sqrt(4 * expected) or not expected:
        return Residual()
    weight = float(np.mean(1 / grid.variances()[..., grid.mask]))
    return Residual((chi2 / expected - 1) / weight, expected / wiener.count, (chi2 - expected) / wiener.count)


def known_residual(grid: Grid, noise_cl: Array | None, lmax: int) -> Residual:
    """Of the map's isotropic noise, whose spectrum is given."""
    unfitted = 1 - (lmax + 1) ** 2 / (12 * grid.nside**2)
    if noise_cl is None or unfitted <= 0:
        return Residual()
    spectrum = noise_cl.mean(axis=0)
    variance = float(((2 * np.arange(len(spectrum)) + 1) * spectrum)[lmax + 1 :].sum() / (4 * np.pi) / unfitted)
    return Residual(variance, unfitted)


def far_power(grid: Grid, lmax: int, residual: Residual) -> FarPower:
    """The part that leaks is the fraction of the weights' own power that lies above lmax."""
    if not residual.variance:
        return FarPower()
    variance = grid.variances()
    weight = np.atleast_2d(grid.mask / (variance + residual.variance)).mean(axis=0)
    weight /= weight.max()
    top = min(lmax, 2 * grid.nside)  # beyond this the harmonics are not orthogonal on the grid
    squares = np.abs(sht.adjoint(weight, top)) ** 2
    smooth = (2 * squares.sum() - squares[: top + 1].sum()) * 4 * np.pi / weight.size
    leak = residual.variance * float(np.clip(1 - smooth / np.sum(weight**2), 0, 1))
    total = float(np.sum(grid.mask / (variance + leak) * np.ones(grid.data.shape)))
    return FarPower(leak, (residual.variance - leak) * total * residual.unfitted)
