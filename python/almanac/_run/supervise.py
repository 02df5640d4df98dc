"""Waits for chains, and turns Ctrl-C and SIGTERM into an orderly stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from almanac._run.records import Progress


class Chains(Protocol):
    def wait(self) -> bool: ...
    def progress(self) -> list[Progress]: ...
    def stop(self) -> None: ...


@contextmanager
def _deferred_sigterm(enabled: bool) -> Iterator[threading.Event]:
    """Note SIGTERM, and deliver it again at the end."""
    received = threading.Event()
    before = signal.getsignal(signal.SIGTERM)
    if not enabled or before in (None, signal.SIG_IGN) or threading.current_thread() is not threading.main_thread():
        yield received
        return
    signal.signal(signal.SIGTERM, lambda *_: received.set())
    try:
        yield received
    finally:
        signal.signal(signal.SIGTERM, before)
        if received.is_set():
            signal.raise_signal(signal.SIGTERM)


def supervise(
    chains: Chains,
    report: Callable[[list[Progress]], None],
    *,
    stored: bool,
    cancelled: Callable[[], bool] = lambda: False,
) -> None:
    """Return when the chains have ended or, after an interrupt, have stopped and saved their state."""
    with _deferred_sigterm(stored) as terminated:
        interrupted = False
        while True:
            try:
                if interrupted or terminated.is_set() or cancelled():
                    chains.stop()
                ended = chains.wait()
                report(chains.progress())
                if ended:
                    return
            except KeyboardInterrupt:
                interrupted = True
