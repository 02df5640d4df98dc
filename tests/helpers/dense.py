"""Slow, textbook references in dense algebra. Only healpy's transforms stand behind them, none of Almanac's."""

from functools import cache
from itertools import pairwise

import healpy as hp
import numpy as np
from scipy import linalg, sparse, stats


@cache
def real_modes(lmax):
    """l of each real mode of variance C_l, and its alm."""
    modes = [(ell, m, unit) for ell in range(2, lmax + 1) for m in range(ell + 1) for unit in (1, 1j)[: 1 + (m > 0)]]
    alm = np.zeros((len(modes), hp.Alm.getsize(lmax)), complex)
    for row, (ell, m, unit) in zip(alm, modes, strict=True):
        row[hp.Alm.getidx(lmax, ell, m)] = unit / np.sqrt(1 + (m > 0))
    return np.array([mode[0] for mode in modes]), alm


@cache
def harmonics(nside, lmax, kind):
    """The synthesis matrix of "scalar", "E" or "B" modes; the last two give Q, then U."""
    alm = real_modes(lmax)[1]
    if kind == "scalar":
        return np.array([hp.alm2map(row, nside) for row in alm]).T
    pairs = ([row, 0 * row] if kind == "E" else [0 * row, row] for row in alm)
    return np.array([np.ravel(hp.alm2map_spin(pair, nside, 2, lmax)) for pair in pairs]).T


def _whitener(observed, covariance):
    if covariance is None:
        return sparse.diags(np.sqrt(np.broadcast_to(observed.inv_var, observed.data.shape)).ravel())
    kept = np.broadcast_to(observed.mask, observed.data.shape).ravel()
    return np.linalg.solve(np.linalg.cholesky(covariance[np.ix_(kept, kept)]), np.eye(kept.size)[kept])


def isotropic_covariance(nside, spectra):
    """Of a scalar field, from one spectrum, or of Q and U, from those of E and B."""
    lmax, kinds = len(spectra[0]) - 1, ["scalar"] if len(spectra) == 1 else "EB"
    parts = [(harmonics(nside, lmax, kind), cl[real_modes(lmax)[0]]) for kind, cl in zip(kinds, spectra, strict=True)]
    return sum(y * variances @ y.T for y, variances in parts)


def noise_floors(model, beams, edges, shape):
    """The N of the matching prior, shaped (band, component), from its definition in docs/method.md."""
    ell, floors = real_modes(edges[-1] - 1)[0], []
    for component in model.components:
        precision = np.zeros(ell.size)
        for observed, beam in zip(model.maps, beams, strict=True):
            if (kind := _kinds(observed).get(component)) is not None:
                power = 4 * np.pi / observed.mask.size / observed.inv_var[..., observed.mask].mean()
                if observed.noise_cl is not None:
                    rows = np.atleast_2d(observed.noise_cl)
                    power = power + np.pad(rows[-1 if kind == "B" else 0], (0, edges[-1]))[ell]
                precision += beam[ell] ** 2 / power
        logarithms = -np.log(precision * shape[ell])
        floors.append([np.exp(logarithms[(low <= ell) & (ell < high)].mean()) for low, high in pairwise(edges)])
    return np.transpose(floors)


def _kinds(observed):
    prefix = f"{observed.name}_" if observed.name else ""
    return {prefix + "E": "E", prefix + "B": "B"} if observed.spin else {observed.name or "T": "scalar"}


