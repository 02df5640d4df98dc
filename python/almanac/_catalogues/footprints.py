"""Says when a catalogue and its footprint or mask do not fit each other."""

import numpy as np

from almanac._base.checks import nside_of
from almanac._base.types import BoolArray, IntArray
from almanac._maps.faults import Faults, reported

_MANY_LOST = 0.3
_SOME_LOST, _RECOVERED = 0.02, 0.75  # so many are enough, if another order would keep this share of them


def _edges(kept: BoolArray) -> int:
    """The blocks of four pixels that are partly kept. A map that is read in the wrong order has more."""
    import healpy as hp

    return int(np.count_nonzero(hp.reorder(kept, r2n=True).reshape(-1, 4).sum(axis=1) % 4))


def _remedy_by_order(counts: IntArray, kept: BoolArray, lost: float, nest: bool) -> str | None:
    import healpy as hp

    if not hp.isnsideok(nside_of(kept.size, "the footprint"), nest=True):
        return None
    other = hp.reorder(kept, r2n=nest, n2r=not nest)
    if (otherwise := counts[~other].sum() / counts.sum()) > (1 - _RECOVERED) * lost or _edges(other) >= _edges(kept):
        return None
    return (
        f"In {'RING' if nest else 'NESTED'} order only {otherwise:.0%} would. If that is its order, pass "
        f"nest={not nest} or, for a file, mend its ORDERING; if not, check its frame"
    )


def check_inside(counts: IntArray, kept: BoolArray, role: str, nest: bool) -> Faults:
    """`counts` is the galaxies in each pixel, and `kept` the pixels of the footprint or mask."""
    if (lost := counts[~kept].sum() / counts.sum()) < _SOME_LOST:
        return ()
    remedy = _remedy_by_order(counts, kept, lost, nest)
    otherwise = "Check its frame and its ordering (nest=), that it is 1 where sky is kept, and the units of ra and dec"
    if lost == 1:
        raise ValueError(
            f"the {role} keeps {kept.mean():.0%} of the sky, but none of the {counts.sum():,.0f} galaxies lies in it. "
            f"{remedy or otherwise}"
        )
    if not remedy and lost <= _MANY_LOST:
        return ()
    remedy = remedy or f"{otherwise}. If the cut is meant, make it in the catalogue"
    return reported(f"{lost:.0%} of the galaxies lie outside the {role}, and are left out. {remedy}", "lifts")
