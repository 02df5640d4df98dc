"""Brings the checkpoint of an early release up to date, before its chain goes on.

Such a checkpoint may lack three things, and says so itself:

moment_units  its sums over maps hold all the core's multipoles and components, and its squares are float64
map_units     it holds its sample maps itself, as `samples`, in float64. Today they are a table of their own.
data_noise    its kick drew noise in the pixels. Today's carries η ~ N(0, H), which the posterior does not depend on.

Each chain's checkpoint is replaced in one rename, so after a kill it is either the old one or the new one. The old one
does not count the table of maps.
"""

import os
from collections.abc import Callable

import numpy as np

from almanac._base.types import Array
from almanac._files.replacing import is_partial
from almanac._model.record import ModelRecord
from almanac._store.folder import try_lock, writing
from almanac._store.kept_maps import KeptMaps, map_shape
from almanac._store.records import ChainRecord
from almanac._store.run_folder import Store
from almanac._store.saving import ledger_of_maps, write_array, write_checkpoint
from almanac._store.stored_chain import checkpoint_names, read_checkpoint


def _lean_sums(model: ModelRecord, state: dict[str, Array]) -> dict[str, Array]:
    pixels = [field.output_pixels for field in model.fields]
    squares = np.split(state["moment_sq"], np.cumsum(pixels)[:-1])
    units = np.array([own.mean() or 1.0 for own in squares])  # so that float32 holds them
    singles = np.concatenate([(own / unit).astype(np.float32) for own, unit in zip(squares, units, strict=True)])
    return {
        "total": model.shown_part(state["total"]).ravel(),
        "moment_mean": model.shown_part(state["moment_mean"]).ravel(),
        "moment_sq": singles.view(np.float64),
        "moment_units": units,
    }


def _move_maps(store: Store, model: ModelRecord, chain: ChainRecord, ledger: Array) -> dict[str, Array]:
    """Writes their table, and returns what the checkpoint must say of it."""
    kept = KeptMaps(model, store.settings, chain)
    units = 2 ** np.round(np.log2([model.noise_power(name)[model.lmin] for name in model.components]) / 2)
    maps = np.empty((len(kept.draws), *map_shape(model)), np.float32)
    for index, row in enumerate(maps):
        row[:] = kept.coefficients(index, slice(None)) / units[:, None]
    with writing(path := store.chain_folder(chain.number) / "maps.npy"), path.open("wb") as file:
        write_array(file, maps)
        file.flush()
        os.fsync(file.fileno())
    return {"map_units": units, "ledger": np.append(ledger, ledger_of_maps(maps))}


def migrate_chain(store: Store, model: ModelRecord, number: int, draw_eta: Callable[[], Array]) -> None:
    folder = store.chain_folder(number)
    needed = {"moment_units", "map_units"} | ({"data_noise"} if store.settings.method == "overrelax" else set())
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
        if "map_units" not in state and (chain := store.read_chain(model, number)):
            state |= _move_maps(store, model, chain, state["ledger"])
            del state["samples"]
        if "moment_units" not in state:
            state |= _lean_sums(model, state)
        if not needed <= set(state):
            state["data_noise"] = draw_eta()
        write_checkpoint(folder, state)
