"""The footprint of each spectrum: the product W of its two fields' weights, normalised so that ∫W = 1."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from almanac import sht
from almanac._base.types import Array, Pair
from almanac._quadratic.fiducial.footprint import broad_weights, field_weights
from almanac._quadratic.products.record import EstimateRecord

_FINEST_NSIDE = 256
_DEPTH_LMAX = 24  # finer detail in the depth is mostly the noise of counting galaxies


class Footprints(NamedTuple):
    spectra: Array  # (spectrum, spectrum, L): Σ_M W_LM conj(W′_LM)
    inverse_areas: Array  # (spectrum, spectrum): ∫W W′


def footprints_of(estimate: EstimateRecord, pairs: Sequence[Pair]) -> Footprints:
    import healpy as hp

    model, fiducial = estimate.model, estimate.response.fiducial
    nside = min(max(observed.view.nside for observed in model.maps), _FINEST_NSIDE)
    signals = np.median((fiducial.variances / fiducial.noise - 1)[:, model.lmin - 2 : model.lmax - 1], axis=1)
    weights, blur = {}, {}
    for name in {name for pair in pairs for name in pair}:
        field, signal = model.field_of(name), float(signals[model.components.index(name)])
        weights[name] = broad_weights(field_weights(field, nside, signal), nside, _DEPTH_LMAX)
        blur[name] = field.f_sky / field.area  # a view of points spreads them over whole pixels
    products = np.array([weights[a] * weights[b] for a, b in pairs])
    products /= products.sum(axis=1, keepdims=True)  # now W times a pixel's area

    alm, (ell, order) = np.array([sht.adjoint(product, 2 * nside) for product in products]), hp.Alm.getlm(2 * nside)
    spectra = [
        ((own := alm[:, ell == big_l]) * (1 + (order[ell == big_l] > 0))) @ own.conj().T
        for big_l in range(2 * nside + 1)
    ]
    blurs = np.array([blur[a] * blur[b] for a, b in pairs]) ** 0.25
    inverse_areas = products @ products.T / hp.nside2pixarea(nside) * np.outer(blurs, blurs)
    # In a patch there are so many more true modes, over so much less area.
    denser, by_multipole = model.zoom.factor**2, np.moveaxis(np.real(spectra), 0, -1)
    return Footprints(denser * model.zoom.shared_out(by_multipole), denser * inverse_areas)
