"""Tiny skies with each kind of noise, prior and tail, and the covariance that their noise was drawn from."""

import numpy as np

import almanac
from almanac import toy
from helpers import dense
from helpers.support import unit_noise

NSIDE, NPIX, LMAX = 2, 48, 4


def observe(rng, sky, spin, *, beam, isotropic, correlated, templates):
    """A map, and the covariance that its noise was drawn from."""
    kinds, ell = "EB" if spin else ["scalar"], dense.real_modes(len(beam) - 1)[0]
    seen = sum(dense.harmonics(NSIDE, len(beam) - 1, kind) @ (beam[ell] * sky[kind]) for kind in kinds)
    qq, uu = unit_noise(NSIDE) ** 2 * rng.uniform(0.6, 1.6, (2, NPIX))
    qu = correlated * rng.uniform(0.3, 0.85, NPIX) * np.sqrt(qq * uu)
    covariance = np.block([[np.diag(qq), np.diag(qu)], [np.diag(qu), np.diag(uu)]]) if spin else np.diag(qq)
    noise_cl = [level * np.maximum(np.arange(len(beam)) / LMAX, 0.1) ** -2.5 for level in (0.7, 1.5)][: len(kinds)]
    if isotropic:
        covariance = covariance + dense.isotropic_covariance(NSIDE, noise_cl)
    shape = (2, NPIX) if spin else (NPIX,)
    foregrounds = rng.standard_normal((templates, *shape))
    data = (seen + np.linalg.cholesky(covariance) @ rng.standard_normal(len(seen))).reshape(shape)
    options = {"mask": toy.galactic_cut(NSIDE, 0.85), "beam": beam, "templates": foregrounds}
    options |= {"noise_var": (qq, qu, uu) if spin else qq, "noise_cl": np.squeeze(noise_cl) if isotropic else None}
    return almanac.Map(data + 9 * foregrounds.sum(axis=0), **options), covariance


def make(spins, *, channels=1, isotropic=False, correlated=False, templates=0, reach=LMAX, **options):
    rng, ell = np.random.default_rng(1), dense.real_modes(reach)[0]
    sky = {kind: np.sqrt(30 * ell**-1.5) * rng.standard_normal(ell.size) for kind in ("scalar", "E", "B")}
    beams = [np.exp(-(np.arange(reach + 1) ** 2) / width) for _ in spins for width in (90, 200)[:channels]]
    plan = zip(np.repeat(spins, channels), beams, strict=True)
    noise = {"isotropic": isotropic, "correlated": correlated, "templates": templates}
    maps, covariances = zip(*(observe(rng, sky, spin, beam=beam, **noise) for spin, beam in plan), strict=True)
    return almanac.Model(maps, **{"lmax": LMAX, "bands": [2, 5], **options}), beams, covariances


EVERYTHING = {"channels": 2, "isotropic": True, "correlated": True, "templates": 1, "prior": "matching"}
CASES = {
    "noise_cl": lambda: make([0], isotropic=True, bands=[2, 4, 5]),
    "noise_cl without B": lambda: make([2], isotropic=True, b_modes=False, bands=[2, 4, 5]),
    "noise_cl, matching": lambda: make([2], isotropic=True, prior="matching"),
    "covariance": lambda: make([2], correlated=True),
    "matching": lambda: make([0, 2], prior="matching", q=-0.3),
    "tail": lambda: make([2], tail=True, reach=8, cross="none"),
    "together": lambda: make([0, 2], tail=True, reach=8, cross="parity", **EVERYTHING),
}


def with_hidden_bands(model, beams, covariances):
    """The dense model in which the tail's bands are ordinary ones. These skies have no power beyond them."""
    record, wide = model._record, model
    if model.tail:
        shape = record.shapes[0]
        wide = almanac.Model(
            model.maps, lmax=record.reach, bands=record.core_edges, band_shape=shape, cross=model.cross
        )
    return dense.Dense(wide, beams, noises=covariances)
