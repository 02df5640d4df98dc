"""The cores and memory that this process may use."""

import ctypes
import os
import resource
import sys
from collections.abc import Iterator
from pathlib import Path

from almanac._base.checks import whole_number

_ROOT = Path("/")
# Address space that the core takes besides its arrays: a stack and a malloc arena for a thread, and the heap's steps.
_THREAD_SPACE, _HEAP_SLACK = 75e6, 200e6
_DASK_SHARE = 0.95  # of its limit, at which a worker is killed


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return min(whole_number("threads", threads, 1), 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _cgroup_limits() -> Iterator[int]:
    """Containers and batch systems set these, on the process's own group or on any above it."""
    groups = _ROOT / "sys/fs/cgroup"
    for line in ["0::/", "0:memory:/", *_text(_ROOT / "proc/self/cgroup").splitlines()]:
        _, controllers, name = line.split(":", 2)
        if not controllers:
            tops, file = [groups, groups / "unified"], "memory.max"
        elif "memory" in controllers.split(","):
            tops, file = [groups / "memory", groups / controllers], "memory.limit_in_bytes"
        else:
            continue
        own = Path(name.lstrip("/"))
        texts = {_text(top / folder / file).strip() for top in tops for folder in (own, *own.parents)}
        yield from (int(text) for text in texts if text.isdigit())


def _dask_limit() -> int | None:
    """That of the worker whose task this is."""
    if (dask := sys.modules.get("distributed")) is None:
        return None
    try:
        limit: int | None = dask.get_worker().memory_manager.memory_limit
    except (ValueError, AttributeError):
        return None
    return limit


def _in_use(kind: str) -> int:
    """Zero where there is no /proc."""
    lines = (line.split() for line in _text(_ROOT / "proc/self/status").splitlines())
    return next((1024 * int(words[1]) for words in lines if words[:1] == [f"{kind}:"]), 0)


def _allowances(reserved: float) -> Iterator[tuple[float, str]]:
    """The bytes left under each limit, and who sets it."""
    held = _in_use("RssAnon")
    yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") - held, "this machine has"
    for limit in _cgroup_limits():
        yield limit - held, f"the job's or container's limit of {format_bytes(limit)} leaves"
    if allowed := _dask_limit():
        left = _DASK_SHARE * allowed - _in_use("VmRSS")
        yield left, f"the Dask worker's memory_limit of {format_bytes(allowed)} leaves"
    threads = _THREAD_SPACE * (min(thread_count(None), 16) + 2)
    for which, flag, kind, extra in (
        (resource.RLIMIT_AS, "-v", "VmSize", reserved + threads + _HEAP_SLACK),
        (resource.RLIMIT_DATA, "-d", "VmData", _HEAP_SLACK),
    ):
        if (limit := resource.getrlimit(which)[0]) != resource.RLIM_INFINITY:
            yield limit - _in_use(kind) - extra, f"`ulimit {flag}` of {format_bytes(limit)} leaves"


def format_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"


def return_freed_memory() -> None:
    """glibc keeps what NumPy has freed, and the core, whose heap is Go's, cannot reuse it."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))


def memory_left() -> float:
    return min(_allowances(0))[0]


def require_memory(needed: float, what: str, remedy: str, *, reserved: float = 0) -> None:
    """Go cannot recover from running out of memory, so ask before allocating. `reserved` is address space alone."""
    left, setter = min(_allowances(reserved))
    if needed > left:
        amount = format_bytes(left) if left > 0 else "nothing"
        raise MemoryError(f"{what} needs about {format_bytes(needed)}, and {setter} {amount}; {remedy}")
