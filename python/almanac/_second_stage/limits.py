"""Where the fitted likelihood has been shown to hold; docs/validation.md has the measurements."""

import numpy as np

from almanac._base.errors import warn
from almanac._base.facade import record_of
from almanac._base.summary import listed
from almanac._base.types import IntArray
from almanac._results.findings import least_ess, unconverged
from almanac._results.result import Result

_MOST_COMPONENTS = 4
_LEAST_F_SKY = 0.6
_ERROR_TIMES_ROOT_ESS = 6  # in σ of a parameter
FROM_BAND_POWERS = "almanac.Likelihood(almanac.estimate(result.model, result))"
_OTHERS = f"Use {FROM_BAND_POWERS}, or for a few parameters almanac.sample_parameters"


def check_fit(result: Result, bands: IntArray) -> None:
    model = record_of(result).model
    if len(model.components) > _MOST_COMPONENTS:
        raise ValueError(
            f"Likelihood cannot be trusted with {len(model.components)} components: it has been checked with up to "
            f"{_MOST_COMPONENTS}, and the flat prior's lift grows with their number. {_OTHERS}"
        )
    if len(group := max(model.groups, key=len)) > 1:
        simpler = "; for E and B alone, cross='parity' avoids this" if len(model.fields) == 1 else ""
        warn(
            f"Likelihood cannot promise 0.1σ for the correlated spectra of {listed(group)}: where noise dominates, a "
            f"theory lies far in the posterior's tail, and errors of 0.3σ have been measured. {_OTHERS}{simpler}"
        )
    # Uneven depth couples bands as a smaller sky would.
    f_sky = min(float(m.view.inv_var.mean() ** 2 / np.mean(m.view.inv_var**2)) for m in model.maps)
    if f_sky < _LEAST_F_SKY:
        warn(
            f"Likelihood cannot promise 0.1σ at an effective f_sky of {f_sky:.2f}: below {_LEAST_F_SKY} the bands are "
            f"strongly coupled, and its error grows. {_OTHERS}"
        )
    measured = record_of(result.diagnostics()).bands
    error = _ERROR_TIMES_ROOT_ESS / np.sqrt(max(np.median(least_ess(measured)[:, bands]), 1))
    if error > 0.1 or unconverged(measured)[:, bands].any():
        draws = float(f"{result.draws * max((error / 0.05) ** 2, 2):.1g}")
        warn(
            f"this run is too short for Likelihood: Monte Carlo error may shift parameters by {error:.2f}σ or more. "
            f"Run it with about draws={draws:.0f}, or use {FROM_BAND_POWERS}"
        )
