"""Short descriptions that print as text, and show as tables in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape

import numpy as np

Rows = list[tuple[str, str]]


class Summarised(ABC):
    @abstractmethod
    def _summary(self) -> tuple[str, Rows]:
        """A title, and labelled lines."""

    def __repr__(self) -> str:
        title, rows = self._summary()
        width = max((len(label) for label, _ in rows), default=0)
        return "\n".join([title, *(f"  {label:<{width}}  {text}" for label, text in rows)])

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        style = 'style="text-align:left"'
        body = "".join(f"<tr><th {style}>{escape(a)}</th><td {style}>{escape(b)}</td></tr>" for a, b in rows)
        return f"<p><b>{escape(title)}</b></p><table>{body}</table>"


def listed(items: Sequence[object], most: int = 8) -> str:
    shown = items if len(items) <= most else [*items[: most - 1], "…", items[-1]]
    return ", ".join(map(str, shown))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rounded(value: float, digits: int = 2) -> str:
    """To so many significant figures, and never with an exponent."""
    return np.format_float_positional(value, digits, unique=False, fractional=False, trim="-")


def percent(fraction: float, digits: int = 2) -> str:
    return f"{rounded(100 * fraction, digits)}%"


def chance(probability: float) -> str:
    return f"{probability:.2g}" if probability >= 1e-4 else "below 0.0001"


def duration(seconds: float) -> str:
    size, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 300 else (1, "s")
    return f"{seconds / size:.3g} {unit}"
