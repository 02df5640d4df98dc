"""How much memory the core needs for a model."""

from collections.abc import Sequence

from almanac._model.coefficients import mode_count
from almanac._model.record import ModelRecord

_CHAIN_BYTES = 1e6  # what even the smallest chain takes
_SLAB_BYTES = 7e7  # pixels pass through a buffer of at most this
_KEPT_CHIRP_BYTES = 7e7  # larger tables are made afresh at each use


def _plan_bytes(nside: int, spin: int, reach: int) -> float:
    chirps = nside * (66.0 * nside + 30 * reach) * (3 if nside & (nside - 1) else 1)  # the belt may need them too
    return min(chirps, _KEPT_CHIRP_BYTES) + 40 * nside * reach + (16 + 10 * spin) * reach**2


def _transform_bytes(nside: int, spin: int, reach: int) -> float:
    values = 6 * (2 + spin) * nside**2
    return min(8 * values, _SLAB_BYTES) + 5.4 * values * reach / nside


def core_bytes(model: ModelRecord, chains: int = 1) -> float:
    """Bytes for the shared tables and the chains' states; the factors count the core's arrays."""
    coefficients, reach = model.core_components * mode_count(model.reach), model.reach + 1
    plans = {(m.shown_nside, spin) for m in model.maps for spin in (0, m.spin)}
    shared = sum(_plan_bytes(nside, spin, reach) for nside, spin in plans)
    for observed in model.maps:
        images = 4 * observed.dipole + len(observed.templates) + (len(model.maps) > 1)
        shared += 8 * observed.templates.size + 8 * images * (1 + observed.spin) * reach**2
        rows = observed.inv_var.size // observed.mask.size + (observed.inv_qu is not None)
        if points := observed.points:  # its own rings, or few
            shared += min(128 * len(points.colatitudes) * reach, 60 * reach**2) + 16 * points.images.size
        else:
            shared += rows * min(
                observed.mask.size * (8 + 5 * reach / observed.nside), 60 * reach**2
            )  # true rings, or few
    largest = max(_transform_bytes(m.shown_nside, m.spin, reach) for m in model.maps)
    pixels = sum(12 * field.nside**2 * len(field.outputs) for field in model.fields)
    each = 8 * (19 * coefficients + pixels + 45 * len(model.spectra) * reach) + largest + _CHAIN_BYTES
    return float(shared + 8 * coefficients + chains * each)


def small_footprint_bytes(model: ModelRecord, cuts: Sequence[int], chains: int) -> float:
    """What the band move and its sub-cycles add: the mean weights, the levels' tables, and each chain's vectors."""
    levels = sum((cut / model.reach) ** 2 for cut in cuts)
    vector = 8 * model.core_components * mode_count(model.reach)
    sums = 8 * 70 * len(model.spectra) * model.reach
    return (levels + 1 / len(model.maps)) * core_bytes(model, 0) + chains * ((3 + 7 * levels) * vector + sums)


def move_bytes(model: ModelRecord, served: int, chains: int) -> float:
    """What the multilevel move adds, if it serves so many components: their levels, and each chain's vectors."""
    dipoles = 4 * sum(m.spin == 0 and not m.dipole for m in model.maps)
    vector = 8 * model.core_components * mode_count(model.reach)
    return float(160 * served * model.reach**2 + vector * (dipoles + chains * (6 + dipoles))) if served else 0.0
