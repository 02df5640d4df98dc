"""Writes a run that has ended as a new store, in the files that the core would have written."""

import shutil
import zipfile
import zlib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from almanac._base.progress import Progress
from almanac._base.types import Array, PathLike, Singles
from almanac._store.folder import replace_file, writing
from almanac._store.records import TABLES, ChainRecord, RunRecord
from almanac._store.run_folder import Store
from almanac._store.stored_chain import HEADER_BYTES


def _bytes_of(values: Array | Singles) -> memoryview:
    return np.ascontiguousarray(values, f"<f{values.itemsize}").reshape(-1).view(np.uint8).data


def write_array(file: IO[bytes], values: Array | Singles) -> None:
    """NumPy's own writer does not promise the fixed header size."""
    described = f"{{'descr': '<f{values.itemsize}', 'fortran_order': False, 'shape': {values.shape}, }}"
    text = described.ljust(HEADER_BYTES - 11) + "\n"
    file.write(np.lib.format.magic(1, 0) + len(text).to_bytes(2, "little") + text.encode())
    file.write(_bytes_of(values))


def write_checkpoint(folder: Path, arrays: Mapping[str, Array]) -> None:
    def write(file: IO[bytes]) -> None:
        with zipfile.ZipFile(file, "w") as archive:
            for name, values in sorted(arrays.items()):
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    write_array(entry, values)

    replace_file(folder / "checkpoint.npz", write)


def ledger_of_maps(maps: Singles) -> list[int]:
    return [len(maps), zlib.crc32(_bytes_of(maps))]


def _write_chain(folder: Path, chain: ChainRecord, run: int, number: int) -> None:
    with writing(folder):
        folder.mkdir()
    tables = {name: getattr(chain, name) for name in sorted(TABLES)}
    for name, rows in tables.items():
        replace_file(folder / f"{name}.npy", partial(write_array, values=rows))
    ledger = [run, number, len(chain.cl), *(zlib.crc32(_bytes_of(rows)) for rows in tables.values())]
    if "map_units" in chain.state:
        replace_file(folder / "maps.npy", partial(write_array, values=chain.maps))
        ledger += ledger_of_maps(chain.maps)
    write_checkpoint(folder, {**chain.state, "ledger": np.array(ledger, float)})


def save_run(run: RunRecord, folder: PathLike) -> None:
    store, settings = Store(folder), run.settings
    numbers = [chain.number for chain in run.chains]
    if max(numbers, default=0) >= settings.chains:  # some chains of a larger store
        numbers = list(range(len(numbers)))

    def write_chains(identity: int) -> None:
        for number, chain in zip(numbers, run.chains, strict=True):
            _write_chain(store.chain_folder(number), chain, identity, number)
            step = int(chain.counter("steps"))
            store.publish(number, Progress("done" if step == settings.steps else "sampling", step, settings.steps))

    store.require_vacant()
    with store.locked():
        store.require_vacant()
        try:
            store.create(run.model, settings, run.probes, write_chains)
        except BaseException:  # so that the folder can be used again
            for number in numbers:
                shutil.rmtree(store.chain_folder(number), ignore_errors=True)
            raise
