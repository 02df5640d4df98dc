"""How the maps' weights couple bands, in the flat approximation: a Toeplitz matrix in l for each pair of fields."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from almanac import sht
from almanac._base.summary import listed
from almanac._base.types import Array, IntArray
from almanac._maps.regrade import at_centres
from almanac._model.fields import Field
from almanac._model.record import ModelRecord

_FINEST_NSIDE = 128
# The least eigenvalue of the bands' coupling, over the largest. It is the share of pairs of pixels, 180°/width apart,
# that stay within the footprint.
_LEAST_RESOLVED = 0.04


@dataclass(frozen=True)
class Overlap:
    """Of two fields, or of a field with itself."""

    labels: tuple[str, str]
    kernel: Array  # the coupling of multipoles, by their distance
    f_sky: float  # ⟨u⟩²/⟨u²⟩, for the product u of the two weights, without finer detail than a band resolves
    unevenness: float  # the variance of u/⟨u⟩ − √u/⟨√u⟩

    def coupling(self, edges: IntArray) -> Array:
        """Between bands; the identity on a full sky."""
        from scipy.linalg import toeplitz

        starts, roots = edges[:-1] - edges[0], np.sqrt(np.diff(edges))
        matrix = np.add.reduceat(toeplitz(self.kernel[: edges[-1] - edges[0]]), starts, axis=0)
        return np.asarray(np.add.reduceat(matrix, starts, axis=1) / np.outer(roots, roots))

    def leaks(self, amplitudes: Array) -> Array:
        """For each row of amplitudes over consecutive l, the fraction of its power that the weights scatter."""
        from scipy.linalg import matmul_toeplitz

        kept = np.sum(amplitudes * matmul_toeplitz(self.kernel[: amplitudes.shape[1]], amplitudes.T).T, axis=1)
        return np.asarray(1 - kept / np.sum(amplitudes**2, axis=1) / (2 * self.kernel.sum() - self.kernel[0]))

    def resolves(self, edges: IntArray) -> bool:
        values = np.linalg.eigvalsh(self.coupling(edges))
        return bool(values[0] > _LEAST_RESOLVED * values[-1])


def _averaged(values: Array, nside: int) -> Array:
    """Over the pixels of another resolution. Unlike healpy's ud_grade, it takes any nside."""
    import healpy as hp

    own = hp.npix2nside(values.size)
    if own <= nside:
        return at_centres(values, nside)
    if hp.isnsideok([own, nside], nest=True).all():
        return np.asarray(hp.ud_grade(values, nside))
    parents = hp.vec2pix(nside, *hp.pix2vec(own, np.arange(values.size)))
    return np.asarray(np.bincount(parents, values) / np.bincount(parents))


def field_weights(field: Field, nside: int, signal: float | None) -> Array:
    """Depth counts until the signal passes the noise. `signal` is their ratio at mean depth; None gives the mask."""
    views = [observed.view for observed in field.maps]
    if signal is None:
        return np.asarray(np.max([_averaged(view.mask.astype(float), nside) for view in views], axis=0))
    total = np.sum([_averaged(np.atleast_2d(v.inv_var).mean(axis=0), nside) * v.mask.size for v in views], axis=0)
    depth = total / total[total > 0].mean()
    return np.asarray(depth * (1 + signal) / (1 + signal * depth))


def broad_weights(weights: Array, nside: int, width: float) -> Array:
    """With their depth averaged over pixels of about 90°/width."""
    coarse = min(max(round(width / 1.5), 2), nside)
    total, seen = (_averaged(_averaged(x, coarse), nside) for x in (weights, np.sign(weights)))
    return np.asarray((weights > 0) * total / np.where(seen > 0, seen, 1))


def _kernel(spectrum: Array, length: int) -> Array:
    """The cosine transform of the weights' correlation function."""
    from scipy.fft import dct

    angles = np.pi * (np.arange(count := max(length, 2 * len(spectrum))) + 0.5) / count
    series = (2 * np.arange(len(spectrum)) + 1) * spectrum
    return np.asarray(dct(np.polynomial.legendre.legval(np.cos(angles), series)) / (8 * np.pi * count))


def overlaps(model: ModelRecord, signals: Array | None = None) -> list[Overlap]:
    """For each pair of fields that has a free spectrum and some sky in common.

    `signals` is each component's least signal-to-noise. Without it only the masks count.
    """
    import healpy as hp

    nside = min(max(observed.view.nside for observed in model.maps), _FINEST_NSIDE)
    places = [list(map(model.components.index, field.components)) for field in model.fields]
    least = [None if signals is None else float(signals[own].min()) for own in places]
    weights = [field_weights(field, nside, signal) for field, signal in zip(model.fields, least, strict=True)]
    alms, found = [sht.adjoint(w, 2 * nside) * 4 * np.pi / w.size for w in weights], []
    weights = [broad_weights(w, nside, float(np.median(np.diff(model.band_edges)))) for w in weights]
    for i, j in combinations_with_replacement(range(len(weights)), 2):
        first, second = model.fields[i], model.fields[j]
        if (first.components[0], second.components[0]) not in model.spectra or (first, second) in model.disjoint:
            continue
        labels, product = (first.maps[0].label, second.maps[0].label), weights[i] * weights[j]
        product, root = product / product.mean(), np.sqrt(product) / np.sqrt(product).mean()
        kernel = _kernel(hp.alm2cl(alms[i], alms[j]), model.reach)
        found.append(Overlap(labels, kernel, float(1 / np.mean(product**2)), float(np.var(product - root))))
    return found


def _remedy(pairs: list[Overlap], model: ModelRecord, least: int) -> str:
    low, high = model.band_edges[[0, -1]]
    for width in range(least, high - low):
        if all(pair.resolves(np.append(np.arange(low, high, width), high)) for pair in pairs):
            return f"give the model bands={model.zoom.first(width)}, or edges at least that far apart"
    return f"give the model one band, as bands={model.zoom.first(high - low)}, or a higher lmax"


def too_narrow(model: ModelRecord, pairs: list[Overlap], labels: tuple[str, ...], least: int) -> ValueError:
    """The error names a width, from `least` up, that all the pairs resolve."""
    return ValueError(
        f"the bands are too narrow for the footprint of {' and '.join(dict.fromkeys(labels))}: it cannot tell them "
        f"apart. Their edges are {listed(model.true_edges.tolist())}; {_remedy(pairs, model, least)}"
    )


def _with_hidden(shown: list[int], hidden: tuple[int, ...], pairs: list[Overlap]) -> list[int]:
    """Both run outwards. The last hidden edge is always kept."""
    edges = list(shown)
    for edge in hidden:
        if all(pair.resolves(np.sort([*edges[-3:], edge])) for pair in pairs):
            edges.append(edge)
    if hidden and edges[-1] != hidden[-1]:
        edges = [*edges[: max(len(edges) - 1, len(shown))], hidden[-1]]
    return edges


def resolved_edges(model: ModelRecord) -> IntArray:
    """The model's edges and those of its hidden bands, which are merged until the footprint resolves them."""
    pairs = overlaps(model)
    for pair in pairs:
        if not pair.resolves(model.band_edges):
            raise too_narrow(model, pairs, pair.labels, 2)
    edges = _with_hidden(model.band_edges.tolist(), model.tail_edges, pairs)
    return np.array(_with_hidden(edges[::-1], model.low_edges[::-1], pairs)[::-1])
