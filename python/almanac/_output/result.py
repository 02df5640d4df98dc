"""What a run gives its user."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from almanac._model import Model
from almanac._output import export
from almanac._output.diagnostics import Diagnostics
from almanac._output.skymaps import posterior_maps
from almanac._output.spectra import BySpectrum, label, select_bands, select_spectra
from almanac._output.table import Table, describe
from almanac._records import STAT_NAMES, ChainRecord, Settings
from almanac._summary import Rows, Summarised, counted, listed
from almanac._types import Array, Pair

Spectra = Iterable[Pair] | Pair | None
Multipoles = Iterable[int] | int | None


class Result(Summarised):
    """Draws from the joint posterior, from `sample`, `resume` or `load`.

    Attributes
    ----------
    model, components, ell, band_edges
    maps
        By name, each with ``mean``, ``std`` and ``samples``: T; Q, U and the scalar maps E and B; kappa for shear.
    chains, draws
        After an interrupt, chains with no draws are left out, and the rest are cut to the shortest.
    finished
        Whether every chain has all the draws that were asked for.
    evaluations, seconds
        Applications of H over all chains, and wall time, after tuning.
    method, seed, tune
    """

    def __init__(
        self, model: Model, settings: Settings, records: Sequence[ChainRecord], store: Path | None = None
    ) -> None:
        self._settings, self._store = settings, store
        self._records = [record for record in records if len(record.cl)]
        self._diagnostics: Diagnostics | None = None
        self.model, self.components, self.ell, self.band_edges = model, model.components, model.ell, model.band_edges
        self.method, self.seed, self.tune = settings.method, settings.seed, settings.tune
        self.chains = len(self._records) or settings.chains
        self.draws = min((len(record.cl) for record in self._records), default=0)
        self.finished = self.chains == settings.chains and self.draws >= settings.draws
        self.evaluations = int(sum(record.counter("evaluations") for record in self._records))
        self.seconds = max((record.counter("seconds") for record in self._records), default=0.0)
        self.maps = posterior_maps(model, settings, self._records)

    def _column(self, table: str, index: int, *row: int) -> Array:
        values = [getattr(record, table)[: self.draws, index] for record in self._records]
        return np.array(values, dtype=np.float64).reshape(self.chains, self.draws, *row)

    @property
    def cl(self) -> Mapping[Pair, Array]:
        """``cl["T", "E"]``, shaped (chain, draw, band): C_l at `ell`, in the data's units squared."""
        return BySpectrum(self.model, lambda index: self._column("cl", index, len(self.ell)))

    @property
    def realised_cl(self) -> Mapping[Pair, Array]:
        """Like `cl`: the spectra σ_l of each draw's own map, averaged over each band's modes."""
        return BySpectrum(self.model, lambda index: self._column("realised", index, len(self.ell)))

    @property
    def stats(self) -> dict[str, Array]:
        """Shaped (chain, draw): lp and chi2; for HMC also energy, acceptance_rate, diverging, n_steps, step_size."""
        return {name: self._column("stats", i) for i, name in enumerate(STAT_NAMES[self.method])}

    def _require_draws(self) -> None:
        if not self.draws:
            raise ValueError("this run has no draws yet; let it run past its warm-up, or resume it")

    def _selected(self, spectra: Spectra, ell: Multipoles) -> tuple[list[tuple[Pair, int]], Array]:
        """The pairs and bands, and their draws shaped (chain, draw, parameter)."""
        self._require_draws()
        pairs, bands = select_spectra(self.model, spectra), select_bands(self.model, ell)
        draws = np.concatenate([self.cl[pair][:, :, bands] for pair in pairs], axis=2)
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
        for pair in select_spectra(self.model, spectra):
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

    def to_arviz(self) -> Any:
        """The variable ``cl``, with dimensions (chain, draw, spectrum, ell), the statistics and the settings."""
        self._require_draws()
        stats: dict[str, NDArray[Any]] = dict(self.stats)
        if self.method == "hmc":
            stats |= {"diverging": stats["diverging"] > 0, "n_steps": stats["n_steps"].astype(np.int64)}
        unlisted = ("probes",) if self.method == "hmc" else ("probes", "hmc_stages", "target_accept", "leapfrog_steps")
        attrs = {key: list(v) if isinstance(v, tuple) else v for key, v in asdict(self._settings).items()}
        attrs = {key: value for key, value in attrs.items() if key not in unlisted}
        attrs |= {"finished": int(self.finished), "sampling_time": self.seconds, "tuning_steps": self.tune}
        attrs |= {"band_edges": self.band_edges.tolist(), "cross": self.model.cross, "q": self.model.q}
        return export.arviz_data(
            {"posterior": {"cl": np.array([r.cl[: self.draws] for r in self._records])}, "sample_stats": stats},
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
        return export.getdist_samples(draws, self.stats["lp"], names, labels, ranges)

    def _summary(self) -> tuple[str, Rows]:
        method = f"HMC in {self._settings.coordinates} coordinates" if self.method == "hmc" else "over-relaxed"
        unfinished = "" if self.finished else f" (unfinished: {self._settings.draws:,} were asked for)"
        verdict = "call diagnostics()" if self._diagnostics is None else self._diagnostics._headline
        return f"Result: {counted(self.chains, 'chain')} of {counted(self.draws, 'draw')}{unfinished}", [
            ("spectra", f"{listed([label(pair) for pair in self.model.spectra])} in {counted(len(self.ell), 'band')}"),
            ("maps", listed(list(self.maps))),
            ("sampler", f"{method}, seed {self.seed}, {self.tune:,} steps of warm-up"),
            ("cost", f"{self.evaluations:,} applications of H in {self.seconds:.3g} s"),
            ("verdict", verdict),
        ]
