"""How much memory the core needs for a model."""

from collections.abc import Sequence

from almanac._model.coefficients import mode_count
from almanac._model.record import ModelRecord

_CHAIN_BYTES = 1e6  # what even the smallest chain takes
_SLAB_BYTES = 7e7  # pixels pass through a buffer of at most this
_KEPT_CHIRP_BYTES = 7e7  # larger tables are made afresh at each use
_LEAST_FOR_HANSON = 2**19  # coordinates, if there are so many


def vector_bytes(model: ModelRecord) -> int:
    return 8 * model.core_components * mode_count(model.reach)


def shown_bytes(model: ModelRecord) -> int:
    """Of the part of a vector that the posterior maps need."""
    return 8 * len(model.components) * mode_count(model.lmax)


def hanson_stride(model: ModelRecord) -> int:
    """Hanson's statistic takes eight values for each coordinate, so a large model follows one in so many."""
    return max(vector_bytes(model) // (8 * _LEAST_FOR_HANSON), 1)


def _plan_bytes(nside: int, spin: int, reach: int) -> float:
    chirps = nside * (66.0 * nside + 30 * reach) * (3 if nside & (nside - 1) else 1)  # the belt may need them too
    return min(chirps, _KEPT_CHIRP_BYTES) + 40 * nside * reach + (16 + 10 * spin) * reach**2


def _transform_bytes(nside: int, spin: int, reach: int) -> float:
    values = 6 * (2 + spin) * nside**2
    return min(8 * values, _SLAB_BYTES) + 5.4 * values * reach / nside


def core_bytes(model: ModelRecord, chains: int = 1) -> float:
    """Bytes for the shared tables and the chains' states. docs/performance.md says what each array is for."""
    vector, reach = vector_bytes(model), model.reach + 1
    plans = {(m.shown_nside, spin, model.lmax + 1) for m in model.maps for spin in (0, m.spin)}
    shared = sum(_plan_bytes(*plan) for plan in plans | {(m.shown_nside, m.spin, reach) for m in model.maps})
    for observed in model.maps:
        own_b = len(model.maps) > len(model.fields) or observed.noise_cl is not None
        images = 4 * observed.dipole + len(observed.templates) + own_b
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
    records = 8 * vector / hanson_stride(model) + 2 * shown_bytes(model) + 4 * pixels
    scratch = vector / len(model.fields) + 8 * (30 * len(model.spectra) + 64 * model.core_components) * reach + largest
    return float(shared + vector + chains * (5 * vector + records + scratch + _CHAIN_BYTES))


def small_footprint_bytes(model: ModelRecord, cuts: Sequence[int], chains: int) -> float:
    """What the band move and its sub-cycles add: the mean weights, the levels' tables, and each chain's vectors."""
    levels = sum((cut / model.reach) ** 2 for cut in cuts)
    vector, sums = vector_bytes(model), 8 * 30 * len(model.spectra) * model.reach
    return (levels + 1 / len(model.maps)) * core_bytes(model, 0) + chains * ((3 + 7 * levels) * vector + sums)


def move_bytes(model: ModelRecord, served: int, chains: int) -> float:
    """What the multilevel move adds, if it serves so many components: their levels, and each chain's vectors."""
    dipoles = 4 * sum(m.spin == 0 and not m.dipole for m in model.maps)
    vector = vector_bytes(model)
    return float(160 * served * model.reach**2 + vector * (dipoles + chains * (6 + dipoles))) if served else 0.0
