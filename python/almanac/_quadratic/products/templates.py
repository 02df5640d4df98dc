"""The templates' fitted amplitudes, by the names of a map and of its template."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from almanac._base.summary import Rows, chance, listed
from almanac._maps.templates import TemplateName
from almanac._quadratic.products.record import EstimateRecord
from almanac._results.chi2 import map_labels

Key = tuple[str, TemplateName]


class TemplateAmplitude(NamedTuple):
    amplitude: float
    std: float
    pte: float  # the chance of a greater χ², if one amplitude serves all scales
    chi2: float
    dof: int


def _fitted(estimate: EstimateRecord, index: int) -> TemplateAmplitude | str:
    """Or why there is no such fit."""
    from scipy.special import chdtrc

    model, response = estimate.model, estimate.response.templates
    if response is None or estimate.templates is None or model.templates[index][0] not in model.template_fits:
        return "was not fitted by the release that began this estimate; make the maps and the estimate again"
    if np.isinf(std := response.std[index]):
        return "has no amplitude of its own: where there are data, it is zero or a mix of the others. Leave it out"
    (amplitude, chi2), dof = estimate.templates[index], int(np.count_nonzero(response.whiteners[index].any(axis=1)))
    if np.isnan(amplitude):
        return "has another name, place or scale in these maps than in the first; give apply maps with the same"
    return TemplateAmplitude(float(amplitude), float(std), float(chdtrc(dof, chi2)) if dof else 1.0, float(chi2), dof)


class TemplateAmplitudes(Mapping[Key, TemplateAmplitude]):
    def __init__(self, estimate: EstimateRecord) -> None:
        model, labels = estimate.model, map_labels(estimate.model)
        self._all = {
            (labels[number], model.maps[number].template_names[place]): _fitted(estimate, index)
            for index, (number, place) in enumerate(model.templates)
        }

    def __getitem__(self, key: Key) -> TemplateAmplitude:
        if key not in self._all:
            raise KeyError(f"{key!r} is no map and template; there are {listed(list(self._all), 20) or 'none'}")
        if isinstance(found := self._all[key], str):
            raise KeyError(f"the template {key!r} {found}")
        return found

    def __iter__(self) -> Iterator[Key]:
        return (key for key, found in self._all.items() if not isinstance(found, str))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return "\n".join(f"{label}: {text}" for label, text in self.described()) or "<no templates>"

    def described(self) -> Rows:
        return [
            (
                f"{label} template {name}",
                found
                if isinstance(found, str)
                else f"{found.amplitude:.3g} ± {found.std:.2g}; one amplitude serves all scales with probability "
                f"{chance(found.pte)}",
            )
            for (label, name), found in self._all.items()
        ]
