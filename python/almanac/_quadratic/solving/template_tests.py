"""The templates' amplitudes, and the test that one amplitude serves all scales.

With Q the templates made orthonormal under the weights, U their images and a the Wiener-filtered map, their amplitudes
are Qᵀd − Uᵀa, with the covariance I + Uᵀ(C⁻¹ + H)⁻¹U. A template's image within one range of multipoles, times the
filtered data x, is a score whose mean is zero unless the template has another amplitude there.
"""

from collections.abc import Sequence

import numpy as np

from almanac._base.types import Array
from almanac._maps.record import MapRecord
from almanac._model.record import ModelRecord
from almanac._model.same_survey import same_templates
from almanac._quadratic.products.record import TemplateResponse
from almanac._quadratic.solving.core import Sums, Task, template_ranges
from almanac._quadratic.solving.solves import Solves

# A mix of the scores is left out if its variance is below these shares of the greatest, and of that for H = I. One is
# nearly null if the template lies within the ranges, since all of it is projected out.
_LEAST_OF_GREATEST, _LEAST_OF_EVEN = 0.05, 1e-4
_SAME_TEMPLATE = 0.1  # a measured noise may change its image by so much


def _whitener(covariance: Array, sizes: Array) -> Array:
    """Its rows turn scores into independent unit normals, or are zero."""
    scales = np.where(sizes > 0, sizes, np.inf) ** -0.5
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2 * np.outer(scales, scales))
    kept = values > max(_LEAST_OF_GREATEST * values[-1], _LEAST_OF_EVEN)
    return np.asarray((vectors / np.sqrt(np.where(kept, values, np.inf))).T * scales)


def probe_templates(solves: Solves) -> TemplateResponse | None:
    model = solves.fiducial.model
    if not model.template_fits:
        return None
    ranges, count = len(template_ranges(model)) - 1, len(model.templates)
    response = TemplateResponse(np.full(count, np.inf), np.zeros((count, ranges, ranges)))
    tasks = [
        Task("template", solves.fiducial.top, index, index + 1)
        for index, (number, place) in enumerate(model.templates)
        if number in model.template_fits and model.template_fits[number].determined[place]
    ]
    for task, sums in zip(tasks, solves.gather("templates", tasks), strict=True):
        number, place = model.templates[task.first]
        dual = model.template_fits[number].duals[place]
        response.std[task.first] = np.sqrt(dual @ dual + sums["variance"][0]) / model.far_power(number).gain
        response.whiteners[task.first] = _whitener(sums["covariance"], sums["sizes"])
    return response


def fitted_templates(
    model: ModelRecord, response: TemplateResponse | None, sums: Sums, maps: Sequence[MapRecord]
) -> Array | None:
    """Each template's amplitude and χ², from the data's sums. They are NaN if `maps` have other templates."""
    if response is None:
        return None
    found = np.full((len(model.templates), 2), np.nan)
    for number, first in model.template_fits.items():
        observed, far = maps[number], model.far_power(number)
        own = first if observed is model.maps[number] else observed.template_fit(far.leak)
        if own is None or not same_templates(model.maps[number], observed, _SAME_TEMPLATE):
            continue
        of_sky, *in_ranges = sums[f"templates_{number}"]
        amplitudes = (own.duals @ own.products - first.duals @ of_sky) / far.gain
        for place, scores in enumerate(first.shapes @ np.transpose(in_ranges)):
            if np.isfinite(response.std[index := model.templates.index((number, place))]):
                found[index] = amplitudes[place], np.sum((response.whiteners[index] @ scores) ** 2)
    return found
