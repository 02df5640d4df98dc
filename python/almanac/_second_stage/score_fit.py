"""Learns the gradient of ln L from a chain, and integrates it.

Every draw comes with an unbiased estimate of the gradient at its own C. Regressing those on the coordinates of
nearby bands needs no density estimate, so it is blind to the prior and to the cut at C = 0. For each coordinate A
the fit is

    ∂ ln L/∂A = c₀ + c₁ A + c₂/A + (linear in the nearby v) + (quadratic in the few v that matter most),

where v is a Gaussianising power of A on the diagonal and A itself below it. The first terms alone are exact on a
full sky with even noise.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from almanac._base.types import Array, IntArray

Form = dict[str, NDArray[Any]]

_POWER = 0.6
_LINKS = 60
_CURVED, _CURVED_WHEN_NARROW = 10, 4  # links with quadratic terms
_NARROW = 0.04  # a posterior deviation of A below which the fit is nearly linear
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def _variables(a: Array, diagonal: NDArray[Any]) -> Array:
    """Along the first axis: v, then the squares of those off the diagonal, through which alone they add power."""
    v = np.where(diagonal[:, None], (np.abs(a) ** _POWER - 1) / _POWER, a)
    return np.vstack([v, a[~diagonal] ** 2])


def _links(index: int, size: int, diagonal: NDArray[Any]) -> IntArray:
    """A coordinate, then its own band, then the nearest variables of its kind: all kinds of power mix."""
    source = np.concatenate([np.arange(len(diagonal)), np.flatnonzero(~diagonal)])
    every = np.arange(len(source))
    is_power, lag = diagonal[source] | (every >= len(diagonal)), np.abs(source // size - index // size)
    kin = np.where(is_power, diagonal[index], source % size == index % size) | ((lag == 0) & (every == source))
    order = np.argsort((lag + (every != index))[kin], kind="stable")
    return np.asarray(every[kin][order][:_LINKS])


def _least_squares(features: Array, target: Array, weight: Array) -> Array:
    scaled = features * np.sqrt(weight)
    gram = scaled @ scaled.T
    # The slight ridge lets features that are nearly the same share their coefficient.
    return np.asarray(np.linalg.solve(gram + np.diag(1e-10 * np.diag(gram)), features @ (weight * target)))


def _fit_one(a: Array, v: Array, gradient: Array, diagonal: bool) -> tuple[Array, Array, IntArray, Array]:
    """Coefficients of (1, A, 1/A), of the links v, and of the products of some of them."""
    own = np.array([np.ones_like(a), a, 1 / a] if diagonal else [np.ones_like(a)])
    precision = a**2 if diagonal else np.ones_like(a)
    linear = np.vstack([own[:2], v[diagonal:]])
    slopes = np.abs(_least_squares(linear, gradient, precision)[-len(v) :])
    curved = np.argsort(-slopes * v.std(axis=1))[: _CURVED if v[0].std() > _NARROW else _CURVED_WHEN_NARROW]
    # Any weights that depend on C alone leave the fit unbiased. These favour draws near the reference.
    distance = slopes @ v**2
    weight = precision * np.exp(-distance / np.median(distance))
    rows, columns = np.triu_indices(len(curved))
    distinct = (curved[rows] > 0) | (curved[columns] > 0) | (not diagonal)  # the own terms already span v₀ and v₀²
    rows, columns = rows[distinct], columns[distinct]
    fitted = _least_squares(np.vstack([own, v[diagonal:], v[curved[rows]] * v[curved[columns]]]), gradient, weight)
    first, second, third = np.split(fitted, [len(own), len(own) + len(v) - diagonal])
    quadratic = np.zeros((_CURVED, _CURVED))
    quadratic[rows, columns] = third
    return np.pad(first, (0, 3 - len(own))), np.pad(second, (int(diagonal), 0)), curved, quadratic


def fit(draws: Array, gradients: Array, diagonal: Array, modes: Array) -> Form:
    """From coordinates and gradients shaped (draw, band, entry); `diagonal` is by entry, and `modes` by band."""
    count, bands, size = draws.shape
    a, targets = (np.ascontiguousarray(x.reshape(count, -1).T) for x in (draws, gradients))
    flags = np.tile(diagonal > 0, bands)
    v, margin = _variables(a, flags), a.std(axis=1) / 2
    form: Form = {
        "diagonal": flags,
        "modes": np.repeat(modes, size),
        "low": np.where(flags, np.maximum(a.min(axis=1) - margin, a.min(axis=1) / 2), a.min(axis=1) - margin),
        "high": a.max(axis=1) + margin,
        "own": np.zeros((len(a), 3)),
        "links": np.zeros((len(a), _LINKS), np.int32),
        "linear": np.zeros((len(a), _LINKS)),
        "curved": np.zeros((len(a), _CURVED), np.int32),
        "quadratic": np.zeros((len(a), _CURVED, _CURVED)),
    }
    for i in range(len(a)):
        links = _links(i, size, flags)
        form["own"][i], linear, curved, form["quadratic"][i] = _fit_one(a[i], v[links], targets[i], bool(flags[i]))
        form["links"][i, : len(links)], form["linear"][i, : len(links)] = links, linear
        form["curved"][i, : len(curved)] = links[curved]
    return form


def log_likelihood(form: Form, point: Array) -> float:
    """The integral of the fitted gradient along a line from the reference, with logarithms on the diagonal."""
    diagonal, point = form["diagonal"], point.ravel()
    end = np.where(diagonal, np.log(np.where(diagonal, point, 1)), point)
    path = end[:, None] * (_NODES + 1) / 2
    flags = diagonal[:, None]
    a = np.where(flags, np.exp(flags * path), path)
    # The polynomials stop at the edge of the chain; beyond it the full-sky form takes over.
    inside = np.clip(a, form["low"][:, None], form["high"][:, None])
    v, own = _variables(inside, diagonal), form["own"]
    lever, inside_lever = np.where(flags, a, 1), np.where(flags, inside, 1)
    curved = v[form["curved"]]
    gradient = own[:, :1] + own[:, 1:2] * inside + own[:, 2:] / inside_lever
    gradient += (form["linear"][:, None, :] @ v[form["links"]])[:, 0]
    gradient += np.einsum("pkn,pkn->pn", form["quadratic"] @ curved, curved)
    along = gradient * inside_lever - form["modes"][:, None] * (a * lever - inside * inside_lever)
    return float(end @ along @ _WEIGHTS / 2)
