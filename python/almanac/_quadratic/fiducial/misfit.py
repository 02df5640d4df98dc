"""Where measured band powers differ most from a fiducial, beyond chance.

X is a band's total power over the fiducial's. For ν modes of n components, the roots of its eigenvalues lie within
about (√n + a few)/√ν of 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from almanac._base.types import Array, IntArray

_WIDEST_MARGIN = 0.75  # with fewer modes, a total of zero is no surprise


@dataclass(frozen=True)
class Misfit:
    beyond_chance: float  # the factor that chance does not explain; below 1 there is none
    ratio: float
    mix: Array  # of the components
    bands: slice

    def multipoles(self, edges: IntArray) -> str:
        return f"for l = {edges[self.bands.start]} to {edges[self.bands.stop] - 1}"


def _runs(count: int) -> Iterator[slice]:
    """Single bands, then pairs, and so on up to all of them."""
    for doublings in range(count.bit_length() + 1):
        yield from (slice(first, min(first + 2**doublings, count)) for first in range(0, count, 2**doublings))


def misfits(excess: Array, modes: Array, chance: float, widest_margin: float = _WIDEST_MARGIN) -> list[Misfit]:
    """Of each run of bands, the worst first. `excess` is X − I, shaped (band, n, n), and `chance` is √n + a few."""
    found = []
    for run in _runs(len(modes)):
        ratios, vectors = np.linalg.eigh(np.average(excess[run], axis=0, weights=modes[run]))
        ratios, margin = np.maximum(1 + ratios, 1e-3), chance / np.sqrt(modes[run].sum())
        found.append(Misfit(ratios[-1] / (1 + margin) ** 2, ratios[-1], vectors[:, -1], run))
        if margin < widest_margin:
            found.append(Misfit((1 - margin) ** 2 / ratios[0], ratios[0], vectors[:, 0], run))
    return sorted(found, key=lambda misfit: -misfit.beyond_chance)
