"""Brings the checkpoint of an early release up to date, before its chain goes on.

Such a checkpoint may lack two things, and says so itself:

moment_units  its sums over maps hold all the core's multipoles and components, and its squares are float64
data_noise    its kick drew noise in the pixels. Today's carries η ~ N(0, H), which the posterior does not depend on.

Each chain's file is replaced in one rename, so after a kill it is either the old one or the new one.
"""

from collections.abc import Callable

import numpy as np

from almanac._base.types import Array
from almanac._files.replacing import is_partial
from almanac._model.record import ModelRecord
from almanac._store.folder import try_lock, writing
from almanac._store.run_folder import Store
from almanac._store.saving import write_checkpoint
from almanac._store.stored_chain import checkpoint_names, read_checkpoint


def _lean_sums(model: ModelRecord, state: dict[str, Array]) -> dict[str, Array]:
    samples = state["samples"].reshape(-1, state["total"].size)
    pixels = [12 * field.nside**2 * len(field.outputs) for field in model.fields]
    squares = np.split(state["moment_sq"], np.cumsum(pixels)[:-1])
    units = np.array([own.mean() or 1.0 for own in squares])  # so that float32 holds them
    singles = np.concatenate([(own / unit).astype(np.float32) for own, unit in zip(squares, units, strict=True)])
    return {
        "total": model.shown_part(state["total"]).ravel(),
        "moment_mean": model.shown_part(state["moment_mean"]).ravel(),
        "samples": np.array([model.shown_part(sample) for sample in samples]).ravel(),
        "moment_sq": singles.view(np.float64),
        "moment_units": units,
    }


def migrate_chain(store: Store, model: ModelRecord, number: int, draw_eta: Callable[[], Array]) -> None:
    folder = store.chain_folder(number)
    needed = {"moment_units", "data_noise"} if store.settings.method == "overrelax" else {"moment_units"}
    if (names := checkpoint_names(folder)) is None or needed <= names:
        return
    with writing(folder):
        lock = (folder / "lock").open("a")
    with lock:
        if not try_lock(lock):
            return  # the core will say that the chain is in use
        for leftover in filter(lambda path: is_partial(path.name), folder.glob("*checkpoint*")):
            leftover.unlink(missing_ok=True)  # of a migration that was killed
        state = read_checkpoint(folder / "checkpoint.npz")
        if "moment_units" not in state:
            state |= _lean_sums(model, state)
        if not needed <= set(state):
            state["data_noise"] = draw_eta()
        write_checkpoint(folder, state)
