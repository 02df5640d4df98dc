"""Warns when maps are not what a model takes them for: independent in their noise, and of one sky if of one name."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from almanac import sht
from almanac._base.coefficients import gaussian_alm, power_of
from almanac._base.errors import warn
from almanac._base.summary import percent
from almanac._base.types import Array, BoolArray, ComplexArray
from almanac._maps.grid import Grid
from almanac._maps.record import MapRecord
from almanac._maps.regrade import at_centres
from almanac._maps.repeats import shared_fraction
from almanac._maps.templates import TemplateRemover
from almanac._model.fields import Field

_HIGHEST_COMPARED = 128
_TOLERATED, _SIGMAS = 2, 5  # the ratio of powers that passes, beyond so much chance
_SKY_MARGIN = 3  # on the simulated sky's power, since what a mask makes of two beams rests on a few modes


def check_shared_galaxies(maps: tuple[MapRecord, ...]) -> None:
    """A galaxy's shape noise does not correlate with the counts, so only maps of one spin matter."""
    for first, second in combinations(maps, 2):
        if first.spin != second.spin or not first.sketch or not second.sketch:
            continue
        if fraction := shared_fraction(first.sketch, second.sketch):
            warn(
                f"the catalogues of {first.label} and {second.label} share about {percent(fraction)} of the smaller "
                "one's galaxies, so their noise is correlated, and that goes into their cross-spectrum. Put each "
                "galaxy in one sample only"
            )


def _pseudo_alm(observed: MapRecord, view: Grid, kept: BoolArray, lmax: int) -> ComplexArray:
    """With even weights and no templates, and the beam divided out."""
    import healpy as hp

    root = (at_centres(kept, view.nside) & view.mask).astype(np.float64)
    pixels = root * TemplateRemover(view, root)(root * view.data)
    alm = np.atleast_2d(sht.adjoint(pixels * 4 * np.pi / root.size, lmax, observed.spin))
    return np.asarray(alm / observed.transfer_beyond(2, lmax)[hp.Alm.getlm(lmax)[0]])


def _observed_again(observed: MapRecord, sky: ComplexArray, lmax: int, rng: np.random.Generator) -> Grid:
    import healpy as hp

    alm = sky * observed.transfer_beyond(2, lmax)[hp.Alm.getlm(lmax)[0]]
    if observed.noise_cl is not None:
        alm += gaussian_alm(observed.noise_spectra(lmax), rng)
    view = observed.view
    signal = sht.synthesis(alm if view.spin else alm[0], view.nside, view.spin)
    noise = np.sqrt(view.variances()) * rng.standard_normal(signal.shape)
    return replace(view, data=(signal + noise) * view.mask)


def _disagreement(first: MapRecord, second: MapRecord, lmax: int) -> float | None:
    """The power of the maps' difference over that for one simulated sky, in the worst octave, if it is too high."""
    coarse, fine = sorted((first.view, second.view), key=lambda view: view.nside)
    kept, rng = coarse.mask & at_centres(fine.mask, coarse.nside), np.random.default_rng(0)
    if not kept.any():
        return None
    reach = min(2 * lmax, 3 * coarse.nside - 1)
    pseudo = [_pseudo_alm(m, m.view, kept, reach) for m in (first, second)]
    sky = gaussian_alm(_SKY_MARGIN * np.minimum(*map(power_of, pseudo)) / kept.mean(), rng)
    again = [_pseudo_alm(m, _observed_again(m, sky, reach, rng), kept, reach) for m in (first, second)]
    edges = np.append(2, [(lmax + 1) >> k for k in range(lmax.bit_length(), -1, -1) if (lmax + 1) >> k > 7 or not k])
    weights: Array = 2.0 * np.arange(lmax + 1) + 1
    found, expected = (
        np.add.reduceat(weights * power_of(a - b).sum(axis=0)[: lmax + 1], edges[:-1]) for a, b in (pseudo, again)
    )
    modes = len(sky) * kept.mean() * np.diff(edges**2)
    ratios = found / expected
    beyond = ratios > _TOLERATED * np.exp(_SIGMAS * np.sqrt(4 / modes))  # both powers scatter
    return float(ratios[beyond].max()) if beyond.any() else None


def check_channels(field: Field, lmin: int, lmax: int) -> None:
    """Maps that lack the lowest multipoles are not compared, since the mask would leak those from the others."""
    first, *others = field.maps
    if any((own := observed.transfer(lmin, lmin))[2:].min() < 0.01 * own[-1] for observed in field.maps):
        return
    for number, other in enumerate(others, 2):
        if ratio := _disagreement(first, other, min(lmax, _HIGHEST_COMPARED, first.view_lmax, other.view_lmax)):
            warn(
                f"the maps of {first.label} are taken as channels of one sky, but numbers 1 and {number} of them "
                f"disagree: their difference has {ratio:.2g} times the power of their noise. If they are different "
                "fields, such as redshift bins, give each its own name=. If not, check their units, beams, noise and "
                "foregrounds"
            )
            return
