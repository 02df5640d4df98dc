"""A catalogue's shear, as the weighted mean in each pixel."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from almanac._base.types import Array, IntArray
from almanac._catalogues.footprints import check_inside
from almanac._catalogues.local_weights import nested_cells, non_negative_fit
from almanac._catalogues.mean_offset import CellSums, check_mean
from almanac._catalogues.response import MeanResponse, response_sums
from almanac._catalogues.source import PointSource
from almanac._catalogues.stated_noise import Scatter, check_stated_noise
from almanac._maps.faults import Faults
from almanac._maps.masks import check_fits_data
from almanac._maps.observe import observe
from almanac._maps.pixel_map import PixelMap
from almanac._maps.pixels import Pixels
from almanac._maps.repeats import Sketch, check_repeats, mark_sums
from almanac._maps.templates import TemplateRemover

_FINE_SIGNAL = 3  # the most variance that a signal has within pixels, over that between them
_LEAST_COMPANY = 0.1  # of the galaxies, those beyond the first in their pixel


@dataclass(frozen=True, eq=False)
class _Bins:
    pixel: IntArray  # of each galaxy
    weights: Array
    npix: int

    @cached_property
    def totals(self) -> Array:
        """Each pixel's weight, or NaN if it is empty."""
        totals = np.bincount(self.pixel, self.weights, self.npix)
        return np.where(totals > 0, totals, np.nan)

    def means(self, columns: Array) -> Array:
        return np.array([np.bincount(self.pixel, self.weights * column, self.npix) for column in columns]) / self.totals

    def variance_of_means(self, variances: Array | float) -> Array:
        return np.asarray(np.bincount(self.pixel, self.weights**2 * variances, self.npix) / self.totals**2)


def _measured_noise(bins: _Bins, shapes: Array, means: Array) -> Array:
    """The variance of each pixel's mean. A pixel's own scatter would be too noisy.

    A galaxy's variance is taken as α + β/w, which covers both arbitrary and inverse-variance weights. α and β are
    fitted to the squared offsets from the pixels' means.
    """
    w, shares = bins.weights, bins.weights / bins.totals[bins.pixel]
    squares = ((shapes[0] - means[0][bins.pixel]) ** 2 + (shapes[1] - means[1][bins.pixel]) ** 2) / 2
    if not np.any(shares < 1) or not squares.any():
        raise ValueError("no pixel has galaxies of different shapes to show the noise; lower nside or give shape_noise")
    of_means, design = np.array([bins.variance_of_means(1.0), 1 / bins.totals]), np.empty((2, len(w)))
    design[0] = w * (1 - 2 * shares + of_means[0][bins.pixel])
    design[1] = 1 - shares
    return np.asarray(non_negative_fit(design @ design.T, design @ (w * squares)) @ of_means)


def _scatter(bins: _Bins, shapes: Array, variances: Array, means: Array, noise: Array) -> Scatter:
    """Σw·offset², about the pixels' means, or about the mean of all if few galaxies share a pixel."""
    w, stated = bins.weights, bins.weights * variances
    squares, expected = float(np.einsum("i,ci,ci->", w, shapes, shapes)), 2 * float(stated.sum())
    whole = squares - float(np.sum((shapes @ w) ** 2) / w.sum())
    freedom = expected**2 / (2 * float(stated @ stated))
    company = 1 - int(np.count_nonzero(bins.totals > 0)) / len(w)
    if company < _LEAST_COMPANY:
        return Scatter(whole, expected * (1 - 2 / freedom), freedom, np.inf)
    within = squares - np.nansum(bins.totals * means**2)
    expected_within = expected - 2 * np.nansum(bins.totals * noise)
    between = max(whole - expected * within / expected_within, 0)  # the signal's
    return Scatter(within, expected_within, freedom * company, _FINE_SIGNAL * between)


def _check_mean(record: PixelMap) -> Faults:
    root, pixels = np.sqrt(record.inv_var), np.flatnonzero(record.mask)
    mean = TemplateRemover(record, root)(root * record.data) @ root / record.inv_var.sum()
    cells = nested_cells(record.nside, pixels, 2 ** int(np.log2(record.nside)))
    order = np.argsort(cells, kind="stable")
    cells, weights, data = cells[order], record.inv_var[pixels[order]], record.data[:, pixels[order]]
    return check_mean(mean, CellSums(cells, weights, weights * data).merged(cells), record.f_sky, record.label)


def binned_shear(source: PointSource, nside: int, frame: str | None, **options: Any) -> PixelMap:
    """`options` are those of `observe`."""
    import healpy as hp

    block, npix = source.rows.whole(), 12 * nside**2
    pixel, kept = hp.ang2pix(nside, block["ra"], block["dec"], lonlat=True), np.ones(1, bool)
    if source.mask is not None:
        check_fits_data(source.mask, (2, npix), "mask")
        check_inside(np.bincount(pixel, minlength=npix), source.mask, "mask", source.nest)
        kept = source.mask[pixel]
    response = MeanResponse()
    response.add(response_sums(block["weights"] * kept, block.get("response")))
    seen = source.read(block).divided(response.checked())
    bins = _Bins(pixel, seen.weights / seen.weights.mean(), npix)
    shear = bins.means(seen.values)
    noise = (
        _measured_noise(bins, seen.values, shear) if seen.variances is None else bins.variance_of_means(seen.variances)
    )
    templates = {}
    for name, given in source.templates.by_name.items():
        in_these_pixels = isinstance(given, Pixels) and given.values.shape[-1] == npix
        templates[name] = given if in_these_pixels else bins.means(source.templates.at(name, block, seen.lon, seen.lat))
    record = observe(Pixels(shear, frame), noise_var=noise, mask=source.mask, templates=templates, **options)

    sketch = Sketch().with_rows(seen.lon, seen.lat, seen.values)
    faults = source.rows.faults + check_repeats(sketch, record.label) + _check_mean(record)
    if seen.variances is not None:
        scatter = _scatter(bins, seen.values, seen.variances, shear, noise)
        faults += check_stated_noise(scatter, "shape_noise", record.label)
    mark = mark_sums(seen.lon, seen.lat, bins.weights)
    return replace(
        record,
        from_catalogue=True,
        sketch=sketch,
        measured_noise=seen.variances is None,
        rows_mark=float(mark[0] / mark[1]),
        faults=faults,
    )
