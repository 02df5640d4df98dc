"""What every view of a posterior map has: a mean, a deviation, samples and their statistics."""

from __future__ import annotations  # or help() would spell out each ArrayLike

import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from almanac._base.checks import whole_number
from almanac._base.errors import warn
from almanac._base.facade import Facade
from almanac._base.machine import require_memory
from almanac._base.progress import Progress, ProgressDisplay
from almanac._base.summary import Rows, Summarised, counted, percent
from almanac._base.types import Array, ComplexArray, IntArray, PathLike
from almanac._files.paths import local_path
from almanac._files.replacing import replacing
from almanac._results.maps.source import MapSource

Renderer = Callable[[ComplexArray], Array]
_FEW_MAPS = 50  # with fewer, a deviation's own noise passes 10%
_QUIET_SECONDS = 2.0  # before progress is shown
_KEEP_MORE = "Sample again with more kept maps, such as map_samples=100 for four chains"


def least_noise(count: int) -> float:
    """The relative error of a deviation from so many independent Gaussian values."""
    return float((2 * (count - 1)) ** -0.5)


def warn_if_few(name: str, count: int, remedy: str) -> None:
    if count < _FEW_MAPS:
        noise = "is NaN" if count < 2 else f"is itself uncertain by at least {percent(least_noise(count))}"
        warn(f"the deviation of {name} rests on {counted(count, 'map')}, so it {noise}. {remedy}")


@contextmanager
def new_file(path: PathLike, overwrite: bool) -> Iterator[Path]:
    if (path := local_path(path)).exists() and not overwrite:
        raise FileExistsError(f"{path} exists; pass overwrite=True to replace it")
    with replacing(path) as partial:
        yield partial


class Posterior(Facade[MapSource], Summarised):
    """Nothing is computed until it is asked for, and the kept maps are read one at a time."""

    def __init__(self, source: MapSource, progress: bool = True) -> None:
        self.name, self._record, self._progress = source.name, source, progress

    @abstractmethod
    def _renderer(self) -> Renderer:
        """It may hold a plan, which lasts for one pass."""

    def _each(self, render: Renderer, count: int, draws: IntArray | None = None) -> Iterator[Array]:
        """The first so many kept maps."""
        start = time.monotonic()
        with closing(ProgressDisplay(self._progress, "map")) as display:
            for done, alm in enumerate(islice(self._record.kept_alm(draws), count), 1):
                yield render(alm)
                if time.monotonic() - start > _QUIET_SECONDS:
                    display.update([Progress(self.name, done, count)])

    @cached_property
    def mean(self) -> Array:
        """Over all draws."""
        return self._renderer()(self._record.mean_alm())

    @cached_property
    def std(self) -> Array:
        """The posterior's deviation. It warns if that rests on few maps; the summary says how many."""
        return self._deviation()

    def _deviation(self) -> Array:
        count = self._require_kept("deviation")
        warn_if_few(self.name, count, _KEEP_MORE)
        total, squares = np.zeros((2, *self.mean.shape))
        for values in self._each(self._renderer(), count):
            offset = values - self.mean  # so that a strong signal does not swamp the squares in rounding
            total += offset
            squares += offset**2
        return np.asarray(np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1 or np.nan)))

    def _require_kept(self, wanted: str) -> int:
        if not (count := self._record.kept_count):
            raise ValueError(f"this run has kept no maps, so {self.name} has no {wanted} here. {_KEEP_MORE}")
        return count

    def _first_samples(self, count: int, remedy: str) -> Array:
        require_memory(count * self.mean.nbytes, f"holding {counted(count, 'sample')} of {self.name}", remedy)
        found = np.empty((count, *self.mean.shape))
        for index, values in enumerate(self._each(self._renderer(), count)):
            found[index] = values
        return found

    @cached_property
    def samples(self) -> Array:
        """The kept maps along the first axis, chain after chain. All maps of a run show the same draws."""
        return self._first_samples(self._record.kept_count, "use statistic, which takes one at a time")

    @property
    def draws(self) -> IntArray:
        """Which of each chain's draws were kept. Their spectra are ``result.cl[pair][:, draws]``.

        After an interrupt, `samples` also has any further maps of the chains that got further.
        """
        return self._record.shared_draws

    def _renderer_of_statistics(self) -> Renderer:
        return self._renderer()

    def statistic(self, function: Callable[[Array], ArrayLike]) -> NDArray[Any]:
        """``function(values)`` of each kept map, shaped (chain, sample, ...), as ArviZ takes it.

        The values are shaped like `mean`, and the samples are those of `draws`.
        """
        if not callable(function):
            raise TypeError(f"function is a {type(function).__name__}; give one that takes a map, such as numpy.max")
        self._require_kept("statistic")
        chains, draws, found = len(self._record.chains), self.draws, list[NDArray[Any]]()
        for values in self._each(self._renderer_of_statistics(), chains * len(draws), draws):
            found.append(own := np.array(function(values)))  # a copy, as a slice would keep its whole map
            if own.shape != found[0].shape or own.dtype.kind not in "biufc":
                raise ValueError(
                    f"function gave {own.dtype} of shape {own.shape} for kept map {len(found) - 1}, and shape "
                    f"{found[0].shape} for the first; have it return numbers of one shape, such as a histogram's counts"
                )
        return np.reshape(found, (chains, len(draws), *(found[0].shape if found else ())))

    def _count_to_write(self, wanted: int | None) -> int:
        count = self._record.kept_count
        return count if wanted is None else min(whole_number("samples", wanted, 0), count)

    def _described_deviation(self) -> str:
        if (count := self._record.kept_count) < 2:
            return f"none, from {counted(count, 'kept map')}"
        return f"from {count:,} kept maps; its own noise is at least {percent(least_noise(count))}"

    def _rows(self) -> Rows:
        source, model = self._record, self._record.run.model
        smoothed = f", smoothed with a FWHM of {source.fwhm_arcmin:.4g}′" if source.fwhm_arcmin else ""
        rows = [("multipoles", f"{model.true_lmin} to {model.true_lmax}{smoothed}")]
        if not source.run.chains:
            return [*rows, ("draws", "none yet")]
        return [
            *rows,
            ("mean", f"of {counted(sum(len(chain.cl) for chain in source.chains), 'draw')}"),
            ("std", self._described_deviation()),
            ("samples", f"{source.kept_count:,}, from {counted(len(source.chains), 'chain')}"),
        ]
