"""Where the default sampler splits wide bands into parts with a whitening each. docs/method.md gives the reason."""

from itertools import pairwise

import numpy as np

from almanac._model.record import ModelRecord

_WORTH_SPLITTING, _WITHIN_A_PART = 2.5, 2.0  # ratios of the highest gain to the lowest


def split_edges(model: ModelRecord) -> list[int]:
    """The gain is the shape times a field's beams squared. Isotropic noise trades power only with whole bands."""
    if model.core_components > len(model.components):
        return []
    gains, edges = np.zeros((len(model.fields), model.reach + 1)), []
    for number, (observed, transfer) in enumerate(zip(model.maps, model.transfers, strict=True)):
        depth = observed.view.inv_var.max() * observed.view.mask.size
        gains[model.field_number(number)] += depth * transfer**2 * model.shapes[model.field_number(number)]

    def spread(low: int, high: int) -> float:
        return float(np.max(gains[:, low:high].max(axis=1) / gains[:, low:high].min(axis=1)))

    for low, high in pairwise(model.core_edges.tolist()):
        if high - low > 1 and spread(low, high) > _WORTH_SPLITTING:
            for ell in range(high - 2, low - 1, -1):  # from the top, where most of the modes are
                if spread(ell, high) > _WITHIN_A_PART:
                    edges.append(high := ell + 1)
    return sorted(edges)
