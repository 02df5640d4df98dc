"""An estimate's folder: the sums of its finished tasks, and then its band powers. docs/store.md has the format."""

import contextlib
import json
import shutil
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from almanac._base.checks import choose_seed
from almanac._base.errors import StoreError, warn
from almanac._base.progress import Progress
from almanac._files.archives import read_arrays, write_arrays
from almanac._model.record import ModelRecord
from almanac._quadratic.fiducial.spectra import Fiducial
from almanac._quadratic.products.archive import DamagedFileError, read_estimate, write_estimate
from almanac._quadratic.products.record import EstimateRecord
from almanac._quadratic.solving.core import Sums
from almanac._quadratic.solving.same_estimate import changed_noise, what_differs
from almanac._store.folder import Folder, kind_of, replace_file, writing
from almanac._store.stored_model import stored_model

_PUBLISH_SECONDS = 1.0


class EstimateStore(Folder):
    KIND, FORMAT = "estimate", 2
    SALVAGE = (
        "restore it from a backup, or give store= a new folder. A bands.npz in it still opens with BandPowers.load"
    )
    REMAKE = "delete that file and repeat the call of almanac.estimate"
    _published = -np.inf

    @property
    def result(self) -> Path:
        return self.path / "bands.npz"

    def finished_result(self) -> Path:
        if not self.result.exists():
            raise StoreError(
                f"the estimate in {self.path} has not finished ({self.state()}); wait for it, or repeat the call "
                "of almanac.estimate that began it"
            )
        return self.result

    def model(self) -> ModelRecord:
        return stored_model(self.manifest, self._arrays())

    def _stored(self, fiducial: Fiducial, seed: int | None, precision: str) -> Fiducial:
        """The store's own fiducial and model, to which its sums belong, if the ones given are the same."""
        arrays = self._arrays()
        model, begun_in = stored_model(self.manifest, arrays), self.manifest.get("precision", "double")
        stored = replace(fiducial, model=model, cl=arrays["fiducial"], precision=begun_in)
        what = what_differs(stored, fiducial)
        if not what and seed not in (None, self.manifest["seed"]):
            what = f"seed={self.manifest['seed']}, not {seed}"
        if not what and precision not in ("auto", begun_in):
            what = f'precision="{begun_in}", not "{precision}"'
        if what:
            raise StoreError(
                f"{self.path} holds an estimate with {what}, and nothing was changed. Repeat the call that began it, "
                "or give store= a new folder"
            )
        if change := changed_noise(stored.model, fiducial.model):
            warn(
                f"{self.path} was begun by a release that {change}. It goes on as it began; for band powers with the "
                "right noise, give store= a new folder"
            )
        return stored

    def _finished(self) -> EstimateRecord:
        try:
            return read_estimate(self.result, self.REMAKE)
        except DamagedFileError as error:
            raise StoreError(str(error)) from error

    def complete(
        self, fiducial: Fiducial, seed: int | None, precision: str, solve: Callable[[Fiducial, int], EstimateRecord]
    ) -> EstimateRecord:
        """Begins the estimate, or goes on with it. One that has finished is only read, so it needs no lock.

        `seed` and `precision` are as they were asked for.
        """
        if kind_of(self.path) != self.KIND:
            self.require_vacant()
        elif self.result.exists():
            self._stored(fiducial, seed, precision)
            finished = self._finished()
            self._drop_sums()
            return finished
        with self.locked():
            if kind_of(self.path):
                fiducial = self._stored(fiducial, seed, precision)
            else:
                entries = {"seed": choose_seed(seed), "precision": fiducial.precision}
                self._begin(fiducial.model, {"fiducial": fiducial.cl}, entries)
            write_estimate(made := solve(fiducial, self.manifest["seed"]), self.result)
            self._drop_sums()
            return made

    def _file(self, name: str) -> Path:
        return self.path / "sums" / f"{name}.npz"

    def holds(self, name: str) -> bool:
        return self._file(name).exists()

    def keep(self, name: str, sums: Sums) -> None:
        with writing(path := self._file(name)):
            path.parent.mkdir(exist_ok=True)
        replace_file(path, lambda file: write_arrays(file, sums))

    def sums(self, name: str) -> Sums:
        try:
            return read_arrays(self._file(name))
        except ValueError as error:
            raise StoreError(
                f"{self._file(name)} is damaged ({error}); delete it, and it will be made again"
            ) from error

    def _drop_sums(self) -> None:
        shutil.rmtree(self.path / "sums", ignore_errors=True)

    def publish(self, progress: Progress) -> None:
        """For other processes to see. It is only a courtesy, so failures pass."""
        if time.monotonic() - self._published > _PUBLISH_SECONDS:
            self._published, text = time.monotonic(), json.dumps(asdict(progress)).encode()
            with contextlib.suppress(OSError):
                replace_file(self.path / "progress.json", lambda file: file.write(text), sync=False)

    def state(self) -> str:
        """In words, as it was last published."""
        seed = f"seed {self.manifest['seed']}"
        try:
            progress = Progress(**json.loads((self.path / "progress.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return f"set-up, {seed}"
        return f"{progress.stage}, {progress.step:,} of the {progress.steps:,} solves planned so far, {seed}"
