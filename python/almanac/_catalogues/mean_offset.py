"""Says when a catalogue's mean is far beyond what its noise and its signal allow, as an additive bias makes it.

The signal's share of the mean cannot be seen, but the contrasts between parts of the footprint can, at each size of
NESTED cell. For a spectrum l⁻ⁿ, the mean over an area A has a variance V(A) ∝ ⟨l⁻ⁿ⟩/A, where each mode from
l = 2 counts by exp(−l²A/4π). The contrasts give a posterior for the spectrum's level and slope, and the chance of so
large a mean is averaged over that.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from almanac._base.types import Array, IntArray
from almanac._maps.faults import Faults, reported

_CHANCE = 2e-3
_MOST_CELLS = 2000  # finer contrasts say little about the largest scales
_SLOPES = np.array([0.6, 1.0, 1.3, 1.6, 2.0, 2.5, 3.0, 4.0])
_SLOPE_PRIOR = np.array([0.2, 0.35, 0.3, 0.1, 0.02, 2e-3, 3e-4, 1e-4])  # shear's is near 1; the data may overrule that
_SIGNALS = np.expm1(np.linspace(0, 5, 400) ** 2)  # over the noise, in the largest contrasts
_SIGNAL_PRIOR = np.gradient(np.log1p(_SIGNALS))


class CellSums(NamedTuple):
    numbers: IntArray  # of the NESTED cells that have data, in order
    weights: Array  # Σw, of inverse variances
    totals: Array  # Σwd, shaped (component, cell)

    def merged(self, numbers: IntArray) -> "CellSums":
        """Into the cells that have those numbers, which are in order too."""
        kept, starts = np.unique(numbers, return_index=True)
        return CellSums(kept, np.add.reduceat(self.weights, starts), np.add.reduceat(self.totals, starts, axis=1))


def _levels(cells: CellSums) -> Iterator[CellSums]:
    """Each coarser than the last, down to one cell."""
    while len(cells.numbers) > 1:
        yield cells
        parents = cells.merged(cells.numbers // 4)
        while len(parents.numbers) == len(cells.numbers):
            parents = parents.merged(parents.numbers // 4)
        cells = parents
    yield cells


def _signal_chi2(areas: Array) -> Array:
    """Σ A·V(A) over cells, for each slope. Areas are shares of the sphere."""
    ell = np.geomspace(2, 1e6, 200)
    modes = ell[:, None] ** 2 * np.exp(-np.outer(ell**2, np.maximum(areas, 1e-11)))  # in each step of ln l
    return np.asarray(ell ** -_SLOPES[:, None] @ np.sum(modes / modes.sum(axis=0), axis=1))


def _chance(chi2: float, cells: CellSums, area: float) -> float:
    from scipy.special import chdtrc

    components, total = len(cells.totals), cells.weights.sum()
    levels = [level for level in _levels(cells) if len(level.numbers) <= _MOST_CELLS][::-1]
    if len(levels) < 2:
        return 1.0
    signals = np.array([_signal_chi2(area * level.weights / total) for level in levels])
    counts = np.diff([len(level.numbers) for level in levels])
    squares = np.diff([np.sum(level.totals**2 / level.weights) for level in levels])
    responses = np.diff(signals, axis=0) / counts[:, None]  # in one contrast, shaped (level, slope)
    unit = np.average(responses[:2], axis=0, weights=counts[:2])

    variances = 1 + (responses / unit)[..., None] * _SIGNALS  # (level, slope, signal)
    misfit = np.tensordot(components * counts, np.log(variances), 1) + np.tensordot(squares, 1 / variances, 1)
    posterior = np.exp((misfit.min() - misfit) / 2) * np.outer(_SLOPE_PRIOR, _SIGNAL_PRIOR)
    in_mean = np.outer(signals[0] / unit, _SIGNALS)
    evenly = chdtrc(components, chi2 / (1 + in_mean))
    in_q_alone = chdtrc(1, chi2 / (1 + components * in_mean))  # as E modes are, around a circle of latitude
    return float(np.average(np.maximum(evenly, in_q_alone), weights=posterior))


def check_mean(mean: Array, cells: CellSums, area: float, label: str) -> Faults:
    """`mean` is each component's, less the fitted templates', and `area` the footprint's share of the sky."""
    chi2 = float(mean @ mean * cells.weights.sum())
    if chi2 < -2 * np.log(_CHANCE) or _chance(chi2, cells, area) > _CHANCE:
        return ()
    if len(mean) == 1:
        found, remedy = f"{mean[0]:.2g}", "Give marginalize_dipole=True"
    else:
        found = f"({mean[0]:.2g}, {mean[1]:.2g}) in Q and U"
        remedy = "Give shear_map marginalize_mean=True, or from_points the constant templates=[(1, 0), (0, 1)]"
    return reported(
        f"the mean of {label} is {found}. That is {np.sqrt(chi2):.0f} times its noise, and far more than the signal "
        f"accounts for, as from an additive bias. It will lift the lowest bands. {remedy}",
        "lifts",
    )
