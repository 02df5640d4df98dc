"""What a run gives its user."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from almanac._base.facade import Facade, record_of
from almanac._base.summary import Rows, Summarised, counted, duration, listed
from almanac._base.types import Array, Pair, PathLike
from almanac._inputs.model import Model
from almanac._model.magnification import described_patch
from almanac._results import export
from almanac._results.diagnostics import Diagnostics
from almanac._results.maps.views import posterior_maps
from almanac._results.spectra import BySpectrum, label, select_bands, select_spectra
from almanac._results.table import Table, describe
from almanac._store.records import ChainRecord, RunRecord, Settings
from almanac._store.saving import save_run

Spectra = Iterable[Pair] | Pair | None
Multipoles = Iterable[int] | int | None


class Result(Facade[RunRecord], Summarised):
    """Draws from the joint posterior, from `sample`, `resume` or `load`.

    Attributes
    ----------
    model, components, ell, band_edges
    maps
        By name, each a `PosteriorMap`: T; Q, U and the scalar maps E and B; kappa for shear.
    chains, draws
        After an interrupt, chains with no draws are left out, and the rest are cut to the shortest.
    finished
        Whether every chain has all the draws that were asked for.
    evaluations, seconds
        Applications of H over all chains, and wall time, after tuning. The multilevel move's coarse transforms count by
        their share of the work.
    method, seed, tune
    """

    def __init__(
        self,
        model: Model,
        settings: Settings,
        records: Sequence[ChainRecord],
        store: Path | None = None,
        probes: Array | None = None,
    ) -> None:
        weights = np.zeros((0, 0)) if probes is None else probes
        self._record = run = RunRecord(record_of(model), settings, tuple(records), weights, store)
        self._diagnostics: Diagnostics | None = None
        self.model, self.components, self.ell, self.band_edges = model, model.components, model.ell, model.band_edges
        self.method, self.seed, self.tune = settings.method, settings.seed, settings.tune
        self.chains, self.draws, self.finished = len(records) or settings.chains, run.draws, run.finished
        self.evaluations = int(sum(record.counter("evaluations") for record in records))
        self.seconds = max((record.counter("seconds") for record in records), default=0.0)
        self.maps = posterior_maps(run)

    @property
    def cl(self) -> Mapping[Pair, Array]:
        """``cl["T", "E"]``, shaped (chain, draw, band), is C_l at `ell`, in the data's units squared."""
        return BySpectrum(self._record.model, self._record.spectrum)

    @property
    def realised_cl(self) -> Mapping[Pair, Array]:
        """Like `cl`, for the spectra σ_l of each draw's own map, averaged over each band's modes."""
        return BySpectrum(self._record.model, partial(self._record.spectrum, table="realised"))

    @cached_property
    def stats(self) -> dict[str, Array]:
        """By (chain, draw), lp and chi2; for HMC also energy, acceptance_rate, diverging, n_steps, step_size."""
        return self._record.statistics()

    def _selected(self, spectra: Spectra, ell: Multipoles) -> tuple[list[tuple[Pair, int]], Array]:
        """The pairs and bands, and their draws shaped (chain, draw, parameter)."""
        run = self._record
        run.require_draws()
        pairs, bands = select_spectra(run.model, spectra), select_bands(run.model, ell)
        draws = np.concatenate([run.spectrum(run.model.spectrum_index(pair), bands) for pair in pairs], axis=2)
        return [(pair, band) for pair in pairs for band in bands], draws

    def diagnostics(self) -> Diagnostics:
        """Whether to trust this run, why, and what to do next."""
        if self._diagnostics is None:
            self._diagnostics = Diagnostics(self)
        return self._diagnostics

    def table(self, spectra: Spectra = None, ell: Multipoles = None) -> Table:
        """Each band's C_l, with its equal-tailed 68.3% and 95.4% intervals.

        `spectra` selects pairs of components, and `ell` the bands that hold those multipoles.
        """
        parts = []
        for pair in select_spectra(self._record.model, spectra):
            chosen, draws = self._selected(pair, ell)
            bands = np.array([band for _, band in chosen])
            edges = {"lmin": self.band_edges[bands], "lmax": self.band_edges[bands + 1] - 1}
            parts.append(
                {"spectrum": np.full(len(bands), label(pair)), "ell": self.ell[bands], **edges, **describe(draws)}
            )
        return Table({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

    def covariance(self, spectra: Spectra = None, ell: Multipoles = None) -> Array:
        """The posterior covariance of the rows of `table`. Bands with few modes have tails too heavy for it."""
        draws = self._selected(spectra, ell)[1]
        return np.atleast_2d(np.cov(draws.reshape(-1, draws.shape[2]), rowvar=False))

    def save(self, folder: PathLike) -> None:
        """Write the run as a store, in a new or empty folder, for `load` and `resume`."""
        save_run(self._record, folder)

    def to_arviz(self) -> Any:
        """The variable ``cl``, with dimensions (chain, draw, spectrum, ell), the statistics and the settings."""
        self._record.require_draws()
        stats: dict[str, NDArray[Any]] = self._record.statistics()
        if self.method == "hmc":
            stats |= {"diverging": stats["diverging"] > 0, "n_steps": stats["n_steps"].astype(np.int64)}
        unlisted: tuple[str, ...] = (
            ("probes",) if self.method == "hmc" else ("probes", "hmc_stages", "target_accept", "leapfrog_steps")
        )
        unlisted += ("freedoms", "chi2_stride", "tuning", "hanson_stride", "kept_draws", "std_draws", "map_stride")
        attrs = {key: list(v) if isinstance(v, tuple) else v for key, v in asdict(self._record.settings).items()}
        attrs = {key: value for key, value in attrs.items() if key not in unlisted}
        attrs |= {"finished": int(self.finished), "sampling_time": self.seconds, "tuning_steps": self.tune}
        attrs |= {"band_edges": self.band_edges.tolist(), "cross": self.model.cross, "q": self.model.q}
        attrs |= {"prior": self.model.prior, "tail": int(self.model.tail)}
        return export.arviz_data(
            {"posterior": {"cl": np.array(self._record.views("cl"))}, "sample_stats": stats},
            attrs,
            dims={"cl": ["spectrum", "ell"]},
            coords={"spectrum": [label(pair) for pair in self.model.spectra], "ell": self.ell},
        )

    def to_getdist(self, spectra: Spectra = None, ell: Multipoles = None) -> Any:
        """GetDist's MCSamples, with parameters named like TE_10, selected as in `table`."""
        chosen, draws = self._selected(spectra, ell)
        edges = self.band_edges
        named = [export.band_parameter(pair, edges[band], edges[band + 1] - 1, self.ell[band]) for pair, band in chosen]
        names, labels = zip(*named, strict=True)
        ranges = {name: (0.0, None) for name, ((a, b), _) in zip(names, chosen, strict=True) if a == b}
        return export.getdist_samples(draws, self._record.statistic("lp"), names, labels, ranges)

    def _summary(self) -> tuple[str, Rows]:
        method = f"HMC in {self._record.settings.coordinates} coordinates" if self.method == "hmc" else "over-relaxed"
        unfinished = "" if self.finished else f" (unfinished: {self._record.settings.draws:,} were asked for)"
        verdict = "call diagnostics()" if self._diagnostics is None else record_of(self._diagnostics).headline
        return f"Result: {counted(self.chains, 'chain')} of {counted(self.draws, 'draw')}{unfinished}", [
            ("spectra", f"{listed([label(pair) for pair in self.model.spectra])} in {counted(len(self.ell), 'band')}"),
            *described_patch(self._record.model),
            ("maps", listed(list(self.maps))),
            ("sampler", f"{method}, seed {self.seed}, {self.tune:,} steps of warm-up"),
            ("cost", f"{self.evaluations:,} applications of H in {duration(self.seconds)}"),
            ("verdict", verdict),
        ]
