"""Averages a map into coarser pixels."""

from dataclasses import replace

import numpy as np

from almanac._base.checks import whole_number
from almanac._base.types import Array, IntArray
from almanac._maps.record import MapRecord


def _children(fine: int, coarse: int) -> IntArray:
    """Shaped (coarse pixel, child), in RING numbers. Each base pixel is a square grid, whatever the nside."""
    import healpy as hp

    parents = hp.vec2pix(coarse, *hp.pix2vec(fine, np.arange(12 * fine**2)))
    return np.asarray(np.argsort(parents, kind="stable").reshape(12 * coarse**2, -1))


def _turns(fine: int, coarse: int, children: IntArray) -> Array:
    """Twice the angle by which north turns on the way from each child to its parent's centre."""
    import healpy as hp

    theta, phi = hp.pix2ang(fine, children)
    theta0, phi0 = (angle[:, None] for angle in hp.pix2ang(coarse, np.arange(len(children))))
    half = (phi - phi0) / 2
    return np.asarray(
        4 * np.arctan2(np.sin(half) * np.cos((theta + theta0) / 2), np.cos(half) * np.cos((theta - theta0) / 2))
    )


def regraded(observed: MapRecord, nside: int) -> MapRecord:
    """Plain means over whole pixels: weights or gaps within one would give it a window of its own."""
    fine, nside = observed.nside, whole_number("nside", nside, 1)
    if fine % nside:
        why = "finer pixels would share their noise" if nside > fine else "pixels would straddle each other"
        raise ValueError(f"nside is {nside}, which does not divide the map's {fine}, so {why}; choose one that does")
    if nside == fine:
        return observed
    children = _children(fine, nside)
    kept, count = observed.mask[children].all(axis=1), children.shape[1]
    if not kept.any():
        raise ValueError(f"no pixel at nside {nside} is wholly observed; choose a higher nside")
    maps = np.concatenate([observed.data[None], observed.templates])[..., children]
    variance = 1 / np.where(observed.mask, observed.inv_var, 1)[..., children]
    if observed.spin:
        turn = _turns(fine, nside, children)
        cos, sin = np.cos(turn), np.sin(turn)
        maps = np.stack([cos * maps[:, 0] - sin * maps[:, 1], sin * maps[:, 0] + cos * maps[:, 1]], axis=1)
        if variance.ndim == 3:
            variance = cos**2 * variance + sin**2 * variance[::-1]
    means = maps.mean(axis=-1) * kept
    beam = observed.beam if observed.beam.pixwin else replace(observed.beam, pixwin=True, sampled_at=fine)
    inv_var = kept * count / variance.mean(axis=-1)
    return replace(observed, data=means[0], templates=means[1:], inv_var=inv_var, beam=beam, missing=0)
