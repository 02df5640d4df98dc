"""Posterior maps, put together from the chains' running sums when they are first asked for."""

from functools import cached_property

import numpy as np

from almanac._base.types import Array, PathLike
from almanac._files.paths import local_path
from almanac._files.replacing import replacing
from almanac._model.fields import Field
from almanac._store.records import ChainRecord, RunRecord


class PosteriorMap:
    """One field's posterior on the full sky, without beam or noise, as RING maps."""

    def __init__(self, name: str, field: Field, offset: int, run: RunRecord) -> None:
        self.name, self.nside = name, field.nside
        self._field, self._model, self._settings, self._records = field, run.model, run.settings, run.chains
        self._pixels = slice(offset, offset + 12 * field.nside**2)

    def _render(self, coefficients: Array) -> Array:
        model = self._model
        own = [model.components.index(name) for name in self._field.components]
        return self._field.render(self.name, model.shown_alm(coefficients)[own])

    def _counts(self, stride: int) -> list[int]:
        if not self._records:
            raise ValueError("this run has no draws yet, so it has no maps; let it run past its warm-up")
        return [-(-len(record.cl) // stride) for record in self._records]

    def _of_each_chain(self, name: str) -> list[Array]:
        """In one layout, as only some of an old store's chains may have been migrated."""
        return [self._model.shown_part(record.state[name]) for record in self._records]

    def _squares(self, record: ChainRecord) -> Array:
        if "moment_units" not in record.state:
            return record.state["moment_sq"][self._pixels]
        unit = record.state["moment_units"][self._model.fields.index(self._field)]
        return np.asarray(record.state["moment_sq"].view(np.float32)[self._pixels].astype(np.float64) * unit)

    @cached_property
    def mean(self) -> Array:
        """Over all draws."""
        draws = sum(self._counts(1))
        return self._render(np.sum(self._of_each_chain("total"), axis=0) / draws)

    @cached_property
    def std(self) -> Array:
        """Over one step in 13, or in 3 for HMC, as each costs a transform."""
        counts = self._counts(self._settings.map_stride)
        means = self._of_each_chain("moment_mean")
        centre = np.average(means, axis=0, weights=counts)
        squares = np.zeros(12 * self.nside**2)
        for record, count, mean in zip(self._records, counts, means, strict=True):
            squares += self._squares(record) + count * self._render(mean - centre) ** 2
        return np.asarray(np.sqrt(squares / (sum(counts) - 1 or np.nan)))

    @cached_property
    def samples(self) -> Array:
        """A few draws from each chain, shaped (sample, npix). All maps of a run show the same draws."""
        maps = [
            self._render(coefficients)
            for record, count in zip(self._records, self._counts(self._settings.sample_stride), strict=True)
            for coefficients in record.state["samples"].reshape(-1, record.state["total"].size)[:count]
        ]
        return np.reshape(maps, (len(maps), 12 * self.nside**2))

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a HEALPix FITS file with the columns MEAN, STD, SAMPLE_0, …."""
        import healpy as hp

        if (path := local_path(path)).exists() and not overwrite:
            raise FileExistsError(f"{path} exists; pass overwrite=True to replace it")
        with replacing(path) as partial:
            hp.write_map(
                str(partial),
                [self.mean, self.std, *self.samples],
                column_names=["MEAN", "STD", *(f"SAMPLE_{i}" for i in range(len(self.samples)))],
                coord={"galactic": "G", "ecliptic": "E", "equatorial": "C", None: None}[self._model.frame],
                extra_header=[("POLCCONV", "COSMO"), ("LMAX", self._model.lmax)],
                dtype=np.float64,
                fits_IDL=self.mean.size % 1024 == 0,  # rows of 1024 values
                overwrite=overwrite,
            )

    def __repr__(self) -> str:
        return f"<posterior map {self.name} at nside {self.nside}: mean, std, samples>"


def posterior_maps(run: RunRecord) -> dict[str, PosteriorMap]:
    maps, offset = {}, 0
    for field in run.model.fields:
        for name in field.outputs:
            maps[name] = PosteriorMap(name, field, offset, run)
            offset += 12 * field.nside**2
    return maps
