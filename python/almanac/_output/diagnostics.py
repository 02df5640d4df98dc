"""Judges a run, and says in plain words what is wrong and what to do."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from almanac._bands import mode_counts
from almanac._output.convergence import LEAST_DRAWS, Convergence, convergence
from almanac._output.spectra import BySpectrum, label
from almanac._summary import Rows, Summarised, counted, listed
from almanac._types import Array, BoolArray, Pair

if TYPE_CHECKING:
    from almanac._output.result import Result

MAX_R_HAT = 1.05
LEAST_ESS = 100
GOOD_ESS = 400
LEAST_FMI = 0.3
HANSON_RANGE = (0.8, 1.2)
_CHI2_SIGMAS, _CHI2_FRACTION = 4, 0.01  # χ² must be off by both
_DIVERGENT_FRACTION = 0.01


def least_ess(measured: Convergence) -> Array:
    return np.asarray(np.nan_to_num(np.min(measured[1:], axis=0)))


def unconverged(measured: Convergence) -> BoolArray:
    return ~(measured.r_hat <= MAX_R_HAT) | (least_ess(measured) < LEAST_ESS)


def worst(measured: Convergence) -> str:
    return f"R-hat up to {measured.r_hat.max():.3f}, ESS down to {least_ess(measured).min():.0f}"


def longer_run(measured: Convergence, draws: int) -> int:
    """A round number of draws that should bring the least ESS to a good one."""
    return int(float(f"{draws * np.clip(GOOD_ESS / max(least_ess(measured).min(), 1), 2, 100):.2g}"))


def chi2_problems(chi2: float, observed: int) -> list[str]:
    excess, ratio = chi2 - observed, chi2 / max(observed, 1)
    if abs(excess) <= max(_CHI2_SIGMAS * np.sqrt(2 * observed), _CHI2_FRACTION * observed):
        return []
    found = f"χ² is too {'high' if excess > 0 else 'low'}: {ratio:.3g} times the {observed:,} observed values."
    rescale = f"try multiplying noise_std by {np.sqrt(abs(ratio)):.3g} or {'more' if excess > 0 else 'less'}"
    if excess < 0:
        return [f"{found} The noise is overstated ({rescale}), or the maps were smoothed after it was added."]
    return [
        f"{found} Either the noise is understated ({rescale}), or the maps hold what the model lacks, such as power "
        "above lmax (raise lmax) or foregrounds (mask them)."
    ]


class Diagnostics(Summarised):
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
    fmi
        For HMC, each chain's fraction of missing information; otherwise None.
    chi2, observed
        The posterior mean of χ², and what it should be: the number of observed values less the templates.
    """

    def __init__(self, result: "Result") -> None:
        self._model, self._draws, records = result.model, result.draws, result._records
        self.problems: list[str] = []
        self.notes: list[str] = []
        nothing = [np.zeros((0, len(result.model.spectra), len(result.ell)))]
        self._bands = convergence([record.cl[: result.draws] for record in records] or nothing)
        self.map_modes: dict[str, tuple[float, float]] = {}
        self.hanson: Array = np.zeros(0)
        self.fmi: Array | None = None
        self.chi2, self.observed = np.nan, result._settings.freedom
        if result.draws < LEAST_DRAWS:
            self.problems.append(f"The run is too short to judge, at {counted(result.draws, 'draw')}. Take more draws.")
            return
        self._check_bands(result)
        self._check_maps(result)
        if result.method == "hmc":
            self._check_energies(result.stats)
        self.chi2 = float(result.stats["chi2"].mean())
        self.problems += chi2_problems(self.chi2, self.observed)
        self._check_b_modes(result)

    def _by_spectrum(self, values: Array) -> Mapping[Pair, Array]:
        return BySpectrum(self._model, values.__getitem__)

    @property
    def r_hat(self) -> Mapping[Pair, Array]:
        return self._by_spectrum(self._bands.r_hat)

    @property
    def ess_bulk(self) -> Mapping[Pair, Array]:
        return self._by_spectrum(self._bands.ess_bulk)

    @property
    def ess_tail(self) -> Mapping[Pair, Array]:
        return self._by_spectrum(self._bands.ess_tail)

    @property
    def ess_folded(self) -> Mapping[Pair, Array]:
        return self._by_spectrum(self._bands.ess_folded)

    def _check_bands(self, result: "Result") -> None:
        bad, draws = unconverged(self._bands), longer_run(self._bands, result.draws)
        if bad.any():
            spectra = [label(pair) for pair, row in zip(self._model.spectra, bad, strict=True) if row.any()]
            advice = f"Run longer, with about draws={draws}, or use wider bands"
            self.problems.append(
                f"{bad.sum():,} of {bad.size:,} band powers have not converged ({worst(self._bands)}): "
                f"{listed(spectra, 4)} at l = {listed(result.ell[bad.any(axis=0)].tolist(), 6)}. "
                f"{advice}{', or the default sampler' if result.method == 'hmc' else ''}."
            )
        elif least_ess(self._bands).min() < GOOD_ESS:
            self.notes.append(
                f"The slowest bands have an ESS below {GOOD_ESS}. For 95% limits use about draws={draws}."
            )
        if result.chains == 1:
            self.notes.append("With one chain, R-hat compares only its two halves. Use several.")

    def _check_maps(self, result: "Result") -> None:
        labels = result._settings.probes
        modes = convergence([record.probes[: result.draws] for record in result._records])
        self.map_modes = {name: (float(modes.r_hat[i]), float(least_ess(modes)[i])) for i, name in enumerate(labels)}
        stuck = [name for name, bad in zip(labels, unconverged(modes), strict=True) if bad]
        if stuck:
            self.problems.append(
                f"The map has not converged in {len(stuck)} of {len(labels)} followed modes ({worst(modes)}), such as "
                f"'{stuck[-1]}'. Until it does, neither the masked sky nor the lowest multipoles can be trusted. "
                f"Run longer, with about draws={longer_run(modes, result.draws)} and a longer tune."
            )
        self.hanson = np.array(result._records[0].summaries["hanson"]) / result.chains
        for record in result._records[1:]:
            self.hanson += record.summaries["hanson"] / result.chains
        if not HANSON_RANGE[0] <= self._typical_hanson <= HANSON_RANGE[1]:
            self.problems.append(
                f"Hanson's statistic is typically {self._typical_hanson:.2f}, not 1, so the chains have not explored "
                "the tails. Run longer."
            )

    @property
    def _typical_hanson(self) -> float:
        return float(np.median(np.nan_to_num(self.hanson)))

    def _check_energies(self, stats: dict[str, Array]) -> None:
        energy, diverging = stats["energy"], stats["diverging"]
        self.fmi = np.mean(np.diff(energy) ** 2, axis=1) / energy.var(axis=1, ddof=1)
        if not self.fmi.min() >= LEAST_FMI:
            self.problems.append(
                f"The FMI is {self.fmi.min():.2f}, below {LEAST_FMI}, so HMC moves slowly between energies. "
                "Use Cholesky coordinates, or the default sampler."
            )
        if diverging.any():
            findings = self.problems if diverging.mean() > _DIVERGENT_FRACTION else self.notes
            findings.append(f"{diverging.sum():.0f} of {diverging.size} proposals diverged. Raise target_accept.")

    def _check_b_modes(self, result: "Result") -> None:
        modes = mode_counts(result.band_edges)
        for field in self._model._fields:
            if len(field.components) == 2:
                e, b = (np.median(result.cl[name, name][:, :1000], axis=(0, 1)) for name in field.components)
                strong = e + b > 3 * self._model._noise_power(field.components[0])[result.ell]
                if (
                    field.f_sky * modes[strong].sum() > 100
                    and np.average(np.log(b / e)[strong], weights=modes[strong]) > -1
                ):
                    self.notes.append(
                        f"{field.components[1]} is about as large as {field.components[0]}, well above the noise. "
                        "If you expect little B, the sign of U or γ₂ may be wrong: check convention= or signs=."
                    )

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def _headline(self) -> str:
        return "No problem found." if self.ok else "Do not trust this run yet."

    @property
    def verdict(self) -> str:
        return " ".join([self._headline, *self.problems, *self.notes])

    def _summary(self) -> tuple[str, Rows]:
        rows = [("problem", text) for text in self.problems] + [("note", text) for text in self.notes]
        if self._draws >= LEAST_DRAWS:
            r_hats, sizes = np.transpose(list(self.map_modes.values()))
            kinds = zip(("bulk", "tail", "folded"), self._bands[1:], strict=True)
            rows += [
                ("R-hat", f"median {np.median(self._bands.r_hat):.3f}, largest {self._bands.r_hat.max():.3f}"),
                *((f"ESS, {kind}", f"median {np.median(ess):,.0f}, least {ess.min():,.0f}") for kind, ess in kinds),
                ("map modes", f"R-hat up to {r_hats.max():.3f}, ESS down to {sizes.min():,.0f}"),
                ("Hanson", f"median {self._typical_hanson:.3f}"),
                ("χ²", f"{self.chi2:,.0f} for {self.observed:,} observed values"),
            ]
        if self.fmi is not None:
            rows.append(("FMI", listed([f"{value:.2f}" for value in self.fmi])))
        return f"Diagnostics: {self._headline}", rows
