"""Says when new data have far more power in the hidden bands than their estimate allowed for.

The footprint spreads that power into the bands that are shown. The estimate takes it out on average, if it has the
hidden bands' shape, so what is left of one sky's grows with the amount that is taken out.
"""

import numpy as np

from almanac._base.summary import rounded
from almanac._base.types import Array
from almanac._model.bands import mode_counts
from almanac._quadratic.products.record import Response

_TOLERATED, _SIGMAS = 2, 4  # the ratio to the shown bands' own that passes, beyond so much chance
_LEAST_SHIFT = 1  # σ, that is taken out of a band power


def hidden_leak(response: Response, power: Array, traces: Array) -> str | None:
    """`power` is that of the filtered data, by multipole, and `traces` its mean at the fiducial, by band."""
    fiducial, model = response.fiducial, response.fiducial.model
    found, autos = fiducial.summed(power), fiducial.pairs.rows == fiducial.pairs.columns
    ratios = found[autos] / np.maximum(traces[autos], 1e-300)
    usual = np.maximum(ratios[:, fiducial.shown].min(axis=1, keepdims=True), 1)
    chance = (1 + _SIGMAS / np.sqrt(2 * response.f_sky * mode_counts(fiducial.edges))) ** 2
    strong = fiducial.hidden & np.any(ratios > _TOLERATED * chance * usual, axis=0)
    errors = np.sqrt(np.diag(response.covariance)).reshape(response.total.shape)
    below = fiducial.edges[:-1] < model.lmin
    for side, where, nearest in (below, f"below lmin = {model.true_lmin}", "first"), (~below, "above lmax", "last"):
        shifts = np.tensordot(response.gain, (found - traces) * (strong & side)) / errors
        if np.abs(shifts).max() > _LEAST_SHIFT:
            return (
                f"these maps have about {rounded(ratios[:, strong & side].max())} times the power {where} "
                f"that the first estimate allowed for. It leaks into the {nearest} bands, whose values may be off by "
                "many times their errors. Call almanac.estimate for these maps, which measures that power afresh"
            )
    return None
