"""Maps files into memory without holding them open. Before Python 3.13, `mmap` keeps a descriptor for each map."""

import ctypes
import mmap
import os
import weakref
from functools import cache

import numpy as np

from almanac._base.types import Array


@cache
def _libc() -> ctypes.CDLL:
    libc = ctypes.CDLL(None, use_errno=True)
    libc.mmap.restype = ctypes.c_void_p
    libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_int64]
    libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
    return libc


def mapped_values(descriptor: int, offset: int, count: int) -> Array:
    """Read-only float64 values from `offset` bytes into a file. They outlive the descriptor, and the file's name."""
    skip = offset % mmap.ALLOCATIONGRANULARITY
    length = skip + 8 * count
    address = _libc().mmap(None, length, mmap.PROT_READ, mmap.MAP_SHARED, descriptor, offset - skip)
    if address == ctypes.c_void_p(-1).value:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    memory = (ctypes.c_char * length).from_address(address)
    weakref.finalize(memory, _libc().munmap, address, length).atexit = False
    return np.frombuffer(memoryview(memory).toreadonly(), "<f8", count, skip)
