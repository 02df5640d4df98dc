"""Maps files into memory without holding them open. Before Python 3.13, `mmap` keeps a descriptor for each map."""

import ctypes
import mmap
import os
import weakref
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


@cache
def _libc() -> ctypes.CDLL:
    libc = ctypes.CDLL(None, use_errno=True)
    libc.mmap.restype = ctypes.c_void_p
    libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_int64]
    libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
    libc.madvise.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
    return libc


def mapped_values(descriptor: int, offset: int, count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Read-only values from `offset` bytes into a file. They outlive the descriptor, and the file's name."""
    skip = offset % mmap.ALLOCATIONGRANULARITY
    length = skip + np.dtype(dtype).itemsize * count
    address = _libc().mmap(None, length, mmap.PROT_READ, mmap.MAP_SHARED, descriptor, offset - skip)
    if address == ctypes.c_void_p(-1).value:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    memory = (ctypes.c_char * length).from_address(address)
    weakref.finalize(memory, _libc().munmap, address, length).atexit = False
    return np.frombuffer(memoryview(memory).toreadonly(), dtype, count, skip)


def release_pages(values: NDArray[Any]) -> None:
    """If they are mapped, what has been read of them stops counting as this process's memory."""
    owner: object = values
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, memoryview) and isinstance(owner.obj, ctypes.Array):
        _libc().madvise(ctypes.addressof(owner.obj), len(owner.obj), mmap.MADV_DONTNEED)
