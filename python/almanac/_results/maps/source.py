"""The harmonic coefficients behind one posterior map: of its mean, and of each kept map."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from almanac._base.coefficients import AlmMaker
from almanac._base.types import ComplexArray, IntArray
from almanac._maps.beam import gaussian_beam
from almanac._model.fields import Field, Output
from almanac._results.maps.places import Evaluator, Places
from almanac._store.kept_maps import KeptMaps, before
from almanac._store.records import ChainRecord, RunRecord


@dataclass(frozen=True, eq=False)
class MapSource:
    """Its alm are shaped (component, alm): E and B for Q or U, and otherwise the scalar's own."""

    run: RunRecord
    field: Field
    name: str
    fwhm_arcmin: float | None = None  # None if it was never smoothed

    @property
    def output(self) -> Output:
        return self.field.output(self.name)

    @property
    def chains(self) -> tuple[ChainRecord, ...]:
        if not self.run.chains:
            raise ValueError("this run has no draws yet, so it has no maps; let it run past its warm-up")
        return self.run.chains

    @property
    def _components(self) -> slice:
        first = self.run.model.components.index(self.output.components[0])
        return slice(first, first + len(self.output.components))

    def _alm_maker(self) -> AlmMaker:
        model, output = self.run.model, self.output
        gain = output.gain(model.true_lmax) * gaussian_beam(self.fwhm_arcmin or 0, model.true_lmax, output.spin)
        gain[: model.true_lmin] = 0
        return AlmMaker(model.zoom.factor * model.zoom.averaged(gain), 1 + output.spin // 2)

    def evaluator(self, places: Places) -> Evaluator:
        """For places on the true sky."""
        zoom = self.run.model.zoom
        if zoom.is_patch:
            lon, lat, turn = zoom.magnified(places.lon, places.lat)
            places = Places(lon, lat, (0 if places.turn is None else places.turn) - turn)
        return Evaluator(places, self.output, self.run.model.lmax)

    def alm_in_state(self, name: str) -> list[ComplexArray]:
        """Of one of each chain's running sums."""
        to_alm, model = self._alm_maker(), self.run.model
        return [to_alm(model.shown_part(chain.state[name])[self._components]) for chain in self.chains]

    def mean_alm(self) -> ComplexArray:
        return np.asarray(np.sum(self.alm_in_state("total"), axis=0) / sum(len(chain.cl) for chain in self.chains))

    @cached_property
    def _kept(self) -> list[KeptMaps]:
        return [KeptMaps(self.run.model, self.run.settings, chain) for chain in self.chains]

    @property
    def kept_count(self) -> int:
        return sum(len(kept.draws) for kept in self._kept)

    @property
    def has_running_sums(self) -> bool:
        """Of its pixels' squares."""
        return self.fwhm_arcmin is None and bool(self.run.settings.std_draws)

    @property
    def summed_counts(self) -> list[int]:
        """Of the maps in each chain's sums."""
        return [len(before(self.run.settings.std_draws, len(chain.cl))) for chain in self.chains]

    @property
    def shared_draws(self) -> IntArray:
        """Those whose maps every chain has kept."""
        return np.array(sorted(set.intersection(*(set(kept.draws) for kept in self._kept))), np.int64)

    def kept_alm(self, draws: IntArray | None = None) -> Iterator[ComplexArray]:
        """Chain by chain: at those draws, or at all that it has kept."""
        to_alm = self._alm_maker()
        for kept in self._kept:
            for index in range(len(kept.draws)) if draws is None else np.searchsorted(kept.draws, draws):
                yield to_alm(kept.coefficients(int(index), self._components))
