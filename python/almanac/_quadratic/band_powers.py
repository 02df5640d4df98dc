"""What an estimate gives its user."""

from __future__ import annotations  # or help() would spell out each ArrayLike

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.errors import warn
from almanac._base.facade import Facade, facade_over
from almanac._base.machine import thread_count
from almanac._base.summary import Rows, Summarised, chance, counted, duration, listed
from almanac._base.types import Array, IntArray, Pair, PathLike
from almanac._files.paths import existing_file, local_path
from almanac._inputs.map import Map
from almanac._inputs.model import Model, map_records
from almanac._model.magnification import described_patch
from almanac._quadratic.products.added_covariance import described_addition, with_added
from almanac._quadratic.products.advice import far_fiducial
from almanac._quadratic.products.archive import read_estimate, write_estimate
from almanac._quadratic.products.null_tests import NullTest, null_test, null_tests
from almanac._quadratic.products.problems import problems, unconverged
from almanac._quadratic.products.record import EstimateRecord
from almanac._quadratic.products.selection import Limit, absent_spectra, kept_spectra, selected
from almanac._quadratic.products.templates import Key, TemplateAmplitude, TemplateAmplitudes
from almanac._quadratic.products.to_sacc import to_sacc
from almanac._quadratic.solving.reuse import applied
from almanac._quadratic.solving.store import EstimateStore
from almanac._results.result import Multipoles, Spectra
from almanac._results.spectra import BySpectrum, label, select_bands
from almanac._results.table import Table


