"""Which spectra a figure shows, where they go, what they are called, and their axis of multipoles."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from almanac._base.summary import listed
from almanac._base.types import IntArray, Pair
from almanac._model.record import ModelRecord
from almanac.plot._canvas import title

Labels = Mapping[str | Pair, str]
_MOST_COLUMNS, _MOST_WITH_B = 3, 10


def _b_modes(model: ModelRecord) -> list[str]:
    return [name for field in model.fields for name in field.components[1:]]


def by_default(model: ModelRecord, pairs: list[Pair]) -> list[Pair]:
    """Those with B come last, and are left out of a crowded figure."""
    b_modes = _b_modes(model)
    even = [pair for pair in pairs if not set(pair) & set(b_modes)]
    if even and len(pairs) > _MOST_WITH_B:
        return even
    return sorted(pairs, key=lambda pair: sum(name in b_modes for name in pair))


def places(model: ModelRecord, pairs: list[Pair]) -> list[tuple[int, int]]:
    """A triangle, with B last, if the pairs fill most of one of three or more components; otherwise rows."""
    names = [name for name in model.components if any(name in pair for pair in pairs)]
    names.sort(key=lambda name: name in _b_modes(model))
    if len(names) > 2 and len(set(pairs)) == len(pairs) > 0.8 * len(names) * (len(names) + 1) / 2:
        return [(max(map(names.index, pair)), min(map(names.index, pair))) for pair in pairs]
    columns = 2 if len(pairs) == 4 else _MOST_COLUMNS
    return [divmod(i, columns) for i in range(len(pairs))]


def check_labels(labels: Labels, model: ModelRecord, layers: list[str]) -> None:
    known = [*model.components, *layers]
    for key in labels:
        if key not in known and key not in model.spectra and key[::-1] not in model.spectra:
            raise ValueError(f"labels has the key {key!r}; give pairs of components, or any of {listed(known, 30)}")


def panel_title(pair: Pair, labels: Labels) -> str:
    if own := labels.get(pair) or labels.get(pair[::-1]):
        return own
    return " × ".join(labels.get(name, name) for name in pair) if set(pair) & set(labels) else title(pair)


def are_logarithmic(edges: IntArray) -> bool:
    """The first band does not count, as it often takes all that is left below."""
    widths, ratios = np.diff(edges[1:]), np.diff(np.log(edges[1:]))
    return (
        len(widths) > 2 and bool(ratios.std() / ratios.mean() < widths.std() / widths.mean()) and widths[-2] > widths[0]
    )


def set_multipoles(ax: Any, edges: IntArray, first_centre: int, logarithmic: bool) -> None:
    from matplotlib import ticker

    if not logarithmic:
        ax.set_xlim(edges[0] - 0.5, edges[-1] - 0.5)
        return
    low, high = max(edges[0] - 0.5, first_centre / 2), edges[-1] - 0.5
    ax.set(xscale="log", xlim=(low, high))
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 60 * low else (1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
