"""How long to warm up."""

import math

import numpy as np

from almanac._base.checks import whole_number
from almanac._base.coefficients import mode_count
from almanac._base.errors import warn
from almanac._core.tuning import Tuning
from almanac._model.record import ModelRecord

_PERIODS = 6  # of the slowest oscillation
_MOVES = 12  # multilevel ones, over the fraction of the sky that is seen
_SHORTEST, _SHORTEST_RENEWED = 300, 150  # the second if that move renews every component
_SHORTEST_SMALL = 200  # with the moves for a small footprint
_LONGEST_RANGE = (4000, 100_000)  # small models can afford the upper end
_AFFORDABLE_WORK = 3e8  # steps times coefficients
_HMC_STEPS = 2000


def overrelax_steps(model: ModelRecord, tuning: Tuning) -> int:
    """Hidden modes that the multilevel move does not renew swing with a period of about π·sqrt(1 + S/N) steps."""
    masked = any(field.f_sky < 1 for field in model.fields) or model.core_components > len(model.components)
    wanted = max(_SHORTEST if tuning["period"] else _SHORTEST_RENEWED, math.ceil(_PERIODS * tuning["period"]))
    if tuning.get("fractions"):  # those modes then take several steps for each whole one
        pace = max(tuning.get("repeats", 0), *(cut["steps"] / 4 for cut in tuning.get("cuts") or ()), 1)
        wanted = max(_SHORTEST_SMALL, math.ceil(_PERIODS * tuning["period"] / pace))
    longest = int(np.clip(_AFFORDABLE_WORK / (model.core_components * mode_count(model.reach)), *_LONGEST_RANGE))
    if not masked:
        return min(wanted, _LONGEST_RANGE[0])
    if wanted > longest:
        warn(
            f"warm-up is capped at {longest:,} steps, but at a signal-to-noise of "
            f"{(tuning['period'] / math.pi) ** 2:.2g} the largest scales under the mask need about {wanted:,}. Pass "
            f"tune={wanted} if you need those scales, or add a little white noise to the map and to noise_std"
        )
    moves = math.ceil(_MOVES / min(field.f_sky for field in model.fields))
    return max(min(wanted, longest), moves * tuning["every"])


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