class Dense:
    """χ² = const − 2 bᵀa + aᵀHa for a model's maps, with a ordered by component and then by mode."""

    def __init__(self, model, beams=None, dipole=True, noises=None):
        """`noises` are the maps' covariance matrices over all their values, if they are not diagonal."""
        self.parts, self.beams = [], beams or [np.ones(model.lmax + 1)] * len(model.maps)
        self.model, self.ell = model, real_modes(model.lmax)[0]
        size = len(model.components) * self.ell.size
        self.h, self.b, self.chi2_of_zero = np.zeros((size, size)), np.zeros(size), 0.0
        for number, (observed, beam) in enumerate(zip(model.maps, self.beams, strict=True)):
            weight = _whitener(observed, noises and noises[number])
            response = weight @ np.hstack([self._block(observed, name) for name in model.components])
            response *= np.tile(beam[self.ell], len(model.components))
            data, templates = weight @ observed.data.ravel(), [np.ravel(t) for t in observed.templates]
            if dipole and observed.spin == 0:
                templates += [np.ones(observed.data.size), *hp.pix2vec(observed.nside, np.arange(observed.data.size))]
            if templates:
                basis = linalg.orth(weight @ np.transpose(templates))
                response, data = response - basis @ (basis.T @ response), data - basis @ (basis.T @ data)
            self.parts.append((response, data))
            self.h += response.T @ response
            self.b += response.T @ data
            self.chi2_of_zero += data @ data

    def _block(self, observed, component):
        if component not in (kinds := _kinds(observed)):
            return np.zeros((observed.data.size, self.ell.size))
        return harmonics(observed.nside, self.model.lmax, kinds[component])

    def _expand(self, by_mode):
        """The full matrix from an (n, n) matrix for each mode."""
        n, modes = by_mode.shape[1], np.arange(self.ell.size)
        full = np.zeros((n, modes.size, n, modes.size))
        full[:, modes, :, modes] = by_mode
        return full.reshape(self.h.shape)

    def gibbs(self, groups, draws, seed, shape=None, prior="flat"):
        """Draws of C (draw, band, n, n) and of a (draw, n, mode). C_l is shape[l] times its band's value."""
        rng, edges, n = np.random.default_rng(seed), self.model.band_edges, len(self.model.components)
        band = np.searchsorted(edges, self.ell, side="right") - 1
        floors = noise_floors(self.model, self.beams, edges, shape) if prior == "matching" else None
        shape = np.ones(self.ell.size) if shape is None else shape[self.ell]
        power = np.tile(np.eye(n) / np.diag(self.h).mean(), (len(edges) - 1, 1, 1))
        spectra, maps = [], []
        for _ in range(draws + 200):
            root = np.linalg.cholesky(self.h + self._expand(np.linalg.inv(power)[band] / shape[:, None, None]))
            white = linalg.solve_triangular(root, self.b, lower=True, check_finite=False)
            a = linalg.solve_triangular(root.T, white + rng.standard_normal(white.size), check_finite=False)
            scaled = a.reshape(n, -1) / np.sqrt(shape)
            power = power.copy()
            for i in range(len(power)):
                for group in groups:
                    members = scaled[group][:, band == i]
                    freedom = members.shape[1] - len(group) - 1 - 2 * self.model.q
                    block, scatter = np.ix_(group, group), members @ members.T
                    if floors is None:
                        power[i][block] = _inverse_wishart(scatter, freedom, rng)
                    else:
                        power[i][block] = _matched(power[i][block], scatter, freedom, np.diag(floors[i, group]), rng)
            spectra.append(power)
            maps.append(a.reshape(n, -1))
        return np.array(spectra[200:]), np.array(maps[200:])

    def log_likelihood(self, theory):
        """Of the pixels, up to a constant, by Woodbury's identity. Absent spectra are zero."""
        names = self.model.components
        zero = np.zeros(self.model.lmax + 1)
        cl = np.array([[theory.get((a, b), theory.get((b, a), zero))[self.ell] for a in names] for b in names]).T
        values, vectors = np.linalg.eigh(cl)
        root = vectors * np.sqrt(values.clip(0))[:, None, :]
        blocks = self.h.reshape(len(names), self.ell.size, len(names), self.ell.size)
        inner = np.einsum("aki,kalb->ialb", root, blocks, optimize=True)
        inner = np.einsum("ialb,blj->iajb", inner, root, optimize=True).reshape(self.h.shape)
        projected = np.einsum("aki,ka->ia", root, self.b.reshape(len(names), -1)).ravel()
        live = np.diag(inner) > 1e-14
        factor = np.linalg.cholesky(inner[np.ix_(live, live)] + np.eye(live.sum()))
        white = linalg.solve_triangular(factor, projected[live], lower=True)
        return white @ white / 2 - np.log(np.diag(factor)).sum()


def _inverse_wishart(scale, freedom, rng):
    """scipy's takes ten times as long a draw; test_dense.py checks this against it."""
    n = len(scale)
    lower = np.tril(rng.standard_normal((n, n)), -1) + np.diag(np.sqrt(rng.chisquare(freedom - np.arange(n))))
    half = np.linalg.solve(lower, np.linalg.cholesky(scale).T)
    return half.T @ half


def _matched(power, scatter, freedom, floor, rng):
    """A Metropolis step under |C + N|^(−n), from a proposal that is right where either C or N dominates."""
    n = len(power)
    lift = n * rng.integers(2)
    trial = _inverse_wishart(scatter, freedom + 2 * lift, rng)
    plain, total = np.linalg.slogdet([[trial, power], [trial + floor, power + floor]])[1] @ [1, -1]
    return trial if np.log(rng.random()) < lift * plain - n * total else power


def grid_moments(log_density, ranges, points=9):
    """Means and deviations of two parameters with flat priors, from a spline through a coarse grid."""
    from scipy.interpolate import RectBivariateSpline

    coarse = [np.linspace(*ends, points) for ends in ranges]
    fine = [np.linspace(*ends, 201) for ends in ranges]
    values = np.array([[log_density(x, y) for y in coarse[1]] for x in coarse[0]])
    density = np.exp(RectBivariateSpline(*coarse, values - values.max(), kx=5, ky=5)(*fine))
    marginals = [stats.rv_discrete(values=(np.arange(201), density.sum(axis=1 - i) / density.sum())) for i in (0, 1)]
    steps = np.array([axis[1] - axis[0] for axis in fine])
    return np.array([r[0] for r in ranges]) + steps * [m.mean() for m in marginals], steps * [
        m.std() for m in marginals
    ]