class BandPowers(Facade[EstimateRecord], Summarised):
    """Unbiased band powers with no prior, from `estimate`. They may be negative.

    Attributes
    ----------
    model, seed
    ell, band_edges
        Where `select` gave spectra limits of their own, these span them all, and ``table(pair)`` has each one's.
    """

    def __init__(self) -> None:
        raise TypeError("BandPowers come from almanac.estimate(model, fiducial)")

    @cached_property
    def model(self) -> Model:
        return facade_over(Model, self._record.model)

    @property
    def ell(self) -> IntArray:
        return self._record.model.true_ell[self._record.span]

    @property
    def band_edges(self) -> IntArray:
        return self._record.model.true_edges[self._record.span.start : self._record.span.stop + 1]

    @property
    def seed(self) -> int:
        return self._record.seed

    def _by_spectrum(self, values: Array) -> Mapping[Pair, Array]:
        record = self._record
        return BySpectrum(record.model, lambda index: values[index, record.kept[index]], absent_spectra(record))

    @property
    def cl(self) -> Mapping[Pair, Array]:
        """``cl["T", "E"]``, for each band, is C_l at `ell` if the spectrum has the model's `band_shape`."""
        return self._by_spectrum(self._record.values)

    @property
    def std(self) -> Mapping[Pair, Array]:
        """The errors of `cl`."""
        return self._by_spectrum(self._record.errors)

    @property
    def windows(self) -> Mapping[Pair, Array]:
        """Shaped (band, l), from l = 0 to the model's lmax. The mean of ``cl[pair]`` is this times the true C_l."""
        return self._by_spectrum(self._record.true_windows)

    @cached_property
    def null_tests(self) -> Mapping[str, NullTest]:
        """The `null_test` of "BB", of "EB", and of B with each spin-0 field, as "TB" or "lens×B", over all maps."""
        return null_tests(self._record)

    def null_test(self, spectra: Spectra = None) -> NullTest:
        """Of some spectra against zero, by default all. It has `chi2`, `dof`, and `pte`, the chance of more.

        The errors are those at the fiducial, so that should be zero in the spectra that are tested. `null_tests`
        has the usual ones by name.
        """
        pairs = kept_spectra(self._record, spectra)
        if not pairs:
            raise ValueError("spectra is empty; give pairs of components, or leave it out to test them all")
        return null_test(self._record, np.array([pair in pairs for pair in self._record.model.spectra]))

    @property
    def templates(self) -> Mapping[Key, TemplateAmplitude]:
        """``templates["z1", "psf"]`` has that template's fitted `amplitude` and its `std`, which allows for the sky.

        Its `pte` is the chance of more than its `chi2`, for `dof` values, if one amplitude serves all scales.
        Templates with no names go by number. `select` does not change them.
        """
        return TemplateAmplitudes(self._record)

    def _selected(self, spectra: Spectra, ell: Multipoles) -> tuple[IntArray, IntArray]:
        """Each row's spectrum and band."""
        record, bands = self._record, select_bands(self._record.model, ell)
        indices = np.array(list(map(record.model.spectrum_index, kept_spectra(record, spectra))), np.int64)
        rows, columns = np.nonzero(record.kept[np.ix_(indices, bands)])
        if indices.size and not rows.size:
            raise ValueError(f"select left no band at ell={ell}; take it from the band powers before that")
        return indices[rows], bands[columns]

    def table(self, spectra: Spectra = None, ell: Multipoles = None) -> Table:
        """Each band power and its error.

        `spectra` selects pairs of components, and `ell` the bands that hold those multipoles.
        """
        record, (indices, bands) = self._record, self._selected(spectra, ell)
        names = np.array([label(pair) for pair in record.model.spectra])
        edges = {"lmin": record.model.true_edges[bands], "lmax": record.model.true_edges[bands + 1] - 1}
        values = {"cl": record.values[indices, bands], "std": record.errors[indices, bands]}
        return Table({"spectrum": names[indices], "ell": record.model.true_ell[bands], **edges, **values})

    def covariance(self, spectra: Spectra = None, ell: Multipoles = None) -> Array:
        """Of the rows of `table`: that of a Gaussian sky at the fiducial, and any that `with_covariance` added."""
        rows = np.ravel_multi_index(self._selected(spectra, ell), self._record.values.shape)
        return self._record.covariance[np.ix_(rows, rows)]

    def with_covariance(self, extra: ArrayLike) -> BandPowers:
        """The same band powers, with a matrix added to ``covariance()``, such as `almanac.ccl.covariance` gives.

        The errors, null tests, plots, `select`, `apply`, `save`, `to_sacc` and `Likelihood` all follow.
        """
        return facade_over(BandPowers, with_added(self._record, extra))

    def select(self, spectra: Spectra = None, lmin: Limit = None, lmax: Limit = None) -> BandPowers:
        """Some of the spectra, in the bands that lie wholly within the limits. The rest are marginalised.

        A limit is a multipole, or a dictionary with one for each spectrum that has one, as ``{("T", "T"): 300}``.
        """
        return facade_over(BandPowers, selected(self._record, spectra, lmin, lmax))

    def apply(self, maps: Map | Iterable[Map], *, threads: int | None = None) -> BandPowers:
        """The band powers of other data of the same survey, such as a simulation, for one solve.

        The maps need the first ones' names, weights, beams and templates; catalogues of shear need their positions. The
        result keeps the first's `model`, with any noise that was measured, and its fiducial, covariance and selection.
        """
        made = applied(self._record, map_records(maps), thread_count(threads))
        for problem in filter(None, [made.leak_warning, far_fiducial(made), unconverged(made.cost)]):
            warn(problem)
        return facade_over(BandPowers, made)

    def save(self, path: PathLike) -> None:
        """Write one .npz file, for `BandPowers.load`. It holds the model's maps too, for `apply`."""
        write_estimate(self._record, local_path(path))

    @classmethod
    def load(cls, path: PathLike) -> BandPowers:
        """Read what `save` wrote, or the store of a finished `estimate`."""
        if local_path(path).is_dir():
            return facade_over(cls, read_estimate(EstimateStore(path).finished_result(), EstimateStore.REMAKE))
        return facade_over(cls, read_estimate(existing_file(path)))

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
        record, cost, edges = self._record, self._record.cost, self.band_edges
        nulls = [
            (
                f"{name} null test",
                f"χ² = {test.chi2:.1f} for {test.dof} values; probability to exceed {chance(test.pte)}",
            )
            for name, test in self.null_tests.items()
        ]
        return f"BandPowers: {counted(len(self.ell), 'band')}, from l = {edges[0]} to {edges[-1] - 1}", [
            ("spectra", listed([_described(record, pair) for pair in self.cl])),
            *described_patch(record.model),
            *described_addition(record),
            *nulls,
            *TemplateAmplitudes(record).described(),
            ("cost", f"{counted(cost.solves, 'solve')} in {duration(cost.seconds)}, seed {record.seed}"),
            *[("warning", fault.text) for faults in record.faults for fault in faults],
            *[("warning", problem) for problem in problems(record)],
        ]


def _described(record: EstimateRecord, pair: Pair) -> str:
    """With its limits, if it has some of its own."""
    kept, edges = record.kept[record.model.spectrum_index(pair)], record.model.true_edges
    return label(pair) + f" ({edges[:-1][kept][0]}–{edges[1:][kept][-1] - 1})" * (not kept[record.span].all())
