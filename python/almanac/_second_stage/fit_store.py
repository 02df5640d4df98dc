"""The folder of `sample_parameters`: a run's manifest and inputs, and one checkpoint of all its chains and draws."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from almanac._base.errors import StoreError
from almanac._base.types import Array, PathLike
from almanac._files.archives import read_arrays, write_arrays
from almanac._model.record import ModelRecord
from almanac._quadratic.solving.same_estimate import differing_part
from almanac._second_stage.maximum import Start
from almanac._second_stage.target import Target
from almanac._store.folder import Folder, kind_of, replace_file
from almanac._store.stored_model import stored_model

_LEAST_SECONDS, _SHARE_OF_TIME = 30.0, 0.01  # between checkpoints
_SAME_THEORY = 1e-6  # of the root of the two auto-spectra
_PRIOR_SCORES = np.linspace(-3, 3, 7)  # at which priors are compared


@dataclass(frozen=True, eq=False)
class Checkpoint:
    steps: int
    start: Start
    rows: Array  # (chain, draw, value)
    chains: list[dict[str, Array]]
    counts: dict[str, Any]  # the target's


def _quantiles(target: Target) -> Array:
    return target.parameters(np.tile(_PRIOR_SCORES, (len(target.priors), 1)))


class FitStore(Folder):
    KIND, FORMAT = "fit", 1
    SALVAGE = "restore it from a backup, or give store= a new folder"

    def __init__(self, path: PathLike, seconds: float | None = None) -> None:
        super().__init__(path)
        self._interval = _LEAST_SECONDS if seconds is None else seconds
        self._fixed, self._last = seconds is not None, time.monotonic()

    @property
    def _checkpoint(self) -> Path:
        return self.path / "checkpoint.npz"

    def refuse(self, what: str) -> StoreError:
        return StoreError(
            f"{self.path} holds a fit with {what}, and nothing was changed. Repeat the call that began it, or give "
            "store= a new folder"
        )

    def stored(self, target: Target, given: Mapping[str, Any]) -> tuple[ModelRecord, dict[str, Any]] | None:
        """Its own model and settings, if it has been begun with these. A setting that is None is taken from it."""
        if kind_of(self.path) != self.KIND:
            self.require_vacant()
            return None
        arrays, settings = self._arrays(), {"precision": "double"} | self.manifest["settings"]
        model = stored_model(self.manifest, arrays)
        if (model.prior, model.q) != (target.model.prior, target.model.q):
            raise self.refuse("another model, which differs in its prior")
        if part := differing_part(model, target.model):
            raise self.refuse(f"another model, which differs in {part}")
        if self.manifest["parameters"] != list(target.priors):
            raise self.refuse(f"the parameters {', '.join(self.manifest['parameters'])}")
        for name, then, now in zip(target.priors, arrays["quantiles"], _quantiles(target), strict=True):
            if not np.allclose(then, now, rtol=0, atol=1e-9 * np.ptp(then)):
                raise self.refuse(f"another prior on {name}")
        for name, value in given.items():
            if value not in (None, settings[name]):
                raise self.refuse(f"{name}={settings[name]}, not {value}")
        return model, settings

    def begin(self, target: Target, settings: Mapping[str, Any]) -> None:
        self._begin(
            target.model, {"quantiles": _quantiles(target)}, {"parameters": list(target.priors), "settings": settings}
        )

    def read(self) -> Checkpoint | None:
        if not self._checkpoint.exists():
            return None
        try:
            arrays = read_arrays(self._checkpoint)
        except ValueError as error:
            raise StoreError(f"{self._checkpoint} is damaged ({error}); {self.SALVAGE}") from error
        chains: list[dict[str, Array]] = [{} for _ in arrays["rows"]]
        for key, array in arrays.items():
            if "/" in key:
                number, name = key.split("/")
                chains[int(number)][name] = array
        start = Start(arrays["start"], arrays["fisher"])
        return Checkpoint(int(arrays["steps"]), start, arrays["rows"], chains, json.loads(str(arrays["counts"])))

    def check_theory(self, target: Target, checkpoint: Checkpoint) -> None:
        """It must give what it gave at the first chain's point."""
        then, now = checkpoint.chains[0]["spectra"], target.spectra(checkpoint.chains[0]["theta"])
        if now is None:
            raise self.refuse(f"another theory: this one fails where that did not; {target.last_failure}")
        if not np.all(np.abs(now - then) <= _SAME_THEORY * target.sizes(then)):
            raise self.refuse("another theory, which gave other spectra for the same parameters")

    @property
    def due(self) -> bool:
        return time.monotonic() - self._last >= self._interval

    def write(self, checkpoint: Checkpoint) -> None:
        began = time.monotonic()
        self._drop_partial_files()
        arrays = {
            "steps": np.array(checkpoint.steps),
            "rows": checkpoint.rows,
            "counts": np.array(json.dumps(checkpoint.counts)),
        }
        arrays |= {"start": checkpoint.start.scores, "fisher": checkpoint.start.fisher}
        arrays |= {f"{i}/{name}": array for i, own in enumerate(checkpoint.chains) for name, array in own.items()}
        replace_file(self._checkpoint, lambda file: write_arrays(file, arrays))
        self._last = time.monotonic()
        if not self._fixed:
            self._interval = max(_LEAST_SECONDS, (self._last - began) / _SHARE_OF_TIME)

    def state(self) -> str:
        """In words, as of its last checkpoint."""
        tune, checkpoint = self.manifest["settings"]["tune"], self.read()
        if checkpoint is None:
            return "set-up"
        steps = f"{min(checkpoint.steps, tune):,} of {tune:,} steps of warm-up and {checkpoint.rows.shape[1]:,} draws"
        return f"{steps} in each chain, after {checkpoint.counts['calls']:,} calls of the theory"
