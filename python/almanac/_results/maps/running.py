"""The deviation of a map's pixels, from the sums of squares that the chains kept as they ran."""

import numpy as np

from almanac._base.types import Array
from almanac._results.maps.posterior import Renderer
from almanac._results.maps.source import MapSource
from almanac._store.records import ChainRecord

_MOST_COMPARED = 100_000  # pixels


def _squares(source: MapSource, chain: ChainRecord, stride: int = 1) -> Array:
    fields = source.run.model.fields
    number, npix = fields.index(source.field), 12 * source.field.nside**2
    first = sum(field.output_pixels for field in fields[:number]) + npix * source.field.outputs.index(source.name)
    pixels = slice(first, first + npix, stride)
    if "moment_units" not in chain.state:
        return chain.state["moment_sq"][pixels]
    singles = chain.state["moment_sq"].view(np.float32)[pixels]
    return np.asarray(singles.astype(np.float64) * chain.state["moment_units"][number])


def running_deviation(source: MapSource, render: Renderer) -> Array:
    counts, means = source.summed_counts, source.alm_in_state("moment_mean")
    centre = np.average(means, axis=0, weights=counts)
    squares = np.zeros(12 * source.field.nside**2)
    for chain, count, mean in zip(source.chains, counts, means, strict=True):
        squares += source.run.model.zoom.factor**2 * _squares(source, chain) + count * render(mean - centre) ** 2
    return np.asarray(np.sqrt(squares / (sum(counts) - 1 or np.nan)))


def measured_noise(source: MapSource) -> float | None:
    """The deviation's relative error, from how the chains' own differ. So it allows for correlated draws."""
    counts, stride = source.summed_counts, 12 * source.field.nside**2 // _MOST_COMPARED + 1
    if len(counts) < 2 or min(counts) < 10:
        return None
    variances = np.array(
        [_squares(source, chain, stride) / (n - 1) for chain, n in zip(source.chains, counts, strict=True)]
    )
    logarithms = np.log(variances[:, variances.all(axis=0)]) / 2
    return float(np.sqrt(logarithms.var(axis=0, ddof=1).mean() / len(counts)))
