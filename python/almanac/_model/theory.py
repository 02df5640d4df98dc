"""Theory spectra as users give them: a dictionary from pairs of components to C_l from l = 0."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.summary import listed
from almanac._base.types import Array, Pair
from almanac._maps.zoom import WHOLE_SKY, Zoom
from almanac._model.names import check_names, is_b_mode

Theory = Mapping[Pair, ArrayLike]


def names_in(theory: Theory) -> list[str]:
    if not isinstance(theory, Mapping) or not all(isinstance(pair, tuple) and len(pair) == 2 for pair in theory):
        found = f"the keys {listed(list(theory))}" if isinstance(theory, Mapping) else f"a {type(theory).__name__}"
        raise TypeError(f"spectra must be a dictionary such as {{('T', 'T'): cl}}, but got {found}")
    return list(dict.fromkeys(name for pair in theory for name in pair))


def _plain(cl: ArrayLike, pair: Pair) -> Array:
    if str(unit := getattr(cl, "unit", None)) not in ("None", ""):
        raise ValueError(
            f"the spectrum {pair} is in {unit}; give plain values in the maps' units squared, with to_value"
        )
    return np.asarray(cl, dtype=np.float64)


def stack(theory: Theory, pairs: Sequence[Pair], lmax: int, zoom: Zoom = WHOLE_SKY) -> Array:
    """The spectra for some pairs, shaped (pair, l), zero below l = 2 and where the theory has none.

    With a zoom, those multipoles and `lmax` are the core's.
    """
    names_in(theory)
    lmax = zoom.last(lmax)
    rows = np.zeros((len(pairs), lmax + 1))
    for row, (a, b) in zip(rows, pairs, strict=True):
        given = [_plain(theory[key], key) for key in {(a, b), (b, a)} if key in theory]
        for cl in given:
            if cl.ndim != 1 or len(cl) <= lmax:
                raise ValueError(f"the spectrum {(a, b)} has shape {cl.shape}; give C_l for each l from 0 to {lmax}")
            row[2:] = cl[2 : lmax + 1]
        if len(given) == 2 and not np.allclose(given[0][2 : lmax + 1], row[2:], atol=0, equal_nan=True):
            raise ValueError(f"the spectra {(a, b)} and {(b, a)} differ; give one of them")
    rows[:, : zoom.first(2)] = 0
    return zoom.averaged(rows)


def stack_for_fit(theory: Theory, pairs: Sequence[Pair], lmax: int, zoom: Zoom, unused: Sequence[Pair] = ()) -> Array:
    """`stack`, refusing what is probably a slip: a misspelt name, a missing auto or a fixed cross-spectrum.

    The model has the unused spectra too, and what the theory says of those is ignored.
    """
    rows, known = stack(theory, pairs, lmax, zoom), (*pairs, *unused)
    components = {name for pair in known for name in pair}
    check_names(tuple(theory), known)
    if unused and not any(pair in theory or pair[::-1] in theory or any(map(is_b_mode, pair)) for pair in pairs):
        raise ValueError(f"the theory has none of the spectra {listed(pairs)}; it has {listed(list(theory)) or 'none'}")
    for name in sorted(components):
        if (name, name) not in (*theory, *unused) and not is_b_mode(name):
            raise ValueError(f"the theory has no spectrum {(name, name)}; it has {listed(list(theory)) or 'none'}")
    for a, b in theory:
        if (
            {a, b} <= components
            and (a, b) not in known
            and (b, a) not in known
            and np.any(np.asarray(theory[a, b])[2:])
        ):
            raise ValueError(
                f"the theory's spectrum {(a, b)} is not zero, but the model's cross= fixes it to zero; "
                "free it in the model, or leave it out of the theory"
            )
    return rows


def matrices(rows: Array) -> Array:
    """Symmetric matrices (..., band, n, n) from one group's spectra (..., spectrum, band), ordered as a model's."""
    n = int(np.sqrt(2 * rows.shape[-2]))
    place = np.zeros((n, n), dtype=np.int64)
    place[np.triu_indices(n)] = np.arange(rows.shape[-2])
    return np.swapaxes(rows, -1, -2)[..., np.maximum(place, place.T)]
