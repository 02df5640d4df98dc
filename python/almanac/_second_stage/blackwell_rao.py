"""The Blackwell-Rao estimate (Chu et al. 2005): the mean over draws of p(C | the draw's map), less the prior."""

from collections.abc import Sequence

import numpy as np

from almanac._base.errors import warn
from almanac._base.types import Array
from almanac._second_stage.score_fit import Form

_LEAST_TERMS = 30


def fit(realised: Sequence[Array], modes: Array, q: float) -> Form:
    """From each group's realised spectra, shaped (draw, band, n, n)."""
    scatters = [sigma * modes[:, None, None] for sigma in realised]
    constant = sum(np.linalg.slogdet(s)[1] @ (modes - 2 * q - s.shape[-1] - 1) / 2 for s in scatters)
    return {
        "modes": modes,
        "constant": np.asarray(constant),
        "scatter": np.hstack([s.reshape(len(s), -1) for s in scatters]),
    }


def log_likelihood(form: Form, powers: Sequence[Array]) -> float:
    """At each group's C, shaped (band, n, n)."""
    if any(np.linalg.eigvalsh(power).min() <= 0 for power in powers):
        raise ValueError(
            "Blackwell-Rao needs a positive definite theory, and this one is singular; use the default method"
        )
    terms = form["constant"] - form["scatter"] @ np.concatenate([np.linalg.inv(power).ravel() for power in powers]) / 2
    weights = np.exp(terms - terms.max())
    if weights.sum() ** 2 < _LEAST_TERMS * (weights @ weights):
        warn(
            f"fewer than {_LEAST_TERMS} draws carry the Blackwell-Rao sum at this theory, so it has not converged. "
            "If that is near the best fit, narrow lmin and lmax, or use the default method"
        )
    return float(
        terms.max() + np.log(weights.mean()) - sum(form["modes"] @ np.linalg.slogdet(p)[1] for p in powers) / 2
    )
