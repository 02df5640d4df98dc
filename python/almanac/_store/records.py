"""A run, described once: its settings, and the raw output of each chain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from almanac._base.types import Array, IntArray, Singles
from almanac._core.tuning import Tuning
from almanac._model.record import ModelRecord

# Columns of ChainRecord.stats. The over-relaxed sampler has the first two; HMC has all.
#   lp         ln posterior density of (a, C), up to a constant; for HMC, in its own coordinates
#   chi2       of all maps together, with the templates projected out
#   energy     the Hamiltonian after the accept/reject step
#   diverging  1 where the proposal's energy was not finite, or rose by more than 1000
STAT_NAMES = {
    "overrelax": ("lp", "chi2"),
    "hmc": ("lp", "chi2", "energy", "acceptance_rate", "diverging", "n_steps", "step_size"),
}
TABLES = ("cl", "realised", "score", "stats", "probes")
COUNTERS = ("steps", "draws", "evaluations", "seconds", "tune_seconds")  # evaluations and seconds: after tuning


@dataclass(frozen=True)
class Settings:
    """Everything that, with the model, fixes a run's draws."""

    method: str
    coordinates: str
    seed: int
    chains: int
    draws: int  # asked of each chain; an interrupted run has fewer
    tune: int  # steps of warm-up
    thin: int
    map_samples: int  # maps that each chain was asked to keep
    std_maps: int  # maps that were asked for behind the deviations, over all chains
    kept_draws: Sequence[int]  # whose maps each chain keeps
    std_draws: Sequence[int]  # whose maps each chain adds to the deviations
    probes: tuple[str, ...]  # labels of the map modes that are followed draw by draw
    freedom: int  # observed values less templates: the expected χ²
    hmc_stages: tuple[int, int, int]  # burn-in, step sizes, scale; they add up to tune
    target_accept: float
    leapfrog_steps: tuple[int, int]  # the upper end is excluded
    chi2_stride: int = 0  # draws between measures of each map's own χ²; 0 for none
    freedoms: tuple[int, ...] = ()  # `freedom` for each map, in the core's order
    hanson_stride: int = 1  # strips of coefficients from one that gets Hanson's statistic to the next
    tuning: Tuning | None = None  # without one there is no multilevel move, and no least friction
    splits: tuple[int, ...] = ()  # edges within wide bands, at which the over-relaxed sampler's whitening changes
    precision: str = "double"  # of H; it is "auto" only until the run is planned
    map_stride: int = 0  # of an early release's run, whose deviations take one draw in so many at any length

    @property
    def steps(self) -> int:
        return self.tune + self.draws * self.thin


def row_shapes(model: ModelRecord, settings: Settings) -> dict[str, tuple[int, ...]]:
    spectra = (len(model.spectra), len(model.core_edges) - 1)
    stats, probes = (len(STAT_NAMES[settings.method]),), (len(settings.probes),)
    return dict(zip(TABLES, (spectra, spectra, spectra, stats, probes), strict=True))


@dataclass(frozen=True)
class ChainRecord:
    """One chain's output, in the data's units. Arrays may be read-only maps of files.

    `state` holds the flat arrays of its last checkpoint: the sampler's own, and those below. Coefficients are laid out
    as in `_base.coefficients`, one component after another. Those of the maps are the fields' own, up to lmax. A state
    with no `map_units` is from an early release, which `migration` describes.

    counters      see COUNTERS
    total         coefficients, summed over all draws
    map_units     the units of `maps`: a power of two for each component
    moment_mean   coefficients, averaged over the settings' std_draws; empty, like moment_sq, if there are none
    moment_sq     over those draws, each pixel's summed squared deviation from the map of moment_mean. For each of
                  the model's fields in turn, RING maps at the field's nside: the field itself for spin 0;
                  Q, U, then a scalar map for each component (E, B), then convergence if it is shear, for spin 2
    moment_units  moment_sq is a view of twice as many float32, in one of these for each field
    map_chi2      with several maps, each one's χ² in the core's order, summed over the draws 0, chi2_stride, …
    trajectories  with the multilevel move: the scale of its steps, then how many were accepted and rejected
    band_move     with that move: the time between its kicks, its spacing in steps (0 if warm-up dropped it), the trials
                  behind its masses, then how many were accepted and rejected
    hanson        Hanson's statistic for the coefficients (see hanson_stride), then, for HMC, each spectrum coordinate
    """

    cl: Array  # (draw, spectrum, band): C_l in the core's bands, hidden ones included, for the model's spectra
    realised: Array  # like cl: Σ (2l+1) σ_l / shape_l over each band, divided by its modes; σ_l is the draw's own
    score: Array  # like cl: an unbiased estimate of the symmetric G in δ ln p(data | C) = tr(G δC)
    stats: Array  # (draw, statistic)
    probes: Array  # (draw, probe)
    maps: Singles  # (kept map, component, coefficient); `kept_maps` reads them
    state: Mapping[str, Array]
    number: int  # names its random streams

    @classmethod
    def of(cls, tables: Mapping[str, Array], maps: Singles, state: Mapping[str, Array], number: int) -> "ChainRecord":
        """Keep the rows that the state covers."""
        draws = int(state["counters"][1])
        return cls(**{name: tables[name][:draws] for name in TABLES}, maps=maps, state=state, number=number)

    def counter(self, name: str) -> float:
        return float(self.state["counters"][COUNTERS.index(name)])


@dataclass(frozen=True, eq=False)
class RunRecord:
    """What results, diagnostics and the second stage read."""

    model: ModelRecord
    settings: Settings
    chains: tuple[ChainRecord, ...]  # those that have draws
    probes: Array  # their weights
    store: Path | None = None

    @property
    def draws(self) -> int:
        """Of the shortest chain, to which the tables are cut."""
        return min((len(chain.cl) for chain in self.chains), default=0)

    @property
    def finished(self) -> bool:
        return len(self.chains) == self.settings.chains and self.draws >= self.settings.draws

    def require_draws(self) -> None:
        if not self.draws:
            raise ValueError("this run has no draws yet; let it run past its warm-up, or resume it")

    def views(self, table: str) -> list[Array]:
        """Each chain's rows of a table, with no copy, and without the hidden bands."""
        shown = self.model.shown if table in ("cl", "realised", "score") else slice(None)
        return [getattr(chain, table)[: self.draws, ..., shown] for chain in self.chains]

    def spectrum(self, index: int, bands: IntArray | slice = slice(None), table: str = "cl") -> Array:
        """A copy of just those bands, shaped (chain, draw, band)."""
        if not self.chains:
            return np.zeros((self.settings.chains, 0, len(self.model.ell[bands])))
        return np.array([rows[:, index, bands] for rows in self.views(table)])

    def statistic(self, name: str) -> Array:
        """A copy, shaped (chain, draw)."""
        if not self.chains:
            return np.zeros((self.settings.chains, 0))
        return np.array([rows[:, STAT_NAMES[self.settings.method].index(name)] for rows in self.views("stats")])

    def statistics(self) -> dict[str, Array]:
        return {name: self.statistic(name) for name in STAT_NAMES[self.settings.method]}
