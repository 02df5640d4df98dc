"""A catalogue's mean response to shear. Single responses are noisy, and n(z) was made with the mean."""

import numpy as np

from almanac._base.errors import warn
from almanac._base.types import Array
from almanac._maps.masks import refuse_codes

_LEAST_USUAL = 0.2
_FOR_A_BIAS = "For a multiplicative bias m, give 1 + m"


def response_sums(weights: Array, responses: Array | None) -> Array:
    """Σ w R and Σ w of some rows, or zeros if they have no response."""
    if responses is None:
        return np.zeros(2)
    refuse_codes(responses, "response")
    return np.array([np.einsum("r,r", weights, responses), weights.sum()])


class MeanResponse:
    """Add the `response_sums` of all the rows. With no response, the mean is 1."""

    def __init__(self) -> None:
        self._sums = np.zeros(2)

    def add(self, sums: Array) -> None:
        self._sums += sums

    def checked(self) -> float:
        mean = float(self._sums[0] / self._sums[1]) if self._sums[1] else 1.0
        if not mean > 0:
            raise ValueError(f"response has a mean of {mean:.3g}, but must be positive. {_FOR_A_BIAS}")
        if mean < _LEAST_USUAL:
            warn(f"response has a mean of {mean:.3g}, far below any survey's, and divides the shapes. {_FOR_A_BIAS}")
        return mean
