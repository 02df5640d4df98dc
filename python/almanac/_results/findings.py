"""Judges a run, and says in plain words what is wrong and what to do."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from almanac._base.summary import counted, listed
from almanac._base.types import Array, BoolArray
from almanac._model.aliasing import Aliasing, aliasing_of, no_aliasing
from almanac._model.record import ModelRecord
from almanac._results.chi2 import chi2_by_map, chi2_problems, map_labels
from almanac._results.convergence import LEAST_DRAWS, Convergence, convergence
from almanac._results.lift import deficit_at
from almanac._results.signs import suspect_signs
from almanac._results.spectra import label
from almanac._results.upper_limits import upper_limits
from almanac._store.records import RunRecord

MAX_R_HAT = 1.05
LEAST_ESS = 100
GOOD_ESS = 400
LEAST_FMI = 0.3
HANSON_RANGE = (0.8, 1.2)
_DIVERGENT_FRACTION = 0.01
_CENTRAL_DRAWS = 200
_SUSPECT_DEPTH = 500  # a map's rms over its noise's; a slip between mK and µK gives at least 1000


def least_ess(measured: Convergence) -> Array:
    return np.asarray(np.nan_to_num(np.min(measured[1:], axis=0)))


def unconverged(measured: Convergence) -> BoolArray:
    return ~(measured.r_hat <= MAX_R_HAT) | (least_ess(measured) < LEAST_ESS)


def worst(measured: Convergence) -> str:
    return f"R-hat up to {measured.r_hat.max():.3f}, ESS down to {least_ess(measured).min():.0f}"


def longer_run(measured: Convergence, draws: int) -> int:
    """A round number of draws that should bring the least ESS to a good one."""
    return int(float(f"{draws * np.clip(GOOD_ESS / max(least_ess(measured).min(), 1), 2, 100):.2g}"))


@dataclass(frozen=True, eq=False)
class Findings:
    """What was measured of a run; `Diagnostics` documents the names."""

    run: RunRecord
    bands: Convergence
    map_modes: dict[str, tuple[float, float]]
    hanson: Array
    fmi: Array | None
    chi2: float
    map_chi2: dict[str, tuple[float, int]]
    upper_limits: BoolArray
    aliasing: Aliasing
    problems: list[str]
    notes: list[str]

    @property
    def headline(self) -> str:
        return "Do not trust this run yet." if self.problems else "No problem found."


@dataclass(frozen=True)
class _Remark:
    text: str
    spoils: bool = True  # a problem, and not just a note


def typical(hanson: Array) -> float:
    return float(np.median(np.nan_to_num(hanson)))


def _on_bands(run: RunRecord, bands: Convergence, draws: int) -> Iterator[_Remark]:
    bad = unconverged(bands)
    if bad.any():
        spectra = [label(pair) for pair, row in zip(run.model.spectra, bad, strict=True) if row.any()]
        advice = f"Run longer, with about draws={draws}, or use wider bands"
        yield _Remark(
            f"{bad.sum():,} of {bad.size:,} band powers have not converged ({worst(bands)}): "
            f"{listed(spectra, 4)} at l = {listed(run.model.true_ell[bad.any(axis=0)].tolist(), 6)}. "
            f"{advice}{', or the default sampler' if run.settings.method == 'hmc' else ''}."
        )
    elif least_ess(bands).min() < GOOD_ESS:
        text = f"The slowest bands have an ESS below {GOOD_ESS}. For 95% limits use about draws={draws}."
        yield _Remark(text, spoils=False)
    if len(run.chains) == 1:
        yield _Remark("With one chain, R-hat compares only its two halves. Use several.", spoils=False)


def _on_maps(run: RunRecord, modes: Convergence, hanson: Array, draws: int) -> Iterator[_Remark]:
    labels = run.settings.probes
    stuck = [name for name, bad in zip(labels, unconverged(modes), strict=True) if bad]
    if stuck:
        yield _Remark(
            f"The map has not converged in {len(stuck)} of {len(labels)} followed modes ({worst(modes)}), such as "
            f"'{stuck[-1]}'. Until it does, neither the masked sky nor the lowest multipoles can be trusted. "
            f"Run longer, with about draws={draws} and a tune above this run's {run.settings.tune}."
        )
    if not HANSON_RANGE[0] <= (level := typical(hanson)) <= HANSON_RANGE[1]:
        yield _Remark(
            f"Hanson's statistic is typically {level:.2f}, not 1, so the chains have not explored "
            "the tails. Run longer."
        )


def _on_depth(model: ModelRecord) -> Iterator[_Remark]:
    """Why a run may be slow. A tail takes up understated noise, so χ² does not show it."""
    for observed in model.maps:
        depth = observed.view.data[..., observed.view.mask].std() / np.sqrt(observed.typical_variance)
        if depth > _SUSPECT_DEPTH:
            yield _Remark(
                f"The rms of {observed.label} is {depth:,.0f} times that of its stated noise, and so deep a map is "
                "slow to sample. Before you run longer, check that the noise is in the data's units, after any scale=.",
                spoils=False,
            )


def _on_energies(fmi: Array, diverging: Array) -> Iterator[_Remark]:
    if not fmi.min() >= LEAST_FMI:
        yield _Remark(
            f"The FMI is {fmi.min():.2f}, below {LEAST_FMI}, so HMC moves slowly between energies. "
            "Use Cholesky coordinates, or the default sampler."
        )
    if diverging.any():
        text = f"{diverging.sum():.0f} of {diverging.size} proposals diverged. Raise target_accept."
        yield _Remark(text, spoils=bool(diverging.mean() > _DIVERGENT_FRACTION))


def _on_b_modes(run: RunRecord) -> Iterator[_Remark]:
    for field in run.model.fields:
        if len(field.components) == 2 and suspect_signs(run, field):
            yield _Remark(
                f"{field.components[1]} is about as large as {field.components[0]}, well above the noise, and another "
                "convention lowers it. The sign of U or γ₂ may be wrong, or the two swapped: check convention= or "
                "signs=.",
                spoils=False,
            )


def _central_spectra(run: RunRecord) -> Array:
    """Medians shaped (spectrum, core band), from a few hundred draws."""
    stride = run.draws * len(run.chains) // _CENTRAL_DRAWS | 1
    return np.asarray(np.median(np.concatenate([chain.cl[: run.draws : stride] for chain in run.chains]), axis=0))


def _on_chi2(run: RunRecord, chi2: float, by_map: dict[int, tuple[float, int]], lifted: Array) -> Iterator[_Remark]:
    problems = [text for i, values in by_map.items() for text in chi2_problems(run.model, *values, lifted, i)]
    return map(_Remark, problems or chi2_problems(run.model, chi2, run.settings.freedom, lifted))


def disjoint_warning(model: ModelRecord) -> str | None:
    if not model.disjoint:
        return None
    return (
        f"The maps {listed([f'{a.maps[0].label} and {b.maps[0].label}' for a, b in model.disjoint])} share no sky, so "
        "their cross-spectra are barely measured, and the chains wander. Use cross='none', or a model for each "
        "footprint."
    )


def _on_limits(run: RunRecord, limits: BoolArray) -> Iterator[_Remark]:
    parts = [
        f"{label(pair)} in " + ("every band" if row.all() else f"{row.sum()} of {row.size} bands")
        for pair, row in zip(run.model.spectra, limits, strict=True)
        if row.any()
    ]
    if parts:
        yield _Remark(
            f"The data do not set these apart from zero: {listed(parts, 20)}. They owe their height to the prior and "
            "the cut at zero, so read them as upper limits.",
            spoils=False,
        )


def examine(run: RunRecord) -> Findings:
    bands = convergence(run.views("cl") or [np.zeros((0, len(run.model.spectra), len(run.model.ell)))])
    if run.draws < LEAST_DRAWS:
        short = f"The run is too short to judge, at {counted(run.draws, 'draw')}. Take more draws."
        limits, aliasing = np.zeros(bands.r_hat.shape, bool), no_aliasing(run.model)
        return Findings(run, bands, {}, np.zeros(0), None, np.nan, {}, limits, aliasing, [short], [])
    modes, fmi, chi2 = convergence(run.views("probes")), None, float(run.statistic("chi2").mean())
    hanson = np.asarray(sum(chain.state["hanson"] / len(run.chains) for chain in run.chains))
    draws = max(longer_run(bands, run.draws), longer_run(modes, run.draws) if unconverged(modes).any() else 0)
    remarks = [*_on_bands(run, bands, draws), *_on_maps(run, modes, hanson, draws)]
    if any(remark.spoils for remark in remarks):
        remarks += _on_depth(run.model)
    if run.settings.method == "hmc":
        energy = run.statistic("energy")
        fmi = np.mean(np.diff(energy) ** 2, axis=1) / energy.var(axis=1, ddof=1)
        remarks += _on_energies(fmi, run.statistic("diverging"))
    by_map, limits, central = chi2_by_map(run), upper_limits(run), _central_spectra(run)
    aliasing = aliasing_of(run.model, run.model.by_multipole(central[:, run.model.shown]))
    remarks += [
        *_on_chi2(run, chi2, by_map, deficit_at(run.model, central)),
        *_on_b_modes(run),
        *_on_limits(run, limits),
    ]
    remarks += [_Remark(text, spoils=False) for text in (aliasing.warning(), disjoint_warning(run.model)) if text]
    remarks += [
        _Remark(f"{fault.text[0].upper()}{fault.text[1:]}.", spoils=False) for m in run.model.maps for fault in m.faults
    ]
    labelled = {map_labels(run.model)[number]: values for number, values in by_map.items()}
    by_mode = {name: (float(modes.r_hat[i]), float(least_ess(modes)[i])) for i, name in enumerate(run.settings.probes)}
    problems, notes = ([remark.text for remark in remarks if remark.spoils == bad] for bad in (True, False))
    return Findings(run, bands, by_mode, hanson, fmi, chi2, labelled, limits, aliasing, problems, notes)
