"""Loads the shared library on first use and speaks its one-function protocol."""

import contextlib
import ctypes
import json
import os
import subprocess
import sys
import threading
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from almanac._base.errors import StoreError
from almanac._base.machine import require_memory
from almanac._base.types import Array

_PATH = Path(__file__).with_name("libalmanac.dylib" if sys.platform == "darwin" else "libalmanac.so")
_ERRORS: dict[str, type[Exception]] = {"input": ValueError, "store": StoreError, "internal": RuntimeError}

# Go reserves address space as it starts, and aborts the process if it cannot.
_RUNTIME_BYTES, _RUNTIME_SPACE = 1e7, 1.3e9

_ONE_CALL = """
import ctypes, sys
call = ctypes.CDLL(sys.argv[1]).almanac_call
call.restype = ctypes.c_char_p
sys.stdout.buffer.write(call(sys.argv[2].encode(), sys.stdin.buffer.read(), None, None, 0))
"""

_loading = threading.Lock()
_loaded: tuple[ctypes.CDLL, int] | None = None  # the library, and the process that loaded it


def _load() -> ctypes.CDLL:
    require_memory(_RUNTIME_BYTES, "Almanac's core", "raise that limit", reserved=_RUNTIME_SPACE)
    try:
        library = ctypes.CDLL(str(_PATH))
    except OSError as error:
        raise ImportError(
            f"Almanac's compiled core did not load ({error}); run `pip install .` in the project's folder"
        ) from error
    library.almanac_call.restype = ctypes.c_void_p
    library.almanac_call.argtypes = [ctypes.c_char_p, ctypes.c_char_p, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int]
    library.almanac_free.restype = None
    library.almanac_free.argtypes = [ctypes.c_void_p]
    return library


def _library() -> ctypes.CDLL:
    global _loaded
    if _loaded is None:
        with _loading:
            _loaded = _loaded or (_load(), os.getpid())
    library, pid = _loaded
    if pid != os.getpid():
        raise RuntimeError(
            f"this process was forked from process {pid} after Almanac's core had loaded, and the core cannot run "
            "in a fork. Start workers with 'spawn' instead: multiprocessing.get_context('spawn')"
        )
    return library


def load() -> None:
    """Load the core now, so that what it reserves counts in a check on memory."""
    _library()


def _value_of(text: bytes) -> Any:
    reply = json.loads(text)
    if "error" in reply:
        raise _ERRORS[reply["kind"]](reply["error"])
    return reply["value"]


def call(name: str, arguments: Mapping[str, Any], *buffers: Array) -> Any:
    """Run one of the core's commands, without the GIL. It reads and writes `buffers` in place."""
    library = _library()
    for buffer in buffers:
        if buffer.dtype != np.float64 or not buffer.flags.c_contiguous or not buffer.flags.aligned:
            raise TypeError(f"{name} needs contiguous float64 arrays, but got {buffer.dtype} {buffer.strides}")
    addresses = (ctypes.c_void_p * len(buffers))(*(buffer.ctypes.data for buffer in buffers))
    lengths = (ctypes.c_int64 * len(buffers))(*(buffer.size for buffer in buffers))
    text = library.almanac_call(name.encode(), json.dumps(arguments).encode(), addresses, lengths, len(buffers))
    try:
        return _value_of(ctypes.string_at(text))
    finally:
        library.almanac_free(text)


def ask(name: str, arguments: Mapping[str, Any]) -> Any:
    """A command with no buffers. It never loads the core into this process, which could then no longer fork."""
    if _loaded and _loaded[1] == os.getpid():
        return call(name, arguments)
    command = [sys.executable, "-I", "-S", "-c", _ONE_CALL, str(_PATH), name]
    answer = subprocess.run(command, input=json.dumps(arguments).encode(), capture_output=True, check=False)
    if answer.returncode:
        raise ImportError(f"Almanac's compiled core did not run ({answer.stderr.decode(errors='replace')[-200:]})")
    return _value_of(answer.stdout)


def _release(number: int, _borrowed: object) -> None:
    with contextlib.suppress(RuntimeError):  # a forked child has nothing to release
        call("release", {"handle": number})


class Handle:
    """An object inside the core, freed with this one. `borrowed` is kept alive for as long."""

    def __init__(self, number: int, borrowed: object = None) -> None:
        self.number = number
        self.close = weakref.finalize(self, _release, number, borrowed)

    def forget(self) -> None:
        """The core has freed it already."""
        self.close.detach()

    def __reduce__(self) -> NoReturn:
        raise TypeError("an object inside Almanac's core cannot be pickled: its number means nothing elsewhere")

    def call(self, name: str, arguments: Mapping[str, Any] | None = None, *buffers: Array) -> Any:
        return call(name, {"handle": self.number, "args": arguments or {}}, *buffers)
