"""χ² of the spectra that should vanish, and the probability to exceed it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from almanac._base.types import Array, BoolArray
from almanac._model.record import ModelRecord
from almanac._quadratic.products.record import EstimateRecord
from almanac._results.spectra import label

_FAILED = 0.05
# Pixels are not blamed if they shift χ² by less than so many σ, or if B is so many times what they make.
_LEAST_SHIFT, _MOST_FACTOR = 0.2, 3
_DRAWS = 20_000
_MANY_MODES = 300  # for each component: beyond this a band is as good as Gaussian


class NullTest(NamedTuple):
    chi2: float
    dof: int
    pte: float


def _wishart(n: int, modes: int, rng: np.random.Generator) -> Array:
    """Draws whose mean is the identity, by Bartlett's factors."""
    rank = min(n, modes)
    lower = np.tril(rng.standard_normal((_DRAWS, n, rank)), -1)
    lower[:, range(rank), range(rank)] = np.sqrt(rng.chisquare(modes - np.arange(rank), (_DRAWS, rank)))
    return np.asarray(lower @ lower.swapaxes(1, 2) / modes)


def _probability(estimate: EstimateRecord, tested: BoolArray, chi2: float) -> float:
    """A band with few modes has heavier tails than a Gaussian, so those bands' share of χ² is drawn."""
    from scipy.stats import chi2 as distribution

    fiducial, rng = estimate.response.fiducial, np.random.default_rng(0)
    chosen = np.flatnonzero(tested.any(axis=1))
    members, places = np.unique([fiducial.pairs.rows[chosen], fiducial.pairs.columns[chosen]], return_inverse=True)
    rows, columns = places.reshape(2, -1)
    weights, count = fiducial.weights[members], 2 * fiducial.ell + 1
    # The fourth cumulants of a weighted sum of squares are those of so many equal ones.
    equal = fiducial.summed(count * weights) ** 2 / fiducial.summed(count * weights**2)
    modes = np.ceil(estimate.response.f_sky * np.exp(np.log(equal).mean(axis=0)))[fiducial.shown]
    drawn, dof = np.zeros(_DRAWS), 0
    for seen, kept in zip(modes.astype(int), tested[chosen].T, strict=True):
        if seen > _MANY_MODES * len(members) or not kept.any():
            dof += kept.sum()
        else:
            excess = _wishart(len(members), seen, rng)[:, rows, columns] - (rows == columns)
            drawn += seen * np.sum(kept * excess**2 / (1 + (rows == columns)), axis=1)
    return float(np.mean(distribution.sf(chi2 - drawn, dof) if dof else drawn > chi2))


def _chi2(estimate: EstimateRecord, at: BoolArray, values: Array) -> float:
    errors = estimate.errors[at]
    scores, at = values[at] / errors, at.ravel()
    return float(scores @ np.linalg.solve(estimate.covariance[np.ix_(at, at)] / errors / errors[:, None], scores))


def _kinds(model: ModelRecord) -> NDArray[np.str_]:
    """Of each spectrum, such as "EB"."""
    letters = {name: kind for f in model.fields if f.spin for name, kind in zip(f.components, "EB", strict=False)}
    return np.array(["".join(sorted((letters.get(c, "-") for c in pair), reverse=True)) for pair in model.spectra])


def null_test(estimate: EstimateRecord, chosen: BoolArray) -> NullTest:
    """Against zero: all that is kept of the chosen spectra."""
    tested = estimate.kept & chosen[:, None]
    chi2 = _chi2(estimate, tested, estimate.values)
    return NullTest(chi2, int(tested.sum()), _probability(estimate, tested, chi2))


def null_tests(estimate: EstimateRecord) -> dict[str, NullTest]:
    """Of B with B, of E with B, and of each spin-0 field with B."""
    model, kinds = estimate.model, _kinds(estimate.model)
    choices = {"BB": kinds == "BB", "EB": kinds == "EB"}
    for name in (field.components[0] for field in model.fields if not field.spin):
        choices[label((name, "B"))] = (kinds == "B-") & [name in pair for pair in model.spectra]
    return {name: null_test(estimate, chosen) for name, chosen in choices.items() if estimate.kept[chosen].any()}


def b_modes_from_pixels(estimate: EstimateRecord) -> str | None:
    """A warning, if the BB test fails and the power that pixels fold into the autos of B could be why."""
    model, chosen = estimate.model, estimate.kept & (_kinds(estimate.model) == "BB")[:, None]
    if (
        not (chosen.any() and model.alias_power.any())
        or (test := null_test(estimate, chosen.any(axis=1))).pte > _FAILED
    ):
        return None
    folded = model.alias_power[[model.components.index(a) for a, _ in model.spectra], 2:]
    folded = np.einsum("sbl,sl->sb", estimate.response.windows.own, folded * [[a == b] for a, b in model.spectra])
    expected = _chi2(estimate, chosen, folded)
    matters = expected > _LEAST_SHIFT * np.sqrt(2 * test.dof)
    if not matters or np.sqrt(test.chi2) > _MOST_FACTOR * np.sqrt(expected) + np.sqrt(test.dof) + 2:
        return None
    return (
        "the BB test fails, but binning in pixels could have made those B modes: aliasing of the power at the pixel "
        f"scale turns E into B, and alone would add about {expected:.0f} to its χ² of {test.chi2:.0f}. Use finer "
        "pixels at the same lmax; each doubling of nside cuts the false B by a factor of 5 to 10. A catalogue needs "
        "none: give shear_map lmax= in place of nside="
    )
