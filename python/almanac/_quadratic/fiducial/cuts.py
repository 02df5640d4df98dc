"""Where the solves for each band may stop. A band hardly feels the signal far above it, and H is cheap at low l."""

import numpy as np

from almanac._base.types import IntArray
from almanac._quadratic.fiducial.spectra import Fiducial

_MARGIN, _LEAST_MARGIN = 0.25, 8  # above a band's top, in its multipole and in multipoles
_RATIO = 0.72  # at most, of a cut to the next: each has tables of its own, and together they stay below the whole's
_HIGHEST = 0.65  # of the top; a higher cut saves too little


def band_cuts(fiducial: Fiducial) -> IntArray:
    """For each band, the top of one that lies well above it, or of all of them."""
    tops, levels = fiducial.edges[1:] - 1, [fiducial.top]
    wanted = tops + np.maximum(_MARGIN * tops, _LEAST_MARGIN)
    for top in tops[::-1]:
        if wanted[0] <= top <= min(_RATIO * levels[0], _HIGHEST * fiducial.top):
            levels.insert(0, int(top))
    return np.asarray(np.take(levels, np.searchsorted(levels, wanted), mode="clip"))
