"""ln L of theory spectra, from a finished run or from band powers."""

from __future__ import annotations  # or help() would spell out each ArrayLike

import zlib
from itertools import combinations_with_replacement, compress
from typing import Any
from zipfile import BadZipFile

import numpy as np

from almanac._base.checks import one_of, whole_number
from almanac._base.errors import warn
from almanac._base.facade import record_of
from almanac._base.summary import Rows, Summarised, listed
from almanac._base.types import Array, IntArray, Pair, PathLike
from almanac._files.paths import local_path
from almanac._files.replacing import replacing
from almanac._maps.zoom import Zoom
from almanac._model.bands import mode_counts
from almanac._model.theory import Theory, matrices, stack_for_fit
from almanac._quadratic.band_powers import BandPowers
from almanac._quadratic.products.null_tests import NullTest
from almanac._results.result import Result
from almanac._results.spectra import label
from almanac._second_stage import bartlett, binning, blackwell_rao, score_fit, skewed
from almanac._second_stage.limits import FROM_BAND_POWERS, check_fit

_FORMATS = {"fit": 1, "blackwell-rao": 1, "band powers": 2}  # each is written in the oldest that holds it
_SELECTED_FORMAT = 3  # of band powers whose spectra do not all keep the same bands
_NEWEST_FORMAT = 4  # of fields that have shapes of their own, or of a patch
_LEAST_DRAWS = 400
_MOST_DRAWS = 40_000  # more are thinned: the form's own error is then the larger


