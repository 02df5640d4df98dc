"""A catalogue's mean response to shear. Single responses are noisy, and n(z) was made with the mean."""

import numpy as np

from almanac._base.errors import warn
from almanac._base.types import Array
from almanac._maps.masks import refuse_codes

_LEAST_USUAL = 0.2
_FOR_A_BIAS = "For a multiplicative bias m, give 1 + m"


class MeanResponse:
    """Add every row that has one. With none, the mean is 1."""

    def __init__(self) -> None:
        self._sums = np.zeros(2)

    def add(self, weights: Array, responses: Array | None) -> None:
        if responses is not None:
            refuse_codes(responses, "response")
            self._sums += weights @ responses, weights.sum()

    def checked(self) -> float:
        mean = float(self._sums[0] / self._sums[1]) if self._sums[1] else 1.0
        if not mean > 0:
            raise ValueError(f"response has a mean of {mean:.3g}, but must be positive. {_FOR_A_BIAS}")
        if mean < _LEAST_USUAL:
            warn(f"response has a mean of {mean:.3g}, far below any survey's, and divides the shapes. {_FOR_A_BIAS}")
        return mean
