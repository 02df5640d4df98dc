"""Takes out the cross-spectra that density maps get from sharing their randoms.

Each map keeps the b of its randoms with random signs, which are the same wherever the randoms are. The power of those
of all the maps together, less that of each alone, is a draw of the false cross-spectra, whatever the weights and the
overlap. As in one map, the randoms' noise also multiplies the field: with σ² the covariance of two fields at a point,
and g the part of it that the Wiener filter misses, a shared noise N_ab gives

    N_ab (1 + σ²_ab) + Λ C + C Λᵀ,      Λ_ab = g_ab N_ab / N_bb
"""

from dataclasses import replace

import numpy as np

from almanac._base.types import Array
from almanac._model.shared_randoms import SharedNoise, randoms_maps, shared_noises
from almanac._model.symmetric import by_band, mapped_covariance, on_eigenvalues
from almanac._quadratic.products.record import Response
from almanac._quadratic.solving.core import ALL_MAPS, Task
from almanac._quadratic.solving.solves import Solves

_LEAST_TOTAL = 0.1  # of the fiducial's


def _drawn(solves: Solves, response: Response, numbers: list[int], draws: int) -> Array:
    """θ of the shared noise."""
    fiducial = response.fiducial
    tasks = [
        Task("shuffle", fiducial.top, draw, draw + 1, number)
        for draw in range(draws)
        for number in (ALL_MAPS, *numbers)
    ]
    power = np.zeros(fiducial.cl.shape)
    for task, sums in zip(tasks, solves.gather("shared randoms", tasks), strict=True):
        power += sums["power"] if task.band == ALL_MAPS else -sums["power"]
    return np.asarray(np.tensordot(response.gain, fiducial.summed(power)) / draws)


def _times_the_field(response: Response, shared: list[SharedNoise], noise: Array) -> Array:
    """The terms in σ² and Λ, as θ. `noise` is the θ of N_ab."""
    fiducial, model, pairs = response.fiducial, response.fiducial.model, response.fiducial.pairs
    signal, per_mode = pairs.matrices(fiducial.cl), (2 * fiducial.ell + 1) / (4 * np.pi)
    whole = np.tensordot(per_mode, signal, 1)
    missed = whole - np.tensordot(per_mode, signal @ np.linalg.solve(fiducial.total, signal), 1)

    maps, mixing = randoms_maps(model), np.zeros(whole.shape)
    for pair in shared:
        for own, other in pair.numbers, pair.numbers[::-1]:
            a, b = (model.components.index(maps[number].label) for number in (own, other))
            if a != b:
                mixing[a, b] = (
                    missed[a, b] * pair.correlation * np.sqrt(maps[own].noise_power / maps[other].noise_power)
                )
                # The map's gain allowed for what it would miss alone, which is more.
                mixing[a, a] = missed[a, a] * maps[own].randoms_share - (1 - 1 / model.far_power(own).gain)
    mixed = mixing @ pairs.matrices(response.expected)
    values = by_band(response.to_values, noise) * whole[pairs.rows, pairs.columns, None]
    values += pairs.spectra(mixed + mixed.swapaxes(1, 2))
    return by_band(response.from_values, values)


def _covariance(response: Response, noise: Array, draws: int) -> Array:
    """For a total power that has the shared noise in it, and with the scatter of the draws that measured that."""
    pairs, (spectra, bands) = response.fiducial.pairs, noise.shape
    roots = on_eigenvalues(lambda x: np.sqrt(np.maximum(1 + x, _LEAST_TOTAL)), pairs.from_coordinates(noise))
    covariance = mapped_covariance(pairs.congruences(roots), response.covariance).reshape(
        spectra, bands, spectra, bands
    )
    relative_variances = np.diag(response.covariance).reshape(noise.shape).mean(axis=0) / draws  # 2/ν for one draw
    for band, variance in enumerate(relative_variances):
        covariance[:, band, :, band] += variance * np.outer(noise[:, band], noise[:, band])
    return covariance.reshape(response.covariance.shape)


def with_shared_noise(solves: Solves, response: Response) -> Response:
    model = response.fiducial.model
    if not (shared := shared_noises(model)):
        return response
    numbers = sorted({number for pair in shared for number in pair.numbers})
    draws = len(randoms_maps(model)[numbers[0]].shuffles)
    noise = _drawn(solves, response, numbers, draws)
    total = response.total + noise + _times_the_field(response, shared, noise)
    return replace(response, total=total, covariance=_covariance(response, noise, draws))
