"""Says when positions that came with no unit do not look like longitudes and latitudes in degrees."""

import numpy as np

from almanac._base.types import Array
from almanac._maps.faults import Faults, reported

_TURN, _HALF_TURN, _QUARTER_TURN = np.array([2, 1, 0.5]) * np.pi * (1 + 1e-6)  # single precision may round them up
_FROM_HEALPY = "For those, give numpy.degrees(phi) and 90 - numpy.degrees(theta)"
_TALL = 2.5  # a footprint's height over its width, beyond which hours are likelier than degrees


def _suspicion(lon: str, lat: str, low: Array, high: Array) -> tuple[str, str] | None:
    """What they look like, and the cure."""
    along, across = np.maximum(high, -low)
    if 1 < along <= _TURN and across <= _QUARTER_TURN:
        return "radians", "For radians, use numpy.degrees"
    if 1 < along <= _TURN and low[1] >= 0 and across <= _HALF_TURN:
        return "healpy's φ and colatitude θ, in radians", _FROM_HEALPY
    if low.min() >= 0 and along <= _HALF_TURN and _HALF_TURN < across <= _TURN:
        return "healpy's colatitude θ and φ, in radians", _FROM_HEALPY
    width, height = high - low
    whole_day = 23 < width <= 24 and (low[0] >= 0 or high[0] <= 12)
    if low[0] >= -12 and high[0] <= 24 and (whole_day or height > _TALL * width > 0):
        return f"hours in {lon}, beside degrees in {lat}", f"For hours, multiply {lon} by 15"
    return None


def check_degrees(lon: str, lat: str, low: Array, high: Array) -> Faults:
    """`low` and `high` are the least and the greatest of the two columns with those names."""
    if not (suspicion := _suspicion(lon, lat, low, high)):
        return ()
    return reported(
        f"{lon} runs only from {low[0]:.3g} to {high[0]:.3g}, and {lat} from {low[1]:.3g} to {high[1]:.3g}. They are "
        f"taken as degrees, but look like {suspicion[0]}. {suspicion[1]}. If they are degrees, say so with "
        f"{lon} * astropy.units.deg",
        "distorts",
    )
