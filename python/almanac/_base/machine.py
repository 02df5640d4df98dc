"""The cores and memory that this process may use."""

import os
from pathlib import Path

from almanac._base.checks import whole_number


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return min(whole_number("threads", threads, 1), 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _cgroup_limits() -> list[int]:
    """Containers and batch systems set these."""
    root, membership = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
    files = [root / "memory.max", root / "memory/memory.limit_in_bytes"]
    for line in membership.read_text().splitlines() if membership.exists() else []:
        own = Path(line.split(":", 2)[-1].lstrip("/"))
        files += [root / folder / "memory.max" for folder in (own, *own.parents)]
    texts = [file.read_text().strip() for file in files if os.access(file, os.R_OK)]
    return [int(text) for text in texts if text.isdigit()]


def memory_limit() -> int:
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_cgroup_limits()])


def format_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Go cannot recover from running out of memory, so ask before allocating."""
    if needed > 1e8 and needed > (limit := memory_limit()):
        raise MemoryError(
            f"{what} needs about {format_bytes(needed)}, and this machine has {format_bytes(limit)}; {remedy}"
        )
