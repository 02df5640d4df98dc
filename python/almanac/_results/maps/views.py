"""A posterior map on the sphere, at given places, and as an image."""

from __future__ import annotations  # or help() would spell out each ArrayLike

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from almanac import sht
from almanac._base.checks import finite_number
from almanac._base.summary import Rows, counted, percent
from almanac._base.types import Array, PathLike
from almanac._maps.zoom import Zoom
from almanac._results.maps.places import Places, checked_places
from almanac._results.maps.plane import Plane, checked_plane
from almanac._results.maps.posterior import Posterior, Renderer, least_noise, new_file, warn_if_few
from almanac._results.maps.running import measured_noise, running_deviation
from almanac._results.maps.source import MapSource
from almanac._store.records import RunRecord

_MOST_SAMPLE_COLUMNS = 997  # a FITS table has at most 999
_FARTHEST_MAGNIFIED = 120.0  # degrees from a patch's centre
_WRITE_FEWER = "give samples= a smaller number"


def _cards(source: MapSource) -> list[tuple[str, Any]]:
    """For a FITS header."""
    model = source.run.model
    smoothing = [("FWHM", source.fwhm_arcmin / 60)] if source.fwhm_arcmin else []
    return [("POLCCONV", "COSMO"), ("LMIN", model.true_lmin), ("LMAX", model.true_lmax), *smoothing]


def _check_near(zoom: Zoom, places: Places) -> None:
    if not zoom.is_patch:
        return
    farthest, most = zoom.distances(places.lon, places.lat).max(initial=0), zoom.true_distance(_FARTHEST_MAGNIFIED)
    if farthest > most:
        raise ValueError(
            f"a place lies {farthest:.3g}° from the centre of {zoom}, whose maps end at {most:.3g}°; give nearer "
            "places, or a smaller image"
        )


class PosteriorValues(Posterior):
    """A posterior map at some places. Its arrays have their shape."""

    def __init__(self, source: MapSource, places: Places, progress: bool) -> None:
        super().__init__(source, progress)
        _check_near(source.run.model.zoom, places)
        self.lon, self.lat, self._places = places.lon, places.lat, places

    def _renderer(self) -> Renderer:
        return self._record.evaluator(self._places)

    def _summary(self) -> tuple[str, Rows]:
        return f"Posterior of {self.name} at {counted(self.lon.size, 'place')}", self._rows()


class PosteriorImage(PosteriorValues):
    """A posterior map on a tangent plane."""

    def __init__(self, source: MapSource, plane: Plane, progress: bool) -> None:
        super().__init__(source, plane.places(), progress)
        self.wcs, self._plane = plane.wcs(), plane

    def write(self, path: PathLike, *, overwrite: bool = False, samples: int | None = None) -> None:
        """Write a FITS file with the images MEAN and STD, and the cube SAMPLES: all of them, or the first so many."""
        from astropy.io import fits

        with new_file(path, overwrite) as partial:
            header, cube = self.wcs.to_header(), self._first_samples(self._count_to_write(samples), _WRITE_FEWER)
            header.extend(_cards(self._record))
            images = [fits.PrimaryHDU(self.mean, header)]
            images[0].name = "MEAN"
            if self._record.kept_count:
                images.append(fits.ImageHDU(self.std, header, name="STD"))
            if len(cube):
                del header["WCSAXES"]  # the cube has a third axis
                images.append(fits.ImageHDU(cube, header, name="SAMPLES"))
            fits.HDUList(images).writeto(partial, overwrite=True)

    def _summary(self) -> tuple[str, Rows]:
        (height, width), (lon, lat) = self._plane.shape, self._plane.centre
        grid = f"{width} by {height} pixels of {60 * self._plane.pixel:.3g}′, around ({lon:.6g}°, {lat:.6g}°)"
        return f"Posterior image of {self.name}", [("grid", grid), *self._rows()]


