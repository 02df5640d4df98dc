"""The probes' products P, from which the Fisher matrix is made, with most of the solves cut at a lower lmax.

    P ≈ P_cut(k) + P_whole(k′) − P_cut(k′)

for k colours, and k′ others that are solved both ways. That is unbiased for any cut. If cutting changes the band's own
entry by a fraction δ, the difference scatters about δ times as much as P does, so k′ need only be a few times δ²k.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from almanac._base.types import Array, IntArray
from almanac._model.bands import mode_counts
from almanac._quadratic.fiducial.cuts import band_cuts
from almanac._quadratic.fiducial.probes import cheap_solves
from almanac._quadratic.fiducial.spectra import Fiducial
from almanac._quadratic.solving.core import Sums, Task
from almanac._quadratic.solving.solves import Solves, divided

_SCATTER_OVER_CHANGE = 5  # of the difference, over δ times that of P: at most 1.5 as measured, with room to spare
_WORTH_CUTTING = 0.8  # of the cost of whole solves
_EXACT_SHARE = 0.6  # of the cost of all bands. The lowest one's traces would otherwise take by far the most probes.


class ExactTraces(NamedTuple):
    """Of the bands that had a colour for each mode."""

    values: Array  # (spectrum, band)
    cuts: IntArray  # at which they were found; 0 for the other bands


def _dealing(band: int, colours: int, cut: int, number: int = 0) -> Task:
    return Task("band", int(cut), 0, int(colours), int(band), int(colours), number)


def _normalised(fiducial: Fiducial, pieces: Iterator[Sums]) -> Sums:
    """One dealing's products and traces up to the top, each over the share of its probes that fell on the data."""
    total, pairs = next(pieces), fiducial.pairs
    for piece in pieces:
        for name, values in total.items():
            values += piece[name]
    roots = np.sqrt(np.where(total["observed"] > 0, total["observed"], 1))
    total["products"] /= (roots[pairs.rows] * roots[pairs.columns])[:, None, None]
    beyond = 0, len(fiducial.ell) - total["traces"].shape[-1]
    return {name: np.pad(total[name], [(0, 0)] * (total[name].ndim - 1) + [beyond]) for name in ("products", "traces")}


def _probed(solves: Solves, dealings: list[Task]) -> Iterator[Sums]:
    pieces = [divided(dealing, solves.fiducial.model) for dealing in dealings]
    sums = solves.gather("Fisher matrix", [task for own in pieces for task in own])
    for own in pieces:
        yield _normalised(solves.fiducial, islice(sums, len(own)))


def _worth_cutting(price: float, colours: int, paired: int) -> bool:
    return price * colours + (1 + price) * paired < _WORTH_CUTTING * colours


def _change(fiducial: Fiducial, band: int, whole: Array, cut: Array) -> float:
    """δ, in the auto-spectrum where it is greatest."""
    autos = np.flatnonzero(fiducial.pairs.rows == fiducial.pairs.columns)
    own = [fiducial.summed(products[autos, autos])[:, band] for products in (whole, cut)]
    return float(np.max(np.abs(own[0] - own[1]) / np.maximum(own[0], 1e-300)))


def _cut_colours(fiducial: Fiducial, colours: IntArray, cuts: IntArray) -> IntArray:
    """At least as many as one whole solve buys. The lowest band gets one for each mode, if that adds little."""
    modes, prices = mode_counts(fiducial.edges), np.array(list(map(fiducial.price, cuts)))
    more = np.clip(1 / prices, colours, modes).astype(np.int64)
    if prices[0] * modes[0] < _EXACT_SHARE * prices @ more:
        more[0] = modes[0]
    return np.asarray(more)


def probe_bands(solves: Solves, colours: IntArray) -> tuple[Array, ExactTraces]:
    """The products are shaped (spectrum, band, spectrum, l)."""
    fiducial, modes = solves.fiducial, mode_counts(solves.fiducial.edges)
    top, spectra = fiducial.top, len(fiducial.cl)
    small = np.all(colours == modes) or len(fiducial.model.components) * colours.sum() <= cheap_solves(fiducial)
    cuts = np.full(len(colours), top) if small else band_cuts(fiducial)
    products = np.zeros((spectra, len(colours), *fiducial.cl.shape))

    paired = {b: 1 for b, cut in enumerate(cuts) if _worth_cutting(fiducial.price(cut), colours[b], 1)}
    trials = _probed(solves, [_dealing(band, 1, cut, 1) for band in paired for cut in (top, cuts[band])])
    for band in paired:
        whole, cut = next(trials)["products"], next(trials)["products"]
        paired[band] = int(np.ceil(colours[band] * (_SCATTER_OVER_CHANGE * _change(fiducial, band, whole, cut)) ** 2))
        products[:, band] = (whole - cut) * (paired[band] <= 1)

    terms = list[tuple[int, Task]]()
    for band, (k, cut, more) in enumerate(zip(colours, cuts, _cut_colours(fiducial, colours, cuts), strict=True)):
        if band not in paired or (paired[band] > 1 and not _worth_cutting(fiducial.price(cut), k, paired[band])):
            terms.append((1, _dealing(band, k, top)))
            continue
        terms.append((1, _dealing(band, more, cut)))
        if paired[band] > 1:
            terms += [(1, again := _dealing(band, paired[band], top, 2)), (-1, replace(again, cut=int(cut)))]

    exact = ExactTraces(np.zeros((spectra, len(colours))), np.zeros_like(cuts))
    for (sign, dealing), sums in zip(terms, _probed(solves, [dealing for _, dealing in terms]), strict=True):
        products[:, (band := dealing.band)] += sign * sums["products"]
        if dealing.colours == modes[band]:
            exact.values[:, band], exact.cuts[band] = fiducial.summed(sums["traces"])[:, band], dealing.cut
    return products, exact
