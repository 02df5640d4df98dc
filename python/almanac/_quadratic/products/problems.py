"""What a user should be told about band powers."""

from almanac._base.summary import listed
from almanac._model.record import ModelRecord
from almanac._quadratic.fiducial.spectra import Fiducial
from almanac._quadratic.products.advice import far_fiducial
from almanac._quadratic.products.null_tests import b_modes_from_pixels
from almanac._quadratic.products.record import Cost, EstimateRecord

_DEEP = 100  # signal-to-noise at lmax


def _unmeasured(model: ModelRecord) -> str | None:
    if not model.disjoint:
        return None
    maps = listed([f"{a.maps[0].label} and {b.maps[0].label}" for a, b in model.disjoint])
    return f"the maps {maps} share no sky, so their cross-spectra are not measured, and are left out"


def too_little_noise(fiducial: Fiducial) -> str | None:
    """Before any solve. Their steps grow as the root of the signal-to-noise, where a footprint has edges."""
    model = fiducial.model
    ratios = (fiducial.variances / fiducial.noise)[:, model.lmax - 2] - 1
    for name, ratio in zip(model.components, ratios, strict=True):
        field = model.field_of(name)
        if ratio > _DEEP and field.spin and field.f_sky < 1 and all(m.from_catalogue for m in field.maps):
            return (
                f"the fiducial of {name} has a signal-to-noise of {ratio:,.0f} at lmax, far above any survey's, so "
                "this estimate will be very slow, and may not converge. If the catalogue is a mock with no shape "
                "noise, add some: real shapes have about 0.27 in each component. If not, check the fiducial's units"
            )
    return None


def unconverged(cost: Cost) -> str | None:
    if not cost.unconverged:
        return None
    return (
        f"{cost.unconverged:,} of {cost.solves:,} solves did not converge, so the band powers and their errors may be "
        "wrong. Check that the fiducial is in the maps' units; if it is, lower the signal-to-noise by adding white "
        "noise to the deepest pixels and to their noise_std"
    )


def problems(estimate: EstimateRecord) -> list[str]:
    found = [estimate.fiducial_warning, estimate.leak_warning, far_fiducial(estimate), estimate.aliasing_warning()]
    found += [b_modes_from_pixels(estimate), unconverged(estimate.cost), _unmeasured(estimate.model)]
    return list(filter(None, found))