class PosteriorMap(Posterior):
    """One of ``result.maps``: a field's posterior on the full sky, without beam or noise, as RING maps.

    In a `Patch` there are no such maps. `image` and `at` give the same attributes there, and `write` writes the image.
    """

    @property
    def nside(self) -> int:
        return self._record.field.nside

    def _renderer(self) -> Renderer:
        """By healpy, so that stored runs open without the core."""
        return lambda alm: self._record.output.pixels(alm, self.nside)

    def _renderer_of_statistics(self) -> Renderer:
        """By the core, which is faster."""
        output = self._record.output
        return lambda alm: sht.synthesis(alm, self.nside, output.spin)[output.row]

    def _deviation(self) -> Array:
        if not self._record.has_running_sums:
            return super()._deviation()
        run, count = self._record.run, sum(self._record.summed_counts)
        if not run.finished:
            remedy = "Let the run finish"
        elif count >= run.settings.std_maps > 0:
            remedy = "Sample again with a higher std_maps"
        else:
            remedy = "Take more draws"
        warn_if_few(self.name, count, remedy)
        return running_deviation(self._record, self._renderer())

    def _described_deviation(self) -> str:
        if not self._record.has_running_sums or self._record.run.model.zoom.is_patch:
            return super()._described_deviation()
        count, noise = sum(self._record.summed_counts), measured_noise(self._record)
        if count < 2:
            return "none, from 1 map"
        if noise is None:
            return f"from {count:,} maps; its own noise is at least {percent(least_noise(count))}"
        return f"from {count:,} maps; its own noise is {percent(noise)}, as the chains' differences show"

    def smoothed(self, fwhm_arcmin: float, *, progress: bool = True) -> PosteriorMap:
        """The posterior of this map after smoothing with a Gaussian. Its `std` comes from the kept maps."""
        width = fwhm_arcmin.to_value("arcmin") if hasattr(fwhm_arcmin, "unit") else fwhm_arcmin  # type: ignore[attr-defined]
        if finite_number("fwhm_arcmin", width) < 0:
            raise ValueError(f"fwhm_arcmin is {fwhm_arcmin}; give a width that is not negative")
        total = float(np.hypot(width, self._record.fwhm_arcmin or 0))
        return type(self)(replace(self._record, fwhm_arcmin=total), progress)

    def at(self, lon: ArrayLike, lat: ArrayLike, *, progress: bool = True) -> PosteriorValues:
        """The posterior at those places, from the coefficients and with no pixels between.

        It has ``mean``, ``std``, ``samples``, ``draws`` and ``statistic``, as this map has, but in the places' shape.
        Its ``std`` comes from the kept maps.

        Parameters
        ----------
        lon, lat
            In degrees, in the maps' own frame. Q and U are in each place's own basis, which at a pole follows `lon`.
        """
        return PosteriorValues(self._record, checked_places(lon, lat), progress)

    def image(
        self,
        lon: float | None = None,
        lat: float | None = None,
        size: float | tuple[float, float] | None = None,
        *,
        pixel_arcmin: float | None = None,
        progress: bool = True,
    ) -> PosteriorImage:
        """As `at`, for a grid on a tangent plane. It also has ``wcs``, for astropy, and ``write``, for a FITS file.

        Its arrays are shaped (y, x), with north up and east left. Q and U are measured against those two axes.

        Parameters
        ----------
        lon, lat, size
            The centre, and the width or (width, height), in degrees. In a patch, they default to its own.
        pixel_arcmin
            By default an eighth of the shortest wavelength.
        """
        model, zoom = self._record.run.model, self._record.run.model.zoom
        if zoom.is_patch and lon is None and lat is None:
            lon, lat = zoom.lon, zoom.lat
        if zoom.is_patch and size is None:
            size = 2 * float(np.degrees(np.tan(np.radians(zoom.radius))))
        if lon is None or lat is None or size is None:
            raise TypeError(f"lon is {lon}, lat {lat} and size {size}; give the image's centre and width, in degrees")
        return PosteriorImage(
            self._record, checked_plane(lon, lat, size, pixel_arcmin, model.true_lmax, model.frame), progress
        )

    def write(self, path: PathLike, *, overwrite: bool = False, samples: int | None = None) -> None:
        """Write a HEALPix FITS file with the columns MEAN, STD, SAMPLE_0, …: all samples, or the first so many."""
        import healpy as hp

        if (count := self._count_to_write(samples)) > _MOST_SAMPLE_COLUMNS:
            raise ValueError(
                f"a FITS table cannot hold {count:,} samples; give samples={_MOST_SAMPLE_COLUMNS} or fewer"
            )
        with new_file(path, overwrite) as partial:
            kept = self._first_samples(count, _WRITE_FEWER)
            hp.write_map(
                str(partial),
                [self.mean, self.std, *kept],
                column_names=["MEAN", "STD", *(f"SAMPLE_{i}" for i in range(len(kept)))],
                coord={"galactic": "G", "ecliptic": "E", "equatorial": "C", None: None}[self._record.run.model.frame],
                extra_header=_cards(self._record),
                dtype=np.float64,
                fits_IDL=self.mean.size % 1024 == 0,  # rows of 1024 values
                overwrite=overwrite,
            )

    def _summary(self) -> tuple[str, Rows]:
        return f"Posterior map {self.name} at nside {self.nside}", self._rows()


class PatchMap(PosteriorMap):
    """It refuses whatever would be a map of the magnified sphere."""

    def _refusal(self, name: str) -> ValueError:
        return ValueError(
            f"{self.name} is of a patch, so it has no HEALPix map of the whole sky; use .image().{name}, or "
            f".at(lon, lat).{name}"
        )

    @property
    def nside(self) -> int:
        raise ValueError(f"{self.name} is of a patch, so it has no nside; use .image(), which has a wcs")

    @property
    def mean(self) -> Array:
        raise self._refusal("mean")

    @property
    def std(self) -> Array:
        raise self._refusal("std")

    @property
    def samples(self) -> Array:
        raise self._refusal("samples")

    def statistic(self, function: Callable[[Array], ArrayLike]) -> NoReturn:
        raise self._refusal("statistic")

    def write(self, path: PathLike, *, overwrite: bool = False, samples: int | None = None) -> None:
        self.image(progress=self._progress).write(path, overwrite=overwrite, samples=samples)

    def _summary(self) -> tuple[str, Rows]:
        return f"Posterior map {self.name} of a patch: use image() or at(lon, lat)", self._rows()


def posterior_maps(run: RunRecord) -> dict[str, PosteriorMap]:
    kind = PatchMap if run.model.zoom.is_patch else PosteriorMap
    return {name: kind(MapSource(run, field, name)) for field in run.model.fields for name in field.outputs}
