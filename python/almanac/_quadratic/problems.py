"""What a user should be told about band powers."""

from almanac._base.summary import listed
from almanac._model.record import ModelRecord
from almanac._quadratic.null_tests import b_modes_from_pixels
from almanac._quadratic.record import Cost, EstimateRecord
from almanac._quadratic.relative import far_fiducial


def _unmeasured(model: ModelRecord) -> str | None:
    if not model.disjoint:
        return None
    maps = listed([f"{a.maps[0].label} and {b.maps[0].label}" for a, b in model.disjoint])
    return f"the maps {maps} share no sky, so their cross-spectra are not measured, and are left out"


def unconverged(cost: Cost) -> str | None:
    if not cost.unconverged:
        return None
    return (
        f"{cost.unconverged:,} of {cost.solves:,} solves did not converge, so the band powers and their errors may be "
        "wrong. Check that the fiducial is in the maps' units; if it is, lower the signal-to-noise by adding white "
        "noise to the deepest pixels and to their noise_std"
    )


def problems(estimate: EstimateRecord) -> list[str]:
    found = [estimate.fiducial_warning, far_fiducial(estimate), estimate.aliasing_warning()]
    found += [b_modes_from_pixels(estimate), unconverged(estimate.cost), _unmeasured(estimate.model)]
    return list(filter(None, found))
