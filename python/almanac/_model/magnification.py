"""A model of maps in a patch: the multipoles that it can take, and what the magnification does to its bands."""

from collections.abc import Sequence
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.checks import whole_number
from almanac._base.errors import warn
from almanac._base.summary import Rows, listed, percent
from almanac._catalogues.points.point_map import PointMap
from almanac._maps.record import MapRecord
from almanac._maps.zoom import HIDDEN_BELOW, Zoom
from almanac._model.bands import Propriety
from almanac._model.record import ModelRecord

_TOLERATED, _AIM = 0.3, 0.2  # σ of one band: before a warning, and for the zoom that it names


def common_zoom(maps: Sequence[MapRecord]) -> Zoom:
    if len({observed.zoom for observed in maps}) > 1:
        raise ValueError(
            f"the maps have different patches: {listed([f'{m.label} has {m.zoom}' for m in maps])}. Maps of one field "
            "need the same one, made around all their points. Separate fields need a Model each"
        )
    return maps[0].zoom


def core_bands(
    zoom: Zoom, lmin: int, lmax: int, bands: int | ArrayLike | None, rule: Propriety
) -> tuple[int, int | ArrayLike | None]:
    """The core's lmin and bands, from the user's. `lmax` is the core's already."""
    if not zoom.is_patch:
        return lmin, bands
    lowest = max(zoom.nearest_edge(lmin), HIDDEN_BELOW)
    if bands is None or np.ndim(bands) == 0:
        if lmin == 2:  # so that the hidden bands have enough modes
            lowest = next(
                edge for edge in count(lowest) if edge >= lmax or rule.holds(np.array(edge**2 - 4), masked=True)
            )
        return lowest, None if bands is None else max(zoom.nearest_edge(whole_number("bands", bands, 1)), 1)

    given = np.array([whole_number("an edge in bands", edge, 0) for edge in np.asarray(bands).tolist()])
    top = zoom.first(lmax + 1)
    if len(given) < 2 or np.any(np.diff(given) < 1) or abs(given[-1] - top) > zoom.factor:
        raise ValueError(
            f"bands is [{listed(given.tolist())}]; edges must rise to lmax + 1, which in this patch is {top}"
        )
    if lmin != 2 and max(zoom.nearest_edge(int(given[0])), HIDDEN_BELOW) != lowest:
        raise ValueError(f"lmin is {lmin}, but bands starts at {given[0]}; in a patch, leave lmin out")
    edges = np.append(zoom.nearest_edge(given[:-1]), lmax + 1)
    if edges[0] <= HIDDEN_BELOW:
        edges = np.append(HIDDEN_BELOW, edges[edges > HIDDEN_BELOW])
    if np.any(np.diff(edges) < 1):
        raise ValueError(
            f"bands is [{listed(given.tolist())}], but in this patch edges move to multiples of {zoom.factor}, and two "
            f"of them meet; make each band at least {2 * zoom.factor} wide"
        )
    return int(edges[0]), edges


def leaked_share(observed: MapRecord) -> float:
    """Of E into B, by the map's weights. E and a scalar lose about as much to other multipoles."""
    import healpy as hp

    view = observed.view
    lat = hp.pix2ang(view.nside, np.flatnonzero(view.mask), lonlat=True)[1]
    return float(np.average(observed.zoom.leak(lat), weights=view.inv_var[view.mask]))


def _largest_shift(model: ModelRecord, observed: PointMap) -> float:
    """Of a band, in σ, from the map's rough spectrum."""
    ell, starts = np.arange(model.lmin, model.lmax + 1), model.band_edges[:-1] - model.lmin
    signal = np.maximum(observed.points.power.signal[ell], 0) * (2 if observed.spin else 1)  # as if it were all E
    beneath = observed.noise_power + (0 if observed.spin and model.b_modes else signal)
    modes = np.add.reduceat(observed.area * (2 * ell + 1), starts)
    ratios = np.add.reduceat(observed.area * (2 * ell + 1) * signal / beneath, starts) / modes
    return leaked_share(observed) * float(np.max(ratios * np.sqrt(modes / 2)))


def check_leak(model: ModelRecord) -> None:
    if not model.zoom.is_patch:
        return
    shifts = {observed: _largest_shift(model, observed) for observed in model.maps if isinstance(observed, PointMap)}
    # Bins of shear see much the same sky, so their leaks add up in the mix of them that a null test finds.
    of_shear = sum(shift for observed, shift in shifts.items() if observed.spin)
    worst = max(shifts, key=shifts.__getitem__)
    if (shift := max(shifts[worst], of_shear)) < _TOLERATED:
        return
    safe = int(model.zoom.factor * (_AIM / shift) ** 0.25)
    remedy = f"a patch of zoom={safe} or less, which is safe from l = {model.true_lmin} up" if safe >= 2 else "no patch"
    warn(
        f"a zoom of {model.zoom.factor} distorts {percent(leaked_share(worst))} of the power of {worst.label}"
        f"{', from E into B' if worst.spin else ''}, and its signal is so strong that this could move a band by "
        f"{shift:.2g}σ. Make the maps again with {remedy}"
    )


def described_patch(model: ModelRecord) -> Rows:
    if not (zoom := model.zoom).is_patch:
        return []
    leaks = [leaked_share(observed) for observed in model.maps if observed.spin]
    leak = f", which turns {percent(max(leaks))} of E into B" if leaks else ""
    return [
        ("patch", f"{zoom.radius:.3g}° around ({zoom.lon:.6g}°, {zoom.lat:.6g}°), with a zoom of {zoom.factor}{leak}")
    ]
