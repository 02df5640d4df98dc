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
from almanac._quadratic.band_sums import ExactTraces
from almanac._quadratic.core import Task
from almanac._quadratic.cuts import band_cuts
from almanac._quadratic.fisher import Fisher
from almanac._quadratic.probes import Aim, cheap_solves
from almanac._quadratic.solves import Solves, divided

_ERROR = Aim(0.12, 0.04)  # in the worst band power, in σ
_FIRST_PROBES, _MOST_PROBES = 16, 2000
_MOST_GROWTH = 3  # in one round, since a few probes overstate the worst of many errors
_CUT_LEAVES = 0.5  # at most, of a band's variance, or the cut is not used

Rows = dict[int, Array]  # by cut, shaped (probe, traces or control, spectrum, band)


def probe_traces(solves: Solves, probes: Mapping[int, range]) -> Rows:
    """Some probes at each cut. The bands above a cut get zeros."""
    model, bands = solves.fiducial.model, len(solves.fiducial.edges) - 1
    tasks = [task for cut, own in probes.items() for task in divided(Task("traces", cut, own.start, own.stop), model)]
    found: dict[int, list[Array]] = {}
    for task, sums in zip(tasks, solves.gather("noise bias", tasks), strict=True):
        found.setdefault(task.cut, []).append(sums["rows"])
    joined = {cut: np.concatenate(parts) for cut, parts in found.items()}
    return {cut: np.pad(rows, [(0, 0)] * 3 + [(0, bands - rows.shape[-1])]) for cut, rows in joined.items()}


def _controlled(rows: Array) -> Array:
    """Each probe's traces, less their regression on the control variate."""
    traces, control = rows[:, 0], rows[:, 1]
    centred = control - control.mean(axis=0)
    spread = np.sum(centred**2, axis=0)
    usable = spread > 1e-12 * np.sum((traces - traces.mean(axis=0)) ** 2, axis=0)
    return np.asarray(traces - control * np.sum(centred * traces, axis=0) * usable / np.where(usable, spread, 1))


def _terms(rows: Rows, cuts: IntArray, known: BoolArray) -> dict[int, Array]:
    """By cut, what each probe gives to the sum of means. A `known` band needs no mean at its own cut."""
    top = max(rows)
    terms = {cut: _controlled(own) * ((cuts == cut) & ~known) for cut, own in rows.items() if cut < top and cut in cuts}
    rest = rows[top] - sum(rows[cut][: len(rows[top])] * (cuts == cut) for cut in terms)
    return terms | {top: _controlled(rest) * ~(known & (cuts == top))}


def _helpful(rows: Rows, cuts: IntArray, known: BoolArray) -> IntArray:
    """The cuts, but the top for bands that feel too much of what lies above."""
    top = max(rows)
    left, whole = (own.var(axis=0).sum(axis=0) for own in (_terms(rows, cuts, known)[top], _controlled(rows[top])))
    return np.where(known | (left < _CUT_LEAVES * whole), cuts, top)


def _counts(variances: Array, prices: Array, taken: IntArray, budget: float) -> IntArray:
    """Of probes at each cut, the last being whole. `variances` are one probe's in σ², shaped (cut, parameter)."""
    counts, most = taken.copy(), np.minimum(_MOST_GROWTH * taken, _MOST_PROBES)
    while True:
        shares = variances / counts[:, None]
        worst = np.argmax(shares.sum(axis=0))
        aim = _ERROR.if_cheap if prices @ counts < budget else _ERROR.required
        best = np.argmax(shares[:, worst] / (prices * counts) * (counts < _MOST_PROBES))
        if shares[:, worst].sum() < aim**2 or counts[best] >= most[best]:
            return counts
        counts[best] += 1 + counts[best] // 16
        counts = np.maximum(counts, counts[-1])


@dataclass(frozen=True, eq=False)
class NoiseBias:
    total: Array  # θ of the fiducial's signal and noise together
    covariance: Array  # of its error


def measure_noise_bias(solves: Solves, fisher: Fisher, exact: ExactTraces) -> NoiseBias:
    fiducial, known, total = solves.fiducial, exact.cuts > 0, fisher.solve(exact.values)
    if np.all(exact.cuts == fiducial.top):
        return NoiseBias(total, np.zeros_like(fisher.covariance))
    cuts = np.where(known, exact.cuts, band_cuts(fiducial))
    rows = probe_traces(solves, dict.fromkeys(sorted({*cuts.tolist(), fiducial.top}), range(_FIRST_PROBES)))
    cuts = _helpful(rows, cuts, known)
    while True:
        totals = {cut: fisher.solve(own).reshape(len(own), -1) for cut, own in _terms(rows, cuts, known).items()}
        taken, prices = np.array([[len(own), fiducial.price(cut)] for cut, own in totals.items()]).T
        variances = np.array([own.var(axis=0, ddof=2) for own in totals.values()]) / np.diag(fisher.covariance)
        counts = _counts(variances, prices, taken.astype(int), cheap_solves(fiducial))
        if prices @ counts < 1.05 * prices @ taken and np.all(counts < 1.15 * taken):
            break
        wanted = {cut: range(len(rows[cut]), count) for cut, count in zip(totals, counts, strict=True)}
        rows |= {cut: np.concatenate([rows[cut], more]) for cut, more in probe_traces(solves, wanted).items()}
    influence = np.zeros((int(taken.max()), total.size))  # of each probe on the sum of the means
    for own in totals.values():
        influence[: len(own)] += (own - own.mean(axis=0)) / np.sqrt(len(own) * (len(own) - 2))
    mean = np.sum([own.mean(axis=0) for own in totals.values()], axis=0)
    return NoiseBias(total + mean.reshape(total.shape), influence.T @ influence)
