"""Draws of a theory's parameters."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from almanac._base.errors import warn
from almanac._base.summary import Rows, Summarised, counted, listed
from almanac._base.types import Array
from almanac._model.record import ModelRecord
from almanac._results import export
from almanac._results.chi2 import chi2_problems
from almanac._results.convergence import convergence
from almanac._results.findings import least_ess, longer_run, unconverged, worst
from almanac._results.lift import most_deficit_of_tail
from almanac._results.table import Table, describe

STATS = ("lp", "chi2", "acceptance_rate")
_NO_DRAWS = "This fit was interrupted in warm-up, so it has no draws. Run it again, and let it pass its warm-up."


class Fit(Summarised):
    """The result of `sample_parameters`.

    Attributes
    ----------
    parameters, stats
        By name, arrays shaped (chain, draw). The statistics are lp, the joint log posterior of the parameters and the
        map; chi2; and acceptance_rate.
    rejections
        How often the theory raised or was not positive semi-definite, warm-up included.
    problems
        Reasons, in plain words, not to trust the draws.
    """

    def __init__(
        self,
        priors: Mapping[str, Any],
        rows: Array,
        rejections: int,
        observed: int,
        settings: Mapping[str, int],
        model: ModelRecord | None = None,
    ) -> None:
        self._values, self._settings, self.rejections = rows[:, :, : len(priors)], settings, rejections
        self._supports = {name: prior.ppf([0, 1]) for name, prior in priors.items()}
        self.parameters: dict[str, Array] = {name: rows[:, :, i] for i, name in enumerate(priors)}
        self.stats: dict[str, Array] = {name: rows[:, :, len(priors) + i] for i, name in enumerate(STATS)}
        self._convergence = convergence(self._values)
        self.problems: list[str] = []
        if model and rows.size:
            self.problems += chi2_problems(
                model, float(self.stats["chi2"].mean()), observed, most_deficit_of_tail(model)
            )
        if not rows.size:
            self.problems.append(_NO_DRAWS)
        elif slow := [name for name, bad in zip(priors, unconverged(self._convergence), strict=True) if bad]:
            self.problems.append(
                f"The chains of {listed(slow)} have not converged ({worst(self._convergence)}). Run longer, with about "
                f"draws={longer_run(self._convergence, rows.shape[1])} and a longer tune."
            )

    def _require_draws(self) -> None:
        if not self._values.size:
            raise ValueError(_NO_DRAWS)

    def table(self) -> Table:
        """Each parameter with its 68.3% and 95.4% intervals, its R-hat and its least ESS."""
        self._require_draws()
        checks = {"r_hat": self._convergence.r_hat, "ess": least_ess(self._convergence)}
        return Table({"parameter": np.array(list(self.parameters)), **describe(self._values), **checks})

    def to_arviz(self) -> Any:
        """One posterior variable for each parameter. One named chain or draw, as the dimensions are, gets a final _."""
        variables = {}
        for name, values in self.parameters.items():
            free = name
            while free in ("chain", "draw") or (free != name and free in self.parameters):
                free += "_"
            if free != name:
                warn(f"ArviZ has a dimension called {name}, so that parameter is exported as {free}")
            variables[free] = values
        return export.arviz_data({"posterior": variables, "sample_stats": self.stats}, self._settings)

    def to_getdist(self, labels: Mapping[str, str] | None = None) -> Any:
        """GetDist's MCSamples, bounded by the priors. `labels` gives LaTeX by name. Spaces in names become _."""
        self._require_draws()
        names = [re.sub(r"[\s*?]", "_", name) for name in self.parameters]
        ends = [tuple(end if np.isfinite(end) else None for end in support) for support in self._supports.values()]
        shown = [(labels or {}).get(name, name.replace(" ", r"\,")) for name in self.parameters]
        return export.getdist_samples(self._values, self.stats["lp"], names, shown, dict(zip(names, ends, strict=True)))

    def _summary(self) -> tuple[str, Rows]:
        chains, draws, _ = self._values.shape
        rows = [(name, f"{x.mean():.5g} ± {x.std():.2g}") for name, x in self.parameters.items() if draws]
        rows += [("problem", text) for text in self.problems] or [("convergence", worst(self._convergence))]
        return f"Fit: {counted(chains, 'chain')} of {counted(draws, 'draw')}", rows
