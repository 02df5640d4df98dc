"""Says when a catalogue's own scatter contradicts the noise that was stated for it."""

from typing import NamedTuple

import numpy as np

from almanac._base.summary import percent
from almanac._maps.faults import Faults, reported

_CHANCE = 1e-5
_HEAVY_TAILS = 1.5  # real shapes' squares vary by up to so many times a Gaussian's
_LEAST_DEFICIT, _LEAST_EXCESS = 0.01, 0.02  # real shear at the finest scales adds up to about 1% to the variance
_NEAR_DOUBLE = 0.15


class Scatter(NamedTuple):
    found: float  # a weighted sum of squares
    expected: float  # its mean, from the stated noise alone
    freedom: float  # of a χ² that has the same relative variance
    signal: float  # the most that a signal may have added


def check_stated_noise(scatter: Scatter, argument: str, label: str) -> Faults:
    from scipy.special import chdtri

    if not min(scatter.expected, scatter.found, scatter.freedom) > 0:
        return ()
    ratio, freedom = scatter.found / scatter.expected, scatter.freedom / _HEAVY_TAILS
    least, most = chdtri(freedom, [1 - _CHANCE, _CHANCE]) / freedom
    low = ratio < min(least, 1 - _LEAST_DEFICIT)
    if not low and ratio <= max(most, 1 + _LEAST_EXCESS) + scatter.signal / scatter.expected:
        return ()
    found = f"the values of {label} scatter by {percent(np.sqrt(ratio), 3)} of the noise that {argument} states"
    factor = 1 / ratio if argument == "inv_var" else np.sqrt(ratio)
    remedy = f"multiply it by {factor:.3g}" + ", or leave it out to have it measured" * (argument == "shape_noise")
    if not low:
        text = f"{found}. Unless the signal has that much power at the finest scales, it is understated: {remedy}"
        return reported(text, "lifts", in_noise=True)
    both = argument == "shape_noise" and abs(2 * ratio - 1) < _NEAR_DOUBLE
    cause = ". It must be the deviation of one component, not of both together" if both else ""
    return reported(
        f"{found}, so it is overstated, and the auto-spectra will be too low{cause}; {remedy}", "lowers", in_noise=True
    )
