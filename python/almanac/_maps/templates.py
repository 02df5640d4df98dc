"""Takes a map's templates out of weighted pixels."""

import numpy as np

from almanac._base.types import Array
from almanac._maps.record import MapRecord


class TemplateRemover:
    """For pixels that have been multiplied by `root`."""

    def __init__(self, observed: MapRecord, root: Array) -> None:
        rows = (observed.all_templates() * root).reshape(-1, observed.data.size)
        rows = rows[np.any(rows, axis=1)]
        _, sizes, basis = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True), full_matrices=False)
        self._basis = basis[sizes > 1e-10]

    def __call__(self, pixels: Array) -> Array:
        return np.asarray(pixels - ((self._basis @ pixels.ravel()) @ self._basis).reshape(pixels.shape))
