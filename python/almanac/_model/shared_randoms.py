"""Density maps that were made from the same randoms, and so share the randoms' part of their noise."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from almanac._base.summary import listed
from almanac._catalogues.density.randoms_map import RandomsMap
from almanac._model.record import ModelRecord

_SIGMAS = 4  # of a correlation between two maps' shuffled randoms
_TOLERATED = 0.3  # σ, of all the bands together


class SharedNoise(NamedTuple):
    numbers: tuple[int, int]  # of the maps
    correlation: float  # of their whole shot noise
    shift: float  # of their cross-spectrum if it is left in, in σ of all the bands together


def randoms_maps(model: ModelRecord) -> dict[int, RandomsMap]:
    return {number: observed for number, observed in enumerate(model.maps) if isinstance(observed, RandomsMap)}


def shared_noises(model: ModelRecord) -> list[SharedNoise]:
    """Only of maps whose cross-spectrum is free, or which are channels of one field."""
    found = []
    for (i, first), (j, second) in combinations(randoms_maps(model).items(), 2):
        if not any({first.label, second.label} == set(pair) for pair in model.spectra):
            continue
        own, other = (observed.core_shuffles(model.reach, 0.0) for observed in (first, second))
        in_common = float(np.vdot(own, other) / np.linalg.norm(own) / np.linalg.norm(other))
        area = min(first.area, second.area)
        if in_common * np.sqrt(area * own.size) < _SIGMAS:
            continue
        correlation = in_common * np.sqrt(first.randoms_share * second.randoms_share)
        shares = first.noise_shares(model.lmin, model.lmax) * second.noise_shares(model.lmin, model.lmax)
        modes = area * (2 * np.arange(model.lmin, model.lmax + 1) + 1) @ shares
        found.append(SharedNoise((i, j), float(correlation), float(correlation * np.sqrt(modes))))
    return found


def shared_randoms_warning(model: ModelRecord) -> str | None:
    """For the routes that take the maps' noise as independent."""
    if not (shared := [noise for noise in shared_noises(model) if noise.shift > _TOLERATED]):
        return None
    numbers = sorted({number for noise in shared for number in noise.numbers})
    return (
        f"{listed([model.maps[number].label for number in numbers])} share their randoms, whose noise would lift a "
        f"cross-spectrum by {max(noise.shift for noise in shared):.2g}σ over all bands. The posterior cannot allow for "
        f"that. Deal them out at random, with part = numpy.random.default_rng(0).integers({len(numbers)}, "
        "size=len(ra)), and give the k-th map randoms=(ra, dec, weights * (part == k)); or use almanac.estimate, which "
        "takes it out"
    )
