"""Dictionaries keyed by pairs of components, and selections of spectra and bands."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from almanac._base.summary import listed
from almanac._base.types import Array, IntArray, Pair
from almanac._model.record import ModelRecord


class BySpectrum(Mapping[Pair, Array]):
    """Takes the two names in either order, and builds each array when it is asked for.

    `absent` says why each spectrum that it does not hold is not there.
    """

    def __init__(
        self, model: ModelRecord, fetch: Callable[[int], Array], absent: Mapping[Pair, str] | None = None
    ) -> None:
        self._model, self._fetch, self._absent = model, fetch, absent or {}

    def __getitem__(self, pair: Pair) -> Array:
        index = self._model.spectrum_index(pair)
        if why := self._absent.get(self._model.spectra[index]):
            raise KeyError(why)
        return self._fetch(index)

    def __iter__(self) -> Iterator[Pair]:
        return (pair for pair in self._model.spectra if pair not in self._absent)

    def __len__(self) -> int:
        return len(self._model.spectra) - len(self._absent)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """With these arrays, and not the whole run."""
        return type(self), (self._model, list(map(self.get, self._model.spectra)).__getitem__, self._absent)

    def __repr__(self) -> str:
        return f"<arrays for the spectra {listed(list(self))}>"


def label(pair: Pair) -> str:
    return "".join(pair) if all(len(name) == 1 for name in pair) else "×".join(pair)


def select_spectra(model: ModelRecord, spectra: Iterable[Pair] | Pair | None) -> list[Pair]:
    if spectra is None:
        return list(model.spectra)
    if isinstance(spectra, str):
        raise KeyError(f"spectra is {spectra!r}; give a pair of components, such as {model.spectra[-1]}, or a list")
    pairs = [spectra] if isinstance(spectra, tuple) and isinstance(spectra[0], str) else spectra
    return [model.spectra[model.spectrum_index(pair)] for pair in pairs]  # type: ignore[arg-type]


def select_bands(model: ModelRecord, ell: Iterable[int] | int | None) -> IntArray:
    """The bands that hold any of the multipoles."""
    if ell is None:
        return np.arange(len(model.ell))
    wanted = np.array(list(ell) if isinstance(ell, Iterable) else [ell])
    if not wanted.size or wanted.min() < model.true_lmin or wanted.max() > model.true_lmax:
        raise ValueError(
            f"ell is [{listed(wanted.tolist())}]; give multipoles from {model.true_lmin} to {model.true_lmax}"
        )
    return np.unique(np.searchsorted(model.true_edges, wanted, side="right") - 1)
