"""How long to warm up."""

import math

import numpy as np

from almanac._base.checks import whole_number
from almanac._base.errors import warn
from almanac._model.coefficients import mode_count
from almanac._model.record import ModelRecord

_PERIODS = 6  # of the slowest oscillation under a mask
_SHORTEST = 300
_LONGEST_RANGE = (4000, 100_000)  # small models can afford the upper end
_AFFORDABLE_WORK = 3e8  # steps times coefficients
_HMC_STEPS = 2000


def overrelax_steps(model: ModelRecord, peak_signal_to_noise: float) -> int:
    """Modes that the data do not see oscillate with a period of about π·sqrt(1 + S/N) steps."""
    masked = any(field.f_sky < 1 for field in model.fields) or model.core_components > len(model.components)
    period = math.pi * math.sqrt(1 + peak_signal_to_noise)
    wanted = max(_SHORTEST, math.ceil(_PERIODS * period))
    longest = int(np.clip(_AFFORDABLE_WORK / (model.core_components * mode_count(model.reach)), *_LONGEST_RANGE))
    if not masked:
        return min(wanted, _LONGEST_RANGE[0])
    if wanted > longest:
        warn(
            f"warm-up is capped at {longest:,} steps, but at a signal-to-noise of {peak_signal_to_noise:.2g} the "
            f"largest scales under the mask need about {wanted:,}. Pass tune={wanted} if you need those scales, or "
            "add a little white noise to the map and to noise_std"
        )
    return min(wanted, longest)


def hmc_stages(tune: int | None, stages: tuple[int, int, int] | None) -> tuple[int, int, int]:
    """By default in the paper's proportions: half burn-in, a quarter each for step sizes and their scale."""
    if stages is None:
        total = _HMC_STEPS if tune is None else tune
        return total - 2 * (total // 4), total // 4, total // 4
    if np.shape(stages) != (3,):
        raise ValueError(f"hmc_stages is {stages!r}; give the lengths of burn-in, step-size tuning and scale tuning")
    first, second, third = (whole_number("a length in hmc_stages", length, 0) for length in stages)
    if tune not in (None, first + second + third):
        raise ValueError(f"tune is {tune}, but hmc_stages adds up to {first + second + third}; give one of them")
    return first, second, third
