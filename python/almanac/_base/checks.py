"""Checks on scalar arguments, with messages that give the value and the remedy."""

import math
import numbers
import secrets
from collections.abc import Collection


def whole_number(name: str, value: object, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value).is_integer():
        raise TypeError(f"{name} is {value!r}; give a whole number")
    if int(value) < minimum:  # type: ignore[call-overload]
        raise ValueError(f"{name} is {value}; it must be at least {minimum}")
    return int(value)  # type: ignore[call-overload, no-any-return]


def finite_number(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r}; give a number")
    if not math.isfinite(value):
        raise ValueError(f"{name} is {value}; give a finite number")
    return float(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r}; choose one of {', '.join(map(repr, choices))}")
    return value


def nside_of(npix: int, what: str) -> int:
    nside = round(math.sqrt(npix / 12))
    if nside < 1 or 12 * nside**2 != npix:
        raise ValueError(
            f"{what} has {npix} pixels, which is not 12·nside² for any nside; give a full-sky HEALPix map, "
            "with NaN or a mask where there are no data"
        )
    return nside


def choose_seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbits(53)
    if whole_number("seed", seed, 0) >= 2**63:
        raise ValueError(f"seed is {seed}; it must be below 2**63")
    return int(seed)
