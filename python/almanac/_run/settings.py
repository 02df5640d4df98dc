"""Checks what a run is asked to draw, and where."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from almanac._base.checks import choose_seed, finite_number, one_of, whole_number
from almanac._base.machine import thread_count
from almanac._base.precision import checked_precision
from almanac._base.types import PathLike
from almanac._run import warmup
from almanac._store.kept_maps import with_length
from almanac._store.records import STAT_NAMES, Settings

# Steps between measures of each map's χ², which cost about one application of H. Odd, because the
# over-relaxed chain is antithetic.
_CHI2_STEPS = {"overrelax": 61, "hmc": 15}
_MOST_MAPS = 100_000  # the manifest lists their draws
_MOST_STEPS = 10**15  # checkpoints count them in a float64


def check_executor(executor: object) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor is a {type(executor).__name__}; give a concurrent.futures.Executor")


def check_length(settings: Settings) -> None:
    if settings.steps > _MOST_STEPS:
        raise ValueError(
            f"tune + draws·thin is {settings.steps:.3g} steps (draws is {settings.draws}), and no chain can take more "
            f"than {_MOST_STEPS:.0e}; ask for fewer"
        )


def _checked_hmc(target_accept: float, leapfrog_steps: tuple[int, int]) -> tuple[float, tuple[int, int]]:
    if not 0 < finite_number("target_accept", target_accept) < 1:
        raise ValueError(f"target_accept is {target_accept}; give a fraction between 0 and 1")
    if np.shape(leapfrog_steps) != (2,):
        raise ValueError(f"leapfrog_steps is {leapfrog_steps!r}; give a range such as (1, 10), whose end is excluded")
    least = whole_number("the start of leapfrog_steps", leapfrog_steps[0], 1)
    return float(target_accept), (least, whole_number("the end of leapfrog_steps", leapfrog_steps[1], least + 1))


def checked_settings(
    *,
    draws: int,
    tune: int | None,
    chains: int,
    thin: int,
    seed: int | None,
    method: str,
    coordinates: str,
    map_samples: int,
    std_maps: int,
    hmc_stages: tuple[int, int, int] | None,
    target_accept: float,
    leapfrog_steps: tuple[int, int],
    precision: str,
) -> Settings:
    """From the options of `sample`. What depends on the data is left for `launch.plan_run`."""
    draws, thin = whole_number("draws", draws, 1), whole_number("thin", thin, 1)
    tune = None if tune is None else whole_number("tune", tune, 0)
    chains, std_maps = whole_number("chains", chains, 1), whole_number("std_maps", std_maps, 0)
    map_samples = min(whole_number("map_samples", map_samples, 0), draws)
    for name, count in ("map_samples", map_samples), ("std_maps", min(std_maps, draws)):
        if count > _MOST_MAPS:
            raise ValueError(f"{name} is {count:,}; ask for at most {_MOST_MAPS:,}")
    target_accept, leapfrog_steps = _checked_hmc(target_accept, leapfrog_steps)
    stages = warmup.hmc_stages(tune, hmc_stages) if method == "hmc" else (0, 0, 0)
    if checked_precision(precision) == "auto" and method == "hmc":  # its energy is a sum over all the data
        precision = "double"
    empty = Settings(
        method=one_of("method", method, STAT_NAMES),
        coordinates=one_of("coordinates", coordinates, ("cholesky", "log")),
        seed=choose_seed(seed),
        chains=chains,
        draws=0,
        tune=sum(stages) if method == "hmc" else tune or 0,
        thin=thin,
        chi2_stride=_CHI2_STEPS[method] // thin | 1,
        map_samples=map_samples,
        std_maps=std_maps,
        kept_draws=(),
        std_draws=(),
        probes=(),
        freedom=0,
        hmc_stages=stages,
        target_accept=target_accept,
        leapfrog_steps=leapfrog_steps,
        precision=precision,
    )
    return with_length(empty, draws)


@dataclass(frozen=True)
class Placement:
    """Where the chains run and what they show. None of it changes a draw."""

    store: PathLike | None
    threads: int | None
    executor: Executor | None
    checkpoint_seconds: float | None
    progress: bool

    def __post_init__(self) -> None:
        thread_count(self.threads)
        executor, seconds = self.executor, self.checkpoint_seconds
        check_executor(executor)
        if executor is not None and self.store is None:
            raise ValueError("executor= needs store= too: a folder that every worker can write to")
        if seconds is not None and not finite_number("checkpoint_seconds", seconds) > 0:
            raise ValueError(f"checkpoint_seconds is {seconds}; give a positive time")
