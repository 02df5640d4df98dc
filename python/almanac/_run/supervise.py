"""Waits for chains, and turns Ctrl-C and SIGTERM into an orderly stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from almanac._base.progress import Progress


class Chains(Protocol):
    def wait(self) -> bool: ...
    def progress(self) -> list[Progress]: ...
    def stop(self, *, insist: bool) -> None: ...


@contextmanager
def deferred_signals(*, sigterm: bool) -> Iterator[list[int]]:
    """Note Ctrl-C in the list, so that it cannot break in between the last step and the result.

    SIGTERM is noted too if asked, and is delivered again at the end. Only the main thread can receive either.
    """
    received: list[int] = []
    numbers = [signal.SIGINT] * (signal.getsignal(signal.SIGINT) is signal.default_int_handler)
    numbers += [signal.SIGTERM] * (sigterm and signal.getsignal(signal.SIGTERM) not in (None, signal.SIG_IGN))
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, lambda got, _: received.append(got)) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if signal.SIGTERM in received:
            signal.raise_signal(signal.SIGTERM)


def supervise(
    chains: Chains,
    report: Callable[[list[Progress]], None],
    signals: list[int],
    cancelled: Callable[[], bool] = lambda: False,
) -> None:
    """Return when the chains have ended or, after a signal, have stopped and saved their state."""
    while True:
        try:
            if signals or cancelled():
                chains.stop(insist=signals.count(signal.SIGINT) > 1)
            ended = chains.wait()
            report(chains.progress())
            if ended:
                return
        except KeyboardInterrupt:  # from a handler that the user set
            signals.append(signal.SIGINT)
