"""The traces tr RP, which are the mean of the data's sums, from probes of all modes at once.

The lowest bands need the most probes, and can do with cut ones. With X the traces that a probe gives, a band takes

    the mean of X_cut over many probes + the mean of X_whole − X_cut over the first few

which is unbiased for any cut. The first mean may be known exactly.
Probes are added where they lower the worst error most for their cost.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from almanac._base.types import Array, BoolArray, IntArray
from almanac._quadratic.fiducial.cuts import band_cuts
from almanac._quadratic.fiducial.fisher import Fisher
from almanac._quadratic.fiducial.probes import Aim, cheap_solves
from almanac._quadratic.solving.band_sums import ExactTraces
from almanac._quadratic.solving.core import Task
from almanac._quadratic.solving.solves import Solves, divided

_ERROR = Aim(0.12, 0.04)  # in the worst band power, in σ
_FIRST_PROBES, _MOST_PROBES = 16, 2000
_MOST_GROWTH = 3  # in one round, since a few probes overstate the worst of many errors
_CUT_LEAVES = 0.5  # at most, of a band's variance, or the cut is not used

Rows = dict[int, Array]  # by cut, shaped (probe, traces or control, spectrum, band)


def probe_traces(solves: Solves, probes: Mapping[int, range]) -> Rows:
    """Some probes at each cut. The bands above a cut get zeros."""
    model, bands = solves.fiducial.model, len(solves.fiducial.edges) - 1
    tasks = []
    for cut, numbers in probes.items():
        tasks += divided(Task("traces", cut, numbers.start, numbers.stop), model)
    found: dict[int, list[Array]] = {}
    for task, sums in zip(tasks, solves.gather("noise bias", tasks), strict=True):
        lacking = bands - sums["rows"].shape[-1]
        found.setdefault(task.cut, []).append(np.pad(sums["rows"], [(0, 0), (0, 0), (0, 0), (0, lacking)]))
    return {cut: np.concatenate(parts) for cut, parts in found.items()}


def _controlled(rows: Array) -> Array:
    """X − βc for each probe: c is a control variate of mean zero, and β = cov(X, c)/var(c) over the probes."""
    traces, control = rows[:, 0], rows[:, 1]
    centred = control - control.mean(axis=0)
    covariance = np.sum(centred * traces, axis=0)
    variance = np.sum(centred**2, axis=0)
    usable = variance > 1e-12 * np.sum((traces - traces.mean(axis=0)) ** 2, axis=0)
    return np.asarray(traces - control * covariance * usable / np.where(usable, variance, 1))


def _terms(rows: Rows, cuts: IntArray, known: BoolArray) -> dict[int, Array]:
    """By cut, what each probe gives: X_cut at a band's own cut, and X_whole − X_cut at the top.

    `cuts` has each band's. A `known` band needs no mean at its own cut.
    """
    top = max(rows)
    whole, terms = rows[top], {}
    at_own_cut = np.zeros_like(whole)
    for cut in rows:
        if cut < top and cut in cuts:
            terms[cut] = _controlled(rows[cut]) * ((cuts == cut) & ~known)
            at_own_cut += rows[cut][: len(whole)] * (cuts == cut)
    terms[top] = _controlled(whole - at_own_cut) * ~(known & (cuts == top))
    return terms


def _helpful(rows: Rows, cuts: IntArray, known: BoolArray) -> IntArray:
    """The cuts, but the top for bands that feel too much of what lies above."""
    top = max(rows)
    with_cut = _terms(rows, cuts, known)[top].var(axis=0).sum(axis=0)
    without = _controlled(rows[top]).var(axis=0).sum(axis=0)
    return np.where(known | (with_cut < _CUT_LEAVES * without), cuts, top)


def _counts(variances: Array, prices: Array, taken: IntArray, budget: float) -> IntArray:
    """Of probes at each cut, the last being whole. `variances` are one probe's in σ², shaped (cut, band power)."""
    counts = taken.copy()
    most = np.minimum(_MOST_GROWTH * taken, _MOST_PROBES)
    while True:
        of_means = variances / counts[:, None]
        worst = of_means[:, np.argmax(of_means.sum(axis=0))]  # what each cut gives to the worst band power
        aim = _ERROR.if_cheap if prices @ counts < budget else _ERROR.required
        gains = worst / (prices * counts) * (counts < _MOST_PROBES)  # −d(variance)/d(cost)
        best = np.argmax(gains)
        if worst.sum() < aim**2 or counts[best] >= most[best]:
            return counts
        counts[best] += 1 + counts[best] // 16
        counts = np.maximum(counts, counts[-1])  # a whole probe needs its cut twins


def _as_band_powers(fisher: Fisher, terms: dict[int, Array]) -> dict[int, Array]:
    """F⁻¹ times each probe's term, shaped (probe, band power)."""
    return {cut: fisher.solve(term).reshape(len(term), -1) for cut, term in terms.items()}


def _further_probes(solves: Solves, fisher: Fisher, powers: dict[int, Array]) -> dict[int, int]:
    """How many each cut should have. It is empty if that is hardly more than they have."""
    taken = np.array([len(own) for own in powers.values()])
    prices = np.array([solves.fiducial.price(cut) for cut in powers])
    variances = np.array([own.var(axis=0, ddof=2) for own in powers.values()]) / np.diag(fisher.covariance)
    counts = _counts(variances, prices, taken, cheap_solves(solves.fiducial))
    if prices @ counts < 1.05 * prices @ taken and np.all(counts < 1.15 * taken):
        return {}
    return dict(zip(powers, counts.tolist(), strict=True))


def _covariance_of_sum(powers: dict[int, Array]) -> Array:
    """Of the sum of the cuts' means. Probe i is the same at every cut, so its parts are added before squaring."""
    influence = np.zeros(max(own.shape for own in powers.values()))
    for own in powers.values():
        probes = len(own)
        influence[:probes] += (own - own.mean(axis=0)) / np.sqrt(probes * (probes - 2))  # the mean and β were fitted
    return influence.T @ influence


@dataclass(frozen=True, eq=False)
class NoiseBias:
    total: Array  # θ of the fiducial's signal and noise together
    covariance: Array  # of its error


def measure_noise_bias(solves: Solves, fisher: Fisher, exact: ExactTraces) -> NoiseBias:
    top, known = solves.fiducial.top, exact.cuts > 0
    known_part = fisher.solve(exact.values)
    if np.all(exact.cuts == top):
        return NoiseBias(known_part, np.zeros_like(fisher.covariance))

    cuts = np.where(known, exact.cuts, band_cuts(solves.fiducial))
    rows = probe_traces(solves, {cut: range(_FIRST_PROBES) for cut in sorted({*cuts.tolist(), top})})
    cuts = _helpful(rows, cuts, known)
    powers = _as_band_powers(fisher, _terms(rows, cuts, known))
    while counts := _further_probes(solves, fisher, powers):
        wanted = {cut: range(len(rows[cut]), count) for cut, count in counts.items()}
        for cut, more in probe_traces(solves, wanted).items():
            rows[cut] = np.concatenate([rows[cut], more])
        powers = _as_band_powers(fisher, _terms(rows, cuts, known))

    probed_part = np.sum([own.mean(axis=0) for own in powers.values()], axis=0)
    return NoiseBias(known_part + probed_part.reshape(known_part.shape), _covariance_of_sum(powers))
