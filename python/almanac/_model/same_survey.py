"""Whether other maps were observed as a model's own were, so that its H serves them too."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from almanac._base.errors import warn
from almanac._base.summary import listed
from almanac._base.units import factor_between
from almanac._maps.record import MapRecord
from almanac._model.record import ModelRecord

_ROUNDING = 1e-6  # files hold single precision
_REMEASURED = 0.1  # rms, between the patterns of two measurements of one catalogue's noise
_SAME_ROWS = 1e-9
_LEVEL, _SIGMAS = 0.02, 4  # a measured noise level may differ by so much, beyond chance


def _distance(first: NDArray[np.inexact] | None, other: NDArray[np.inexact] | None, factor: float = 1.0) -> float:
    """Relative, in the rms, once the other is multiplied by the factor."""
    if first is None or other is None or first.shape != other.shape:
        return 0.0 if first is other else np.inf
    if factor == 1 and np.array_equal(first, other):
        return 0.0
    return float(np.linalg.norm(first - factor * other) / np.maximum(np.linalg.norm(first), 1e-300))


def templates_distance(first: MapRecord, other: MapRecord) -> float:
    """Only their span matters."""
    own, given = first.template_span, other.template_span
    if own.shape != given.shape or not own.size or np.array_equal(own, given):
        return _distance(own, given)
    own, given = (rows.reshape(len(rows), -1).T for rows in (own, given))
    sizes = np.maximum(np.linalg.norm(own, axis=0), 1e-300)
    given = given / np.maximum(np.linalg.norm(given, axis=0), 1e-300)
    return float(np.linalg.norm(own / sizes - given @ np.linalg.lstsq(given, own / sizes, rcond=None)[0], axis=0).max())


def same_templates(first: MapRecord, other: MapRecord, tolerance: float) -> bool:
    """In their names, order and scale too, as their amplitudes need."""
    if first is other:
        return True
    pairs = zip(first.template_rows, other.template_rows, strict=False)
    return first.template_names == other.template_names and all(_distance(*pair) <= tolerance for pair in pairs)


def _difference(model: ModelRecord, number: int, other: MapRecord) -> str | None:
    """The first that is found, in words."""
    first, level = model.maps[number], model.maps[number].total_weight / other.total_weight
    measured = first.measured_noise or other.measured_noise
    tolerance = _REMEASURED if measured and first.from_catalogue else _ROUNDING
    if first.zoom != other.zoom:
        return f"its patch: it has {other.zoom}, against {first.zoom}"
    if first.resolution != other.resolution:
        return f"its resolution, {other.resolution} against {first.resolution}"
    if None not in (first.frame, other.frame) and first.frame != other.frame:
        return f"its frame, {other.frame} against {first.frame}"
    if first.unit and other.unit and not 0.99 < (factor_between(other.unit, first.unit) or 0) < 1.01:
        return f"its unit, {other.unit} against {first.unit}"
    if (
        first.rows_mark is not None
        and other.rows_mark is not None
        and abs(first.rows_mark - other.rows_mark) > _SAME_ROWS
    ):
        return "the positions or weights of its rows"
    if changed := np.count_nonzero(first.view.mask != other.view.mask):
        return f"its mask, in {changed:,} pixels"
    # For points these are the view's. Their weights on rings hold amplified rounding, which H does not feel.
    if (pattern := _distance(first.weights(), other.weights(), level)) > tolerance:
        return "the pattern of its weights" + f", by {pattern:.2g} in the rms" * bool(np.isfinite(pattern))
    if not measured and abs(level - 1) > _ROUNDING:
        return f"its weights, with {level:.7g} times the noise variance"
    if (first.noise_cl is None) != (other.noise_cl is None) and not first.measured_noise:
        return "its noise_cl"
    if not measured and _distance(first.noise_spectra(model.reach), other.noise_spectra(model.reach)) > _ROUNDING:
        return "its noise_cl"
    ratios = other.transfer_beyond(model.lmax, model.reach, model.lmin) / model.transfers[number]
    if (off := np.flatnonzero(np.abs(ratios - 1) > _ROUNDING)).size:
        return f"its beam or pixel window, by a factor of {ratios[off[-1]]:.7g} at l = {first.zoom.last(int(off[-1]))}"
    if first.dipole != other.dipole:
        return f"marginalize_dipole, which is {other.dipole}"
    if templates_distance(first, other) > tolerance:
        return "its templates"
    if abs(level - 1) > _LEVEL + _SIGMAS / np.sqrt(first.count):
        warn(
            f"the noise variance of {other.label} is {level:.3g} times that of the first map. The first's is taken "
            "out, so the difference goes into the auto-spectra; if it is real, estimate these maps afresh"
        )
    return None


def matched_maps(model: ModelRecord, others: Sequence[MapRecord]) -> list[MapRecord]:
    """In the model's order. Channels of one field are matched in the order given."""
    own, given = ([f"{m.label} (spin {m.spin})" for m in maps] for maps in (model.maps, others))
    if sorted(own) != sorted(given):
        raise ValueError(
            f"the maps are {listed(given, 20) or 'none'}, but these band powers are of {listed(own, 20)}; give maps "
            "with those names"
        )
    matched = [others[i] for i in np.argsort(given, kind="stable")[np.argsort(np.argsort(own, kind="stable"))]]
    for number, other in enumerate(matched):
        if what := _difference(model, number, other):
            raise ValueError(
                f"{other.label} differs from the map that these band powers were made from in {what}. apply serves "
                "only new data of the same survey; make it with the same options, or call almanac.estimate for it"
            )
    return matched
