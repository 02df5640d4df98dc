"""The noise of points, as a model takes it: what the power beyond its reach adds, and what uneven weights do to it."""

import numpy as np

from almanac._base.errors import warn
from almanac._base.summary import percent
from almanac._catalogues.points.fit import Leftover, fitted_leftover, rough_leftover
from almanac._catalogues.points.record import Points
from almanac._maps.record import FarPower, MapRecord

_SIGNIFICANT, _CONTRADICTED = 3, 5  # standard errors: to change the noise, and to say that it is overstated
_NEGLIGIBLE = 0.1  # σ, of all the bands together
_NOTABLE = 0.1  # of the noise variance, or of an error


def _report(observed: MapRecord, points: Points, left: Leftover, reach: int) -> None:
    """What the fit shows of a stated noise, unless the map has said so already."""
    if any(fault.in_noise for fault in observed.faults):
        return
    argument, ratio = "shape_noise" if observed.shear else "noise_std", 1 + left.variance / points.variance
    found = (
        f"a fit of all the multipoles up to {reach} leaves {percent(max(ratio, 0), 3)} of the noise variance that was "
        f"stated for {observed.label}"
    )
    remedy = f"multiply {argument} by {np.sqrt(max(ratio, 0.01)):.3g}"
    if left.variance > max(_SIGNIFICANT * left.error, _NOTABLE * points.variance):
        warn(
            f"{found}, and the rest is added to its noise. That is right if the signal has so much power above "
            f"l = {reach}; if it has not, {remedy}"
        )
    elif left.variance < -max(_CONTRADICTED * left.error, 0.01 * points.variance):
        warn(f"{found}. So that is overstated, and the auto-spectra will be too low; {remedy}")


def far_power_at_points(observed: MapRecord, points: Points, lmax: int, reach: int) -> FarPower:
    """Each point has it as white noise, and holes scatter some more.

    The rough spectrum stands in for a fit only where neither its error nor what it adds could move the bands.
    """
    rough, doubt = rough_leftover(points, reach, observed.f_sky)
    modes = len(points.b) * observed.f_sky * (lmax + 1) ** 2
    if not points.measured and rough.variance > _SIGNIFICANT * rough.error:
        doubt += rough.variance
    trusted = doubt / points.variance * np.sqrt(modes / 2) < _NEGLIGIBLE
    left = rough if trusted else fitted_leftover(points, reach, observed.f_sky)
    scattered = points.power.leak(lmax, reach)
    if points.measured:  # by the rough spectrum, so a fit may lower it too
        white = max(rough.variance, 0.0)
        if abs(left.variance - white) > _SIGNIFICANT * left.error:
            white = max(left.variance, -0.9 * points.variance)
    else:
        _report(observed, points, left, observed.zoom.last(reach))
        white = left.variance if left.variance > _SIGNIFICANT * left.error else 0.0
        most, guessed = max(left.variance, 0) + 2 * left.error, points.power.variance_beyond(reach)
        if guessed > most:
            scattered *= most / guessed
    scale = points.scale(white + scattered)
    excess = scale * white * len(points.b) * points.total_weight - (1 - scale) * points.values
    return FarPower(float(white + scattered), float(excess))


def check_heavy_weights(observed: MapRecord, points: Points, lmin: int, lmax: int) -> None:
    """Each row's own square w²e² adds white power. A few heavy rows make its level scatter, in all bands at once."""
    noise_power = 4 * np.pi * observed.f_sky / points.total_weight
    noise_shares = noise_power / (noise_power + np.maximum(points.power.signal[lmin : lmax + 1], 0))
    modes = observed.f_sky * (2 * np.arange(lmin, lmax + 1) + 1) @ noise_shares**2
    factor = np.sqrt(1 + max(points.concentration, 0) * modes / len(points.b))
    if factor > 1 + _NOTABLE:
        warn(
            f"the weights of {observed.label} are so concentrated that about {1 / points.concentration:,.0f} of its "
            f"{points.count:,} rows set its noise. Its band powers will scatter by up to {factor:.2f} times their "
            "errors, and null tests will fail too often. Cap the heaviest weights, as with numpy.minimum(weights, "
            "numpy.quantile(weights, 0.95)), and remake n(z) and the calibration to match"
            + "; or bin it with nside="
            * (not observed.zoom.is_patch)
        )
