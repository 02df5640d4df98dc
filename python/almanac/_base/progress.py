"""Shows progress: a bar in a notebook or a terminal, and occasional lines in a batch log."""

import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from importlib import import_module
from importlib.util import find_spec
from statistics import fmean
from typing import Any

_LOG_SECONDS = 60


@dataclass(frozen=True)
class Progress:
    """Where one chain, or other long work, has got to."""

    stage: str  # "set-up", "warm-up", "burn-in", "step sizes", "scale", "sampling" or "done"
    step: int  # steps taken, warm-up included
    steps: int  # tune + draws · thin
    acceptance: float | None = None  # HMC: mean over the present stage
    fmi: float | None = None  # HMC: over the present stage


def _is_interactive() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or sys.stderr.isatty()


def _remarks(chains: Sequence[Progress]) -> str:
    rates = [
        (chain.acceptance, chain.fmi) for chain in chains if chain.acceptance is not None and chain.fmi is not None
    ]
    return f"acceptance {fmean(r[0] for r in rates):.2f}, FMI {fmean(r[1] for r in rates):.2f}" if rates else ""


class ProgressDisplay:
    def __init__(self, enabled: bool, unit: str = "step") -> None:
        self._enabled, self._unit = enabled, unit
        self._bar: Any = None
        self._first: tuple[float, int] | None = None  # time and steps; a resumed run starts part of the way
        self._logged = ("", 0.0)  # stage and time

    def update(self, chains: Sequence[Progress]) -> None:
        if not self._enabled or not chains:
            return
        done, total = sum(chain.step for chain in chains), sum(chain.steps for chain in chains)
        active = [chain for chain in chains if chain.stage != "set-up"] or chains
        stage = min(active, key=lambda chain: chain.step).stage
        if _is_interactive():
            self._draw(stage, done, total, _remarks(chains))
        else:
            self._log(stage, done, total, _remarks(chains))

    def _draw(self, stage: str, done: int, total: int, remarks: str) -> None:
        if self._bar is None:
            # Without ipywidgets tqdm.auto complains, and filtering that out would not be safe among threads.
            tqdm = import_module("tqdm.auto" if find_spec("ipywidgets") else "tqdm").tqdm
            self._bar = tqdm(total=total, initial=done, desc=stage, unit=self._unit, smoothing=0.05)
        self._bar.total = total
        self._bar.set_description(stage, refresh=False)
        self._bar.set_postfix_str(remarks, refresh=False)
        self._bar.update(done - self._bar.n)

    def _log(self, stage: str, done: int, total: int, remarks: str) -> None:
        now = time.monotonic()
        start, steps_then = self._first = self._first or (now, done)
        if stage == self._logged[0] and now - self._logged[1] < _LOG_SECONDS:
            return
        self._logged = (stage, now)
        left = ""
        if steps_then < done < total:
            left = f"{timedelta(seconds=round((now - start) * (total - done) / (done - steps_then)))} left"
        parts = filter(None, [f"almanac: {stage}", f"{done:,} of {total:,} {self._unit}s", left, remarks])
        print(", ".join(parts), file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
