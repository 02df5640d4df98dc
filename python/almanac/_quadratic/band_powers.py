"""What an estimate gives its user."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.facade import Facade, facade_over
from almanac._base.summary import Rows, Summarised, counted, listed
from almanac._base.types import Array, IntArray, Pair
from almanac._model.model import Model
from almanac._quadratic.null_tests import NullTest, null_tests
from almanac._quadratic.record import EstimateRecord
from almanac._quadratic.to_sacc import to_sacc
from almanac._results.result import Multipoles, Spectra
from almanac._results.spectra import BySpectrum, label, select_bands, select_spectra
from almanac._results.table import Table


class BandPowers(Facade[EstimateRecord], Summarised):
    """Unbiased band powers with no prior, from `estimate`. They may be negative.

    Attributes
    ----------
    model, ell, band_edges, seed
    """

    def __init__(self) -> None:
        raise TypeError("BandPowers come from almanac.estimate(model, fiducial)")

    @cached_property
    def model(self) -> Model:
        return facade_over(Model, self._record.model)

    @property
    def ell(self) -> IntArray:
        return self._record.model.ell

    @property
    def band_edges(self) -> IntArray:
        return self._record.model.band_edges

    @property
    def seed(self) -> int:
        return self._record.seed

    @property
    def cl(self) -> Mapping[Pair, Array]:
        """``cl["T", "E"]``, for each band, is C_l at `ell` if the spectrum has the model's `band_shape`."""
        return BySpectrum(self._record.model, lambda index: self._record.values[index].copy())

    @property
    def std(self) -> Mapping[Pair, Array]:
        """The errors of `cl`."""
        return BySpectrum(self._record.model, lambda index: self._record.errors[index].copy())

    @property
    def windows(self) -> Mapping[Pair, Array]:
        """Shaped (band, l), from l = 0 to lmax. The mean of ``cl[pair]`` is ``windows[pair]`` times the true C_l."""
        own = self._record.response.windows.own
        return BySpectrum(self._record.model, lambda index: np.pad(own[index], ((0, 0), (2, 0))))

    @cached_property
    def null_tests(self) -> Mapping[str, NullTest]:
        """Of "BB" and "EB", over all maps and bands. Each has `chi2`, `dof`, and `pte`, the chance of more."""
        return null_tests(self._record)

    def _selected(self, spectra: Spectra, ell: Multipoles) -> tuple[IntArray, IntArray]:
        """Each row's spectrum and band."""
        model = self._record.model
        indices, bands = list(map(model.spectrum_index, select_spectra(model, spectra))), select_bands(model, ell)
        return np.repeat(indices, len(bands)), np.tile(bands, len(indices))

    def table(self, spectra: Spectra = None, ell: Multipoles = None) -> Table:
        """Each band power and its error.

        `spectra` selects pairs of components, and `ell` the bands that hold those multipoles.
        """
        record, (indices, bands) = self._record, self._selected(spectra, ell)
        names = np.array([label(pair) for pair in record.model.spectra])
        edges = {"lmin": self.band_edges[bands], "lmax": self.band_edges[bands + 1] - 1}
        values = {"cl": record.values[indices, bands], "std": record.errors[indices, bands]}
        return Table({"spectrum": names[indices], "ell": self.ell[bands], **edges, **values})

    def covariance(self, spectra: Spectra = None, ell: Multipoles = None) -> Array:
        """Of the rows of `table`, at the fiducial."""
        rows = np.ravel_multi_index(self._selected(spectra, ell), self._record.values.shape)
        return self._record.covariance[np.ix_(rows, rows)]

    def to_sacc(
        self,
        nz: Mapping[str, tuple[ArrayLike, ArrayLike]] | None = None,
        *,
        bandpasses: Mapping[str, float | tuple[ArrayLike, ArrayLike]] | None = None,
        cmb_lensing: str | Iterable[str] | None = None,
    ) -> Any:
        """A ``sacc.Sacc`` with the windows and the full covariance; its ``save_fits`` writes the file.

        The windows reach beyond their bands, so firecrown's default scale cuts drop the bands at a cut's edges. Give
        its ``TwoPointBinFilter`` ``method="label"``, which keeps them.

        Parameters
        ----------
        nz
            (z, n(z)) for each galaxy map's name. The file then holds C_l of galaxy shear and density, as firecrown
            reads them. Without it the file holds D_l of the CMB, as mflike reads them.
        bandpasses
            For the CMB: a frequency in GHz, or (frequencies, weights), for each map's name. Maps with no name take the
            one key that is left over.
        cmb_lensing
            The names of maps of the CMB's lensing convergence. By default, those with no n(z) whose name has "kappa"
            or "convergence" in it.
        """
        return to_sacc(self._record, nz, bandpasses, cmb_lensing)

    def _summary(self) -> tuple[str, Rows]:
        record, model = self._record, self._record.model
        nulls = [
            (
                f"{name} null test",
                f"χ² = {test.chi2:.1f} for {test.dof} values; probability to exceed {_chance(test.pte)}",
            )
            for name, test in self.null_tests.items()
        ]
        return f"BandPowers: {counted(len(self.ell), 'band')}, from l = 2 to {model.lmax}", [
            ("spectra", listed([label(pair) for pair in model.spectra])),
            *nulls,
            ("cost", f"{counted(record.solves, 'solve')} in {record.seconds:.3g} s, seed {record.seed}"),
            *[("warning", problem) for problem in record.problems],
        ]


def _chance(pte: float) -> str:
    return f"{pte:.2g}" if pte >= 1e-4 else "below 0.0001"
