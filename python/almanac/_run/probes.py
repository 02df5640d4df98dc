"""The few map modes that are recorded with every draw. Spectra can look converged while these are stuck."""

import numpy as np

from almanac import sht
from almanac._base.coefficients import from_alm, mode_indices
from almanac._base.types import Array
from almanac._model.fields import Field
from almanac._model.record import ModelRecord

PROBES_PER_COMPONENT = 4
_GRID = 32


def probe_lmax(model: ModelRecord) -> int:
    return min(model.lmax, max(2 * _GRID, model.lmin + 8))


def _most_hidden_pixel(field: Field) -> int:
    """On a coarse grid: the pixel farthest from any data or, on a full sky, the noisiest."""
    import healpy as hp
    from scipy.spatial import KDTree

    directions = np.array(hp.pix2vec(_GRID, np.arange(12 * _GRID**2)))
    views = [observed.view for observed in field.maps]
    depth = np.sum([np.atleast_2d(view.inv_var)[0][hp.vec2pix(view.nside, *directions)] for view in views], axis=0)
    hidden = np.flatnonzero(depth == 0)
    if hidden.size in (0, depth.size):
        return int(np.argmin(depth))
    return int(hidden[np.argmax(KDTree(directions.T[depth > 0]).query(directions.T[hidden])[0])])


def choose_probes(model: ModelRecord) -> tuple[tuple[str, ...], Array]:
    """Labels, and weights on the coefficients up to `probe_lmax`, for one component after another."""
    import healpy as hp

    lmin, lmax = model.lmin, probe_lmax(model)
    nside, higher = max(_GRID, lmax // 2), min(lmax, lmin + 8)
    ell, m, part = mode_indices(lmax)
    labels, weights = [], []
    for field in model.fields:
        spike = np.zeros(12 * nside**2)
        spike[hp.vec2pix(nside, *hp.pix2vec(_GRID, _most_hidden_pixel(field)))] = 1
        for name in field.components:
            for degree, order in (lmin, 0), (lmin, lmin), (higher, higher - 1):
                labels.append(f"{name}: l={model.zoom.middle(degree)}, m={model.zoom.first(order)}")
                weights.append((ell == degree) & (m == order) & (part == 0))
            labels.append(f"{name}: least observed place")
            weights.append(from_alm(sht.adjoint(spike, lmax, threads=1), lmax) * (ell >= lmin))
    return tuple(labels), np.array(weights, dtype=np.float64)
