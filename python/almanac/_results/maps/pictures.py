"""What a figure shows of one posterior map, at any places."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from almanac._base.facade import record_of
from almanac._base.types import Array, BoolArray
from almanac._results.maps.places import Evaluator, Places
from almanac._results.maps.views import PosteriorMap


class Pictures:
    def __init__(self, posterior: PosteriorMap, *, needs_deviation: bool) -> None:
        self._posterior, self._source = posterior, record_of(posterior)
        self.field = self._source.field
        count = sum(self._source.summed_counts) if self._source.has_running_sums else self._source.kept_count
        self._has_deviation = needs_deviation or count > 1

    def observed(self, lon: Array, lat: Array) -> BoolArray:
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

    @cached_property
    def _data(self) -> Array | None:
        """The first channel of T, Q or U. The scalar E, B and convergence maps are not observed."""
        view, row = self.field.maps[0].view, self.field.outputs.index(self._source.name)
        if self._source.fwhm_arcmin or row >= len(rows := np.atleast_2d(view.data)):
            return None
        return np.where(view.mask, rows[row], np.nan)

    def at(self, lon: Array, lat: Array, truth: Array | None) -> dict[str, Array]:
        """By kind, in the order of the panels. The deviation is smooth enough to be interpolated."""
        import healpy as hp

        source, found = self._source, {}
        evaluate = Evaluator(Places(lon, lat), source.output, source.run.model.lmax)
        if self._data is not None:
            found["data"] = _nearest(self._data, lon, lat)
        if truth is not None:
            found["truth"] = hp.get_interp_val(truth, lon, lat, lonlat=True)
        found["mean"] = evaluate(source.mean_alm())
        if source.kept_count:
            found["sample"] = evaluate(next(source.kept_alm()))
        if self._has_deviation:
            found["deviation"] = hp.get_interp_val(self._posterior.std, lon, lat, lonlat=True)
        return found


def _nearest(pixels: Array | BoolArray, lon: Array, lat: Array) -> Array:
    import healpy as hp

    return np.asarray(pixels[hp.ang2pix(hp.npix2nside(pixels.size), lon, lat, lonlat=True)])
