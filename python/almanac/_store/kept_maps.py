"""Which draws make maps, and the coefficients of those that a chain has kept."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from almanac._base.coefficients import mode_count
from almanac._base.types import Array
from almanac._model.record import ModelRecord
from almanac._native.mapping import release_pages
from almanac._store.records import ChainRecord, Settings


def map_shape(model: ModelRecord) -> tuple[int, int]:
    return len(model.components), mode_count(model.lmax)


def before(draws: Sequence[int], end: int) -> Sequence[int]:
    return draws[: bisect_left(draws, end)]


def with_length(settings: Settings, draws: int) -> Settings:
    """The draws that were planned keep their maps. Any further ones get those of a run of the new length."""

    def extended(planned: Sequence[int], count: int) -> tuple[int, ...]:
        count = min(count, draws)
        evenly = (i * draws // count for i in range(count))
        return (*before(planned, draws), *(draw for draw in evenly if draw >= settings.draws))

    std_draws = extended(settings.std_draws, -(-settings.std_maps // settings.chains))
    return replace(
        settings,
        draws=draws,
        kept_draws=extended(settings.kept_draws, settings.map_samples),
        std_draws=range(0, draws, settings.map_stride) if settings.map_stride else std_draws,
    )


class KeptMaps:
    """Those of one chain, in the order of its draws."""

    def __init__(self, model: ModelRecord, settings: Settings, chain: ChainRecord) -> None:
        self._model, self._chain = model, chain
        due = before(settings.kept_draws, len(chain.cl))
        # An early release had map_samples slots in its checkpoint, and a longer run wrote over the oldest.
        self._slots = None if "map_units" in chain.state else settings.map_samples
        self._lost = max(len(due) - (len(chain.maps) if self._slots is None else self._slots), 0)
        self.draws = due[self._lost :]

    def coefficients(self, index: int, components: slice) -> Array:
        """In the data's units, shaped (component, coefficient)."""
        state = self._chain.state
        if self._slots is not None:
            slot = state["samples"].reshape(self._slots, -1)[(self._lost + index) % self._slots]
            return self._model.shown_part(slot)[components]
        found = self._chain.maps[index, components] * state["map_units"][components, None]
        release_pages(self._chain.maps)
        return np.asarray(found)
