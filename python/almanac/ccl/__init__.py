"""What the sky's non-Gaussianity adds to the errors of band powers, from pyccl's halo model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from almanac._base.facade import record_of
from almanac._base.types import Array
from almanac._quadratic.band_powers import BandPowers
from almanac._quadratic.products.record import EstimateRecord
from almanac.ccl._footprints import footprints_of
from almanac.ccl._limber import connected_term, line_of_sight, super_sample_term
from almanac.ccl._tracers import tracers_by_component

__all__ = ["covariance"]

_KNOTS_IN_A_DECADE = 24


def _knots_and_windows(estimate: EstimateRecord, spectra: list[int]) -> tuple[Array, Array]:
    """The multipoles at which the terms are found, and the windows on those, shaped (spectrum, band, knot)."""
    from scipy.interpolate import CubicSpline

    ell = np.arange(2.0, estimate.model.true_lmax + 1)
    knots = np.geomspace(2, ell[-1] + 1, 4 + int(_KNOTS_IN_A_DECADE * np.log10(ell[-1] / 2)))
    # The terms fall about as 1/l, so l times them is what is interpolated.
    spline = CubicSpline(np.log(knots), np.diag(knots))(np.log(ell)) / ell[:, None]
    return knots, estimate.true_windows[spectra, :, 2:] @ spline


def covariance(bands: BandPowers, cosmology: Any, tracers: Mapping[str, Any], *, connected: bool = True) -> Array:
    """The super-sample and connected terms, shaped as ``bands.covariance()``, for `BandPowers.with_covariance`.

    Each spectrum has its own footprint, which is the product of its two maps' weights, and its own windows. Those of B
    get zeros. It needs ``pip install pyccl``.

    Parameters
    ----------
    cosmology
        A ``pyccl.Cosmology``.
    tracers
        By map's name, a ``WeakLensingTracer``, a ``CMBLensingTracer``, or a ``NumberCountsTracer`` with linear bias.
    connected
        False leaves out the connected term, which is the one-halo trispectrum of matter.
    """
    if not isinstance(bands, BandPowers):
        raise TypeError(f"bands is a {type(bands).__name__}; give what almanac.estimate returns")
    estimate, model = record_of(bands), record_of(bands).model
    by_component = tracers_by_component(estimate, cosmology, tracers)
    spectra = [i for i, pair in enumerate(model.spectra) if estimate.kept[i].any() and set(pair) <= set(by_component)]
    whole = np.zeros((*estimate.kept.shape, *estimate.kept.shape))
    if spectra:
        pairs, (knots, windows) = [model.spectra[i] for i in spectra], _knots_and_windows(estimate, spectra)
        sight, footprints = line_of_sight(cosmology, by_component, pairs, knots), footprints_of(estimate, pairs)
        terms = super_sample_term(sight, footprints.spectra)
        if connected:
            terms += connected_term(sight, footprints.inverse_areas)
        every_band = range(len(model.ell))
        whole[np.ix_(spectra, every_band, spectra, every_band)] = np.einsum(
            "sbk,sktm,tcm->sbtc", windows, terms, windows, optimize=True
        )
    kept = whole[estimate.kept][:, estimate.kept]
    return np.asarray((kept + kept.T) / 2)
