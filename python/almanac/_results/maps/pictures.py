"""What a figure shows of one posterior map, at any places on the true sky."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from almanac._base.facade import record_of
from almanac._base.types import Array, BoolArray
from almanac._maps.zoom import turned
from almanac._results.maps.places import Places
from almanac._results.maps.views import PosteriorMap


def _nearest(pixels: Array | BoolArray, lon: Array, lat: Array) -> Array:
    import healpy as hp

    return np.asarray(pixels[..., hp.ang2pix(hp.npix2nside(pixels.shape[-1]), lon, lat, lonlat=True)])


class Pictures:
    def __init__(self, posterior: PosteriorMap, *, needs_deviation: bool) -> None:
        self._posterior, self._source = posterior, record_of(posterior)
        self.field, self._zoom = self._source.field, self._source.run.model.zoom
        # In a patch, the pixels' Q and U are in another basis.
        self._pixels_serve = not (self._zoom.is_patch and self._source.output.spin)
        summed = self._source.has_running_sums and self._pixels_serve
        count = sum(self._source.summed_counts) if summed else self._source.kept_count
        self._has_deviation = needs_deviation or count > 1

    def _in_core(self, lon: Array, lat: Array) -> tuple[Array, Array, Array | None]:
        return self._zoom.magnified(lon, lat) if self._zoom.is_patch else (lon, lat, None)

    def observed(self, lon: Array, lat: Array) -> BoolArray:
        lon, lat, _ = self._in_core(lon, lat)
        return np.asarray(np.any([_nearest(observed.view.mask, lon, lat) for observed in self.field.maps], axis=0))

    def comparable(self, truth: Mapping[str, Array]) -> Array | None:
        """This map's truth, if it is there, smoothed as the posterior is."""
        import healpy as hp

        source, spin = self._source, self._source.output.spin
        if source.name not in truth or not source.fwhm_arcmin:
            return truth.get(source.name)
        fwhm = np.radians(source.fwhm_arcmin / 60)
        if not spin:
            return np.asarray(hp.smoothing(truth[source.name], fwhm))
        q, u = self.field.outputs[:2]
        if q not in truth or u not in truth:
            raise ValueError(f"truth has only one of {q} and {u}, which are smoothed together; give both")
        return np.asarray(hp.smoothing([0 * truth[q], truth[q], truth[u]], fwhm)[1 + source.output.row])

    def _data(self, lon: Array, lat: Array) -> Array:
        """Of the first channel."""
        view, (lon, lat, turn) = self.field.maps[0].view, self._in_core(lon, lat)
        rows = turned(_nearest(np.atleast_2d(view.data), lon, lat), None if turn is None else -turn)
        return np.where(_nearest(view.mask, lon, lat), rows[self._source.output.row], np.nan)

    @cached_property
    def _deviation_in_pixels(self) -> Array:
        return (PosteriorMap(self._source) if self._zoom.is_patch else self._posterior).std

    def _deviation(self, lon: Array, lat: Array) -> Array:
        """It is smooth enough to be interpolated."""
        import healpy as hp

        if not self._pixels_serve:
            return self._posterior.at(lon, lat).std
        return np.asarray(hp.get_interp_val(self._deviation_in_pixels, *self._in_core(lon, lat)[:2], lonlat=True))

    def at(self, lon: Array, lat: Array, truth: Array | None) -> dict[str, Array]:
        """By kind, in the order of the panels. The scalar E, B and convergence maps have no data."""
        import healpy as hp

        source, found, evaluate = self._source, {}, self._source.evaluator(Places(lon, lat))
        if source.output.spin == self.field.spin and not source.fwhm_arcmin:
            found["data"] = self._data(lon, lat)
        if truth is not None:
            found["truth"] = hp.get_interp_val(truth, lon, lat, lonlat=True)
        found["mean"] = evaluate(source.mean_alm())
        if source.kept_count:
            found["sample"] = evaluate(next(source.kept_alm()))
        if self._has_deviation:
            found["deviation"] = self._deviation(lon, lat)
        return found
