"""Runs pieces of NumPy work side by side. The pieces are fixed, so no result depends on the number of cores."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from almanac._base.machine import thread_count

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")


def side_by_side(work: Callable[[_Item], _Value], items: Iterable[_Item], threads: int | None = None) -> list[_Value]:
    """In the order of the items, as is any error. Those that have not begun by then are dropped."""
    items = list(items)
    if (workers := min(thread_count(threads), len(items))) < 2:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


def runs(count: int, length: int) -> list[slice]:
    """Of nearly equal lengths, and no longer than that."""
    pieces = -(-count // length)
    return [slice(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]
