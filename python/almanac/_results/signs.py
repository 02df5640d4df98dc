"""Whether a spin-2 map looks as if its U had the wrong sign, or Q and U were swapped."""

import numpy as np

from almanac._base.coefficients import power_of
from almanac._base.types import Array, BoolArray
from almanac._maps.record import MapRecord
from almanac._maps.zoom import turned
from almanac._model.bands import mode_counts
from almanac._model.fields import Field
from almanac._store.records import RunRecord

_LEAST_MODES, _HIGHEST = 100, 512
_SIGMAS = 4  # by which B must stand above the noise
_LOWERED = 0.6  # the other sign must leave no more than this of it


def _b_excess(observed: MapRecord, q_u: Array, used: BoolArray) -> tuple[float, float]:
    """The pseudo-spectrum of B over that of the noise, less 1, and its error. healpy spares a stored run the core."""
    import healpy as hp

    lmax, variance = len(used) - 1, np.atleast_2d(observed.view.variances()).mean(axis=0)
    weight = observed.view.mask / np.maximum(variance, np.median(variance[observed.view.mask]))
    weight /= weight.max()
    b = power_of(np.array(hp.map2alm_spin(list(weight * q_u), 2, lmax)))[1]
    noise = 4 * np.pi / weight.size * np.mean(weight**2 * variance) + np.mean(weight**2) * (
        0 if observed.noise_cl is None else observed.noise_spectra(lmax)[1]
    )
    modes = (2 * np.arange(lmax + 1) + 1) * used
    f_sky = np.mean(weight**2) ** 2 / np.mean(weight**4)
    return float(np.average(b / noise, weights=modes) - 1), float(np.sqrt(2 / (f_sky * modes.sum())))


def _turn_of_view(observed: MapRecord) -> Array | None:
    """In a patch, from the basis in which the user gave Q and U."""
    import healpy as hp

    if not (zoom := observed.zoom).is_patch:
        return None
    centres = hp.pix2ang(observed.view.nside, np.arange(observed.view.mask.size), lonlat=True)
    return zoom.magnified(*zoom.true_places(*centres))[2]


def mended_by_another_sign(observed: MapRecord, used: BoolArray) -> bool:
    (excess, error), turn = _b_excess(observed, observed.view.data, used), _turn_of_view(observed)
    q, u = turned(observed.view.data, None if turn is None else -turn)
    others = (turned(np.array(q_u), turn) for q_u in ((q, -u), (u, q), (u, -q)))
    return excess > _SIGMAS * error and any(_b_excess(observed, q_u, used)[0] < _LOWERED * excess for q_u in others)


def suspect_signs(run: RunRecord, field: Field) -> bool:
    """The prior lifts B as it does E, so the posterior only says where to look. The data themselves decide."""
    model, modes = run.model, mode_counts(run.model.band_edges)
    autos = [model.spectrum_index((name, name)) for name in field.components]
    e, b = (np.median([rows[:1000, i] for rows in run.views("cl")], axis=(0, 1)) for i in autos)
    strong = e + b > 3 * model.noise_power(field.components[0])[model.ell]
    least = 0 if field.shear else _LEAST_MODES  # shear has no real B for chance to lower
    if field.f_sky * modes[strong].sum() <= least or np.average(np.log(b / e)[strong], weights=modes[strong]) < -1:
        return False
    used = np.trim_zeros(np.append(np.zeros(model.lmin, bool), np.repeat(strong, np.diff(model.band_edges))), "b")
    used = used[: max(_HIGHEST, 2 * int(np.argmax(used))) + 1]
    return any(mended_by_another_sign(observed, used) for observed in field.maps)
