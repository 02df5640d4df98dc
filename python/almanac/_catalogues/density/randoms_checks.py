"""Says when randoms are too few, are not random, or cover another area than their galaxies."""

import numpy as np

from almanac._base.errors import warn
from almanac._base.summary import percent, rounded
from almanac._base.types import Array
from almanac._catalogues.density.empty_sky import empty_sky
from almanac._catalogues.points.record import Points
from almanac._catalogues.points.view import View
from almanac._maps.faults import Faults, reported
from almanac._maps.zoom import Zoom

_MOST_SHARE = 0.3  # of the shot noise
_ENOUGH = 20  # randoms for each galaxy
_CLUSTERING_MARGIN, _CHANCE_RANDOMS, _CHANCE_GALAXIES = 3, 4, 15  # on the galaxies that are expected with no randoms
_MOSTLY_APART = 0.5
_LEAST_EVENNESS, _SIGMAS = 0.1, 5  # of the shot noise that the randoms lack
_SAME_CUTS = "Give both catalogues the same footprint, masks, frame and units"


def _apart(galaxies: Array, randoms: Array) -> tuple[float, int, int] | None:
    """The share of the galaxies that lie in NESTED cells with no randoms; the fullest such cell, and its nside.

    Both hold each pixel's count and weight. By chance, that share is the randoms' own in cells that hold just one.
    """
    count, found = galaxies[0].sum(), None
    while galaxies.shape[1] >= 12:
        lonely = galaxies[1] * (randoms[0] == 0)
        share, chance = lonely.sum() / galaxies[1].sum(), randoms[1] @ (randoms[0] == 1) / randoms[1].sum()
        allowed = _CLUSTERING_MARGIN * (chance + _CHANCE_RANDOMS / randoms[0].sum()) + _CHANCE_GALAXIES / count
        if share > allowed and (found is None or share - chance > found[0]):
            found = float(share - chance), int(np.argmax(lonely)), round(np.sqrt(len(lonely) / 12))
        if galaxies.shape[1] == 12:
            break
        galaxies, randoms = (sums.reshape(2, -1, 4).sum(axis=2) for sums in (galaxies, randoms))
    return found


def check_areas(galaxies: View, randoms: View, label: str, zoom: Zoom) -> Faults:
    """The views' weights are inverse variances."""
    import healpy as hp

    faults: Faults = ()
    if apart := _apart(galaxies.sums[:2], randoms.sums[:2]):
        share, cell, nside = apart
        place = zoom.described_place(*hp.pix2ang(nside, cell, nest=True, lonlat=True))
        found = (
            f"the randoms of {label} cover another area than its galaxies: at least {percent(share)} of the galaxies "
            f"lie where there are no randoms, such as around {place}"
        )
        if share > _MOSTLY_APART:
            raise ValueError(f"{found}. {_SAME_CUTS}")
        faults += reported(
            f"{found}. They count as a strong overdensity, which lifts the spectrum. {_SAME_CUTS}", "lifts"
        )
    areas = (randoms.sums[0] > 0) / max(np.mean(randoms.sums[0] > 0), 1e-300) * np.mean(randoms.filled()[0] > 0)
    if empty := empty_sky(np.array([areas / areas.size, randoms.sums[1], galaxies.sums[1]])):
        faults += reported(
            f"the randoms of {label} cover another area than its galaxies: {empty.described('that they cover', zoom)} "
            f"{_SAME_CUTS}",
            "lifts",
        )
    return faults


def check_amount(points: Points, galaxies: int, label: str) -> None:
    """The estimate is still right, so this is no fault of the map's."""
    if (share := 1 / points.variance) > _MOST_SHARE:
        each = points.count / galaxies
        cause = (
            "Their weights are very uneven; give more of them" if each > 4 else f"Give about {_ENOUGH} for each galaxy"
        )
        warn(
            f"{label} has too few randoms, {rounded(each)} for each galaxy: their own shot noise adds "
            f"{percent(share / max(1 - share, 1e-6))} to the galaxies'. That is allowed for, but it widens the errors. "
            + cause
        )


def check_chance(points: Points, label: str) -> Faults:
    """Above the reach, the spectrum of randoms is at least their shot noise."""
    lacking = -float(np.mean(points.power.structure[points.reach : 2 * points.reach + 1]))
    if lacking < max(_LEAST_EVENNESS, _SIGMAS * np.sqrt(2 / (3 * points.area * points.reach**2))):
        return ()
    return reported(
        f"the randoms of {label} are more even than chance, as a grid is, or every n-th row of a sorted file: they "
        f"lack {percent(lacking)} of their shot noise. That is taken out all the same, which lowers the spectrum. Draw "
        "them, and any subset of them, at random",
        "lowers",
    )
