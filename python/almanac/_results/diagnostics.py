"""The findings on a run, as its user sees them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from almanac._base.facade import Facade, record_of
from almanac._base.summary import Rows, Summarised, listed
from almanac._base.types import Array, BoolArray, Pair
from almanac._results.findings import Findings, examine, typical
from almanac._results.spectra import BySpectrum
from almanac._store.records import RunRecord


class Diagnostics(Facade[Findings], Summarised):
    """The checks on a run. Print it for the verdict.

    Attributes
    ----------
    ok, verdict, problems, notes
        `ok` is false if there is any problem. Notes are worth reading but do not spoil the run.
    r_hat, ess_bulk, ess_tail, ess_folded
        By spectrum, like ``result.cl``, with one value for each band. The folded ESS is that of |x − median|.
    map_modes
        R-hat and the least ESS of a few large-scale and masked modes of each component.
    hanson
        Hanson's statistic, averaged over chains: for each map coordinate and, for HMC, each spectrum coordinate.
        Beyond a million coordinates, the default sampler follows those of some evenly spread orders m.
    fmi
        For HMC, each chain's fraction of missing information; otherwise None.
    chi2, observed
        The posterior mean of χ², and what it should be: the number of observed values less the templates. With a
        tail, χ² is without the part that was put down to power beyond it.
    map_chi2
        Those two for each map, by its name. Channels are told apart as in "T[0]".
    upper_limits, aliased
        By spectrum, a flag for each band: the data do not set it apart from zero, so it owes its height to the prior
        and the cut; it lies above the lmax that aliasing leaves safe for a fit.
    """

    def __init__(self, result: Facade[RunRecord]) -> None:
        self._record = found = examine(record_of(result))
        self.problems, self.notes, self.map_modes = found.problems, found.notes, found.map_modes
        self.hanson, self.fmi = found.hanson, found.fmi
        self.chi2, self.observed = found.chi2, found.run.settings.freedom
        self.map_chi2 = found.map_chi2

    def _by_spectrum(self, values: NDArray[Any]) -> Mapping[Pair, NDArray[Any]]:
        return BySpectrum(self._record.run.model, values.__getitem__)

    @property
    def r_hat(self) -> Mapping[Pair, Array]:
        return self._by_spectrum(self._record.bands.r_hat)

    @property
    def ess_bulk(self) -> Mapping[Pair, Array]:
        return self._by_spectrum(self._record.bands.ess_bulk)

    @property
    def ess_tail(self) -> Mapping[Pair, Array]:
        return self._by_spectrum(self._record.bands.ess_tail)

    @property
    def ess_folded(self) -> Mapping[Pair, Array]:
        return self._by_spectrum(self._record.bands.ess_folded)

    @property
    def upper_limits(self) -> Mapping[Pair, BoolArray]:
        return self._by_spectrum(self._record.upper_limits)

    @property
    def aliased(self) -> Mapping[Pair, BoolArray]:
        return self._by_spectrum(self._record.aliasing.flags())

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def verdict(self) -> str:
        return " ".join([self._record.headline, *self.problems, *self.notes])

    def _summary(self) -> tuple[str, Rows]:
        rows = [("problem", text) for text in self.problems] + [("note", text) for text in self.notes]
        if self.map_modes:
            bands = self._record.bands
            r_hats, sizes = np.transpose(list(self.map_modes.values()))
            kinds = zip(("bulk", "tail", "folded"), bands[1:], strict=True)
            rows += [
                ("R-hat", f"median {np.median(bands.r_hat):.3f}, largest {bands.r_hat.max():.3f}"),
                *((f"ESS, {kind}", f"median {np.median(ess):,.0f}, least {ess.min():,.0f}") for kind, ess in kinds),
                ("map modes", f"R-hat up to {r_hats.max():.3f}, ESS down to {sizes.min():,.0f}"),
                ("Hanson", f"median {typical(self.hanson):.3f}"),
                ("χ²", f"{self.chi2:,.0f} for {self.observed:,} observed values"),
            ]
        if len(self.map_chi2) > 1:
            rows += [(f"χ² of {name}", f"{chi2:,.0f} for {count:,}") for name, (chi2, count) in self.map_chi2.items()]
        if self.fmi is not None:
            rows.append(("FMI", listed([f"{value:.2f}" for value in self.fmi])))
        return f"Diagnostics: {self._record.headline}", rows
