"""What was found wrong with a map's input. The map keeps it, so that later advice can name the real cause."""

from dataclasses import dataclass
from typing import Literal

from almanac._base.errors import warn

Effect = Literal["lifts", "lowers", "distorts"]  # on the auto-spectra


@dataclass(frozen=True)
class Fault:
    text: str  # the cause, the value and the remedy
    effect: Effect
    in_noise: bool = False  # the stated noise is what is wrong


Faults = tuple[Fault, ...]


def reported(text: str, effect: Effect, *, in_noise: bool = False) -> Faults:
    warn(text)
    return (Fault(text, effect, in_noise),)
