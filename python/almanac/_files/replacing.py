"""Writes a file so that its name holds the old contents or the whole new ones, however many processes write it."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

_PARTIAL = ".partial-"
_KEPT_OF_NAME = 50  # characters; its ending tells healpy and matplotlib the format


def is_partial(name: str) -> bool:
    """Whether a file is one that a killed writer left, in this release or an earlier one."""
    return name.startswith(_PARTIAL) or name.endswith(".partial")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
            raise
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path, *, sync: bool = True) -> Iterator[Path]:
    """Gives a name of this writer's own to write to, and then moves that file into place."""
    if path.exists() and not path.is_file():  # a pipe or a device takes its bytes as they come
        yield path
        return
    target = path.resolve()
    partial = target.with_name(f"{_PARTIAL}{secrets.token_hex(8)}-{path.name[-_KEPT_OF_NAME:]}")
    try:
        yield partial
        if sync:
            _sync(partial)
        with contextlib.suppress(OSError):
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        if error.filename is not None and Path(error.filename) == partial:
            error.filename = str(path)
        raise
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    if sync:
        _sync(target.parent)