class Likelihood(Summarised):
    """``like({("T", "T"): cl})`` is ln L, up to a constant, of spectra given from l = 0, with the prior divided out.

    It bins them as the model did. Absent B and cross-spectra are zero, and spectra that are not positive
    semi-definite get −∞. It needs NumPy alone, and can be pickled.

    Parameters
    ----------
    result
        What `sample` or `estimate` gave. Band powers serve any number of components, through their windows.
        After `BandPowers.select`, the theory need hold only the spectra that were kept.
    lmin, lmax
        Only bands that lie wholly in this range are used. The rest are marginalised.
    method
        For a run. "fit" learns the likelihood's gradient from the chain, over any range. It warns, or refuses, where it
        has not been shown to hold. "blackwell-rao" is exact, but converges only over ten or twenty well-measured bands.

    Attributes
    ----------
    lmin, lmax, spectra
    """

    def __init__(
        self, result: Result | BandPowers, lmin: int = 2, lmax: int | None = None, *, method: str = "fit"
    ) -> None:
        if not isinstance(result, Result | BandPowers):
            raise TypeError(f"result is a {type(result).__name__}; give what almanac.sample, load or estimate returns")
        model, edges = record_of(result.model), result.band_edges
        lmin, lmax = whole_number("lmin", lmin, 0), model.true_lmax if lmax is None else whole_number("lmax", lmax, 2)
        bands = np.flatnonzero((edges[:-1] >= lmin) & (edges[1:] <= lmax + 1))
        if not bands.size:
            raise ValueError(f"no band lies wholly in l = {lmin} to {lmax}; the edges are {listed(edges.tolist())}")
        if one_of("method", method, ("fit", "blackwell-rao")) != "fit" and isinstance(result, BandPowers):
            raise ValueError(f"method is {method!r}, which needs a run's draws; leave it out for band powers")
        method = "band powers" if isinstance(result, BandPowers) else method
        self._arrays: dict[str, Any] = {
            "format": np.array(_FORMATS[method]),
            "method": np.array(method),
            "components": np.array([name for group in model.groups for name in group]),
            "group_sizes": np.array([len(group) for group in model.groups]),
        }
        if model.zoom.is_patch:
            self._arrays["zoom"] = np.array(model.zoom.factor)
        if isinstance(result, BandPowers):
            estimate = record_of(result.select(lmin=lmin, lmax=lmax))
            self._arrays |= skewed.fit(estimate)
            if "kept" in self._arrays:
                self._arrays["format"] = np.array(_SELECTED_FORMAT)
            self._unpack()
            aliased = estimate.aliasing_warning()
        else:
            self._fit_run(result, bands, method)
            aliased = record_of(result.diagnostics()).aliasing.warning(np.isin(np.arange(len(result.ell)), bands))
        if not model.has_one_shape or model.zoom.is_patch:
            self._arrays["format"] = np.array(_NEWEST_FORMAT)
        if aliased:
            warn(aliased)

    def _fit_run(self, result: Result, bands: IntArray, method: str) -> None:
        run, model = record_of(result), record_of(result).model
        if result.chains * result.draws < _LEAST_DRAWS:
            raise ValueError(f"the run has {result.chains * result.draws} draws in all; take at least {_LEAST_DRAWS}")
        self._arrays |= binning.plan(run, bands)
        self._unpack()

        def table(name: str) -> Array:
            stride = -(-result.chains * result.draws // _MOST_DRAWS) | 1
            return np.concatenate([rows[::stride, :, bands] for rows in run.views(name)])

        modes = mode_counts(self._arrays["edges"]).astype(np.float64)
        if method == "blackwell-rao" and model.prior != "flat":
            raise ValueError(
                f"Blackwell-Rao needs prior='flat', and this run has {model.prior!r}; use the default method"
            )
        if method == "blackwell-rao":
            self._arrays |= blackwell_rao.fit(self._by_group(table("realised") / self._arrays["noise"]), modes, model.q)
            return
        check_fit(result, bands)
        powers = self._by_group(table("cl") / self._arrays["noise"])
        seen = modes * min(field.f_sky for field in model.fields)
        scores = self._by_group(table("score") * self._arrays["noise"])
        roots = [bartlett.reference_root(power, model.ell[bands], seen) for power in powers]
        self._arrays |= {f"reference_{i}": root for i, root in enumerate(roots)}
        self._arrays |= score_fit.fit(
            self._coordinates(powers),
            np.concatenate([bartlett.pull_back(*group) for group in zip(scores, powers, roots, strict=True)], axis=-1),
            np.concatenate([bartlett.on_diagonal(len(group)) for group in model.groups]),
            seen,
        )

    def _unpack(self) -> None:
        sizes, edges = self._arrays["group_sizes"], self._arrays["edges"]
        groups = np.split(self._arrays["components"], np.cumsum(sizes)[:-1])
        pairs = [pair for group in groups for pair in combinations_with_replacement(group.tolist(), 2)]
        self._kept = np.broadcast_to(skewed.kept_multipoles(self._arrays), (len(pairs), edges[-1] - edges[0]))
        self._used = np.asarray(self._kept.any(axis=1))
        self.spectra: tuple[Pair, ...] = tuple(compress(pairs, self._used))
        self._unused = tuple(compress(pairs, ~self._used))
        self._zoom = Zoom(int(self._arrays.get("zoom", 1)))
        self.lmin, self.lmax = self._zoom.first(int(edges[0])), self._zoom.first(int(edges[-1])) - 1
        self._autos = np.flatnonzero([a == b for a, b in pairs])
        self._group_ends = np.cumsum(sizes * (sizes + 1) // 2)[:-1]
        # A cross-spectrum can be too large only where its whole group is kept.
        groups_kept = [rows & rows.all(axis=0) for rows in np.split(self._kept, self._group_ends)]
        self._checked = np.concatenate(groups_kept) | [[a == b] for a, b in pairs]

    def _by_group(self, spectra: Array) -> list[Array]:
        return [matrices(rows) for rows in np.split(spectra, self._group_ends, axis=-2)]

    def _coordinates(self, powers: list[Array]) -> Array:
        parts = [bartlett.coordinates(power, self._arrays[f"reference_{i}"]) for i, power in enumerate(powers)]
        return np.concatenate(parts, axis=-1)

    def _stacked(self, theory: Theory) -> Array:
        cl, (first, end) = np.zeros(self._kept.shape), self._arrays["edges"][[0, -1]]
        cl[self._used] = stack_for_fit(theory, self.spectra, int(end) - 1, self._zoom, self._unused)[:, first:]
        cl[~self._kept] = 0
        return cl

    def chi2(self, theory: Theory) -> NullTest:
        """The goodness of fit of band powers: `chi2` by their covariance, `dof`, and `pte`, the chance of more.

        `dof` is the number of values. For a theory that was fitted to them, subtract the parameters that they fix.
        """
        from scipy.special import chdtrc

        if self._arrays["method"] != "band powers":
            raise ValueError(f"a run's likelihood has no values to give a χ²; use {FROM_BAND_POWERS}")
        if not np.isfinite(cl := self._stacked(theory)).all():
            raise ValueError(f"the theory has {np.sum(~np.isfinite(cl))} values that are not finite; mend those")
        chi2, values = skewed.chi2(self._arrays, cl)
        return NullTest(chi2, values, float(chdtrc(values, chi2)))

    def __call__(self, theory: Theory) -> float:
        arrays, cl = self._arrays, self._stacked(theory)
        if not np.isfinite(cl).all():
            return -np.inf
        if not all(map(_is_semi_definite, self._by_group(cl * self._checked / arrays["noise_by_ell"]))):
            return -np.inf
        if arrays["method"] == "band powers":
            return skewed.log_likelihood(arrays, cl)
        powers = self._by_group(binning.band_powers(arrays, cl, self._autos))
        if arrays["method"] == "blackwell-rao":
            return blackwell_rao.log_likelihood(arrays, powers)
        try:
            return score_fit.log_likelihood(arrays, self._coordinates(powers))
        except np.linalg.LinAlgError:  # singular to rounding, far above the data
            return -np.inf

    def save(self, path: PathLike) -> None:
        """Write one .npz file, for `Likelihood.load` or Cobaya."""
        with replacing(local_path(path)) as partial, partial.open("wb") as file:
            np.savez_compressed(file, **self._arrays)

    @classmethod
    def load(cls, path: PathLike) -> Likelihood:
        """Read what `save` wrote."""
        like = cls.__new__(cls)
        Likelihood._read(like, path)
        return like

    def _read(self, path: PathLike) -> None:
        try:
            with np.load(local_path(path)) as arrays:
                self._arrays = dict(arrays)
            version = int(self._arrays["format"])
        except (BadZipFile, EOFError, KeyError, TypeError, ValueError, zlib.error) as error:
            raise ValueError(
                f"{path} is damaged, or was not written by Likelihood.save ({error}); save it again"
            ) from error
        if version > _NEWEST_FORMAT:
            raise ValueError(
                f"{path} has format {version}, and this release reads up to {_NEWEST_FORMAT}; upgrade Almanac"
            )
        self._unpack()

    def _summary(self) -> tuple[str, Rows]:
        return "Likelihood", [
            ("spectra", listed([label(pair) for pair in self.spectra])),
            ("bands", f"{len(self._arrays['edges']) - 1}, from l = {self.lmin} to {self.lmax}"),
            ("method", str(self._arrays["method"])),
        ]


def _is_semi_definite(power: Array) -> bool:
    """To within rounding."""
    if power.shape[-1] == 1 or not np.isfinite(power).all():
        return bool(np.all((power >= 0) & (power < np.inf)))
    try:
        np.linalg.cholesky(power + np.eye(power.shape[-1]) * 1e-10 * (1 + power))
    except np.linalg.LinAlgError:
        return False
    return True
