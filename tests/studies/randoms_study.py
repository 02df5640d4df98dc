"""Shear and clustering from lognormal skies of GLASS: band powers, templates' amplitudes and null tests.

Two lens bins share their randoms, under an uneven selection with holes, and both have weights. The sources keep their
places, and have PSF leakage and c-terms. Each set of randoms has an estimate of its own, which serves several skies.
NaMaster, if it is there, gets the same catalogues, with half of the randoms for each bin, as it cannot share them.
The arguments are the number of sets, and how many randoms there are for each galaxy.
"""

import re
import sys
from collections import Counter
from functools import cache
from importlib.util import find_spec
from itertools import pairwise

import glass
import healpy as hp
import numpy as np
from scipy import stats

import almanac
from helpers.outside_skies import gaussian_alm, ragged
from helpers.point_cases import field_at
from helpers.support import heard
from helpers.tomography import estimate

LMAX, EDGES, FINE, SKIES_IN_A_SET = 64, [2, 17, 33, 49, 65], 128, 10
LENSES, SOURCES, SHAPE_NOISE = {"d1": 20_000, "d2": 14_000}, 30_000, 0.05
AMPLITUDES = {"psf": 0.03, "c1": 1e-3, "c2": -5e-4}
ELL = np.arange(2 * FINE + 1)
NAMES, FIELDS = ("d1", "d2", "z_E"), [glass.grf.Lognormal(shift) for shift in (1, 1, 0.1)]
ROOTS = np.sqrt([1.5e-4, 2e-4, 4e-7])[:, None] * ((ELL + 8) / (LMAX + 8)) ** np.array([[-0.7], [-0.5], [-0.9]])
CORRELATION = np.array([[1, 0.3, 0.4], [0.3, 1, 0.3], [0.4, 0.3, 1]])
TO_SHEAR = np.sqrt((ELL + 2) * np.maximum(ELL - 1, 0) / np.maximum(ELL * (ELL + 1), 1))
# Galaxies are spread evenly over GLASS's pixels, whose window is nearly Gaussian.
SEEN = np.array([window := np.exp(-ELL * (ELL + 1) * hp.nside2pixarea(FINE) / 23), window, TO_SHEAR]) * ROOTS
TRUTH = {(NAMES[i], NAMES[j]): CORRELATION[i, j] * SEEN[i] * SEEN[j] for i in range(3) for j in range(i, 3)}
SELECTION = ragged(FINE, np.random.default_rng(0)) * (
    0.7 + 0.3 * np.sin(5 * hp.pix2ang(FINE, np.arange(12 * FINE**2))[0])
)


@cache
def gaussian_spectra():
    spectra = [CORRELATION[i, j] * ROOTS[i] * ROOTS[j] * (ELL > 0) for i, j in glass.spectra_indices(3)]
    return glass.solve_gaussian_spectra(FIELDS, spectra)


def catalogue(count, delta, rng):
    """Its weights make up for half of the selection, and scatter by 30%."""
    per_arcmin2 = count / SELECTION.sum() / hp.nside2pixarea(FINE, degrees=True) / 3600
    batches = list(glass.positions_from_delta(per_arcmin2, delta, vis=SELECTION, rng=rng))
    ra, dec = (np.concatenate([batch[i] for batch in batches]) for i in (0, 1))
    return (
        ra,
        dec,
        rng.gamma(11, 1 / 11, ra.size) / np.sqrt(SELECTION[hp.ang2pix(FINE, ra, dec, lonlat=True)].clip(0.4)),
    )


@cache
def sources():
    """Their columns; the PSF's ellipticity; and its large scales less its small ones, which leak with either sign."""
    rng = np.random.default_rng(1)
    ra, dec, weights = catalogue(SOURCES, np.zeros(SELECTION.size), rng)
    alms = [gaussian_alm(4e-6 * (np.maximum(ELL, 2) / LMAX) ** -1.5, rng) for _ in "EB"]
    turned = [hp.almxfl(alm, np.where(ELL < 30, 1, -1)) for alm in alms]
    return (ra, dec, weights), np.add(field_at(alms, ra, dec, 1e-6), [[0.02], [0.01]]), field_at(turned, ra, dec, 1e-6)


def shear_map(shapes):
    (ra, dec, weights), psf, _ = sources()
    options = {"templates": {"psf": psf}, "marginalize_mean": True, "name": "z"}
    return almanac.shear_map(ra, dec, *shapes, weights=weights, lmax=LMAX, signs=(1, 1), **options)


def draw_sky(rng):
    """The lenses' catalogues, and the sources' shapes with no systematics."""
    *densities, kappa = glass.generate(FIELDS, gaussian_spectra(), FINE, rng=rng)
    lenses = [catalogue(count, delta, rng) for count, delta in zip(LENSES.values(), densities, strict=True)]
    (ra, dec, _), e_modes = sources()[0], hp.almxfl(hp.map2alm(kappa, ELL[-1], iter=1), TO_SHEAR)
    return lenses, field_at([e_modes, 0 * e_modes], ra, dec, 1e-5) + rng.normal(0, SHAPE_NOISE, (2, ra.size))


def analyse_set(each, rng, found):
    """It appends each sky's figures to the lists in `found`."""
    randoms, (_, psf, turned), first = catalogue(each * LENSES["d1"], np.zeros(SELECTION.size), rng), sources(), None
    additive = AMPLITUDES["psf"] * psf + [[AMPLITUDES["c1"]], [AMPLITUDES["c2"]]]
    peer = None
    if find_spec("pymaster"):
        from catalogue_peer import ClusteringPeer

        peer = ClusteringPeer(EDGES, TRUTH, randoms, sources()[0])
    for _ in range(SKIES_IN_A_SET):
        lenses, shapes = draw_sky(rng)
        with heard() as texts:
            maps = [
                almanac.density_map(ra, dec, weights=weights, randoms=randoms, lmax=LMAX, name=name)
                for name, (ra, dec, weights) in zip(LENSES, lenses, strict=True)
            ]
            maps.append(shear_map(shapes + additive))
            difference = shear_map(rng.choice([-1, 1], shapes.shape[1]) * (shapes + additive))
            if first is None:
                options = {"threads": 1, "seed": int(rng.integers(2**32))}
                first = estimate(almanac.Model(maps, bands=EDGES, band_shape=TRUTH), TRUTH, **options)
                of_noise = estimate(almanac.Model(difference, bands=EDGES), {("z_E", "z_E"): 0 * ELL}, **options)
            bands, halves = first.apply(maps, threads=1), of_noise.apply(difference, threads=1)
        found["warnings"] += texts
        errors = np.array([bands.std[pair] for pair in TRUTH])
        expected = np.array([bands.windows[pair] @ cl[: LMAX + 1] for pair, cl in TRUTH.items()])
        found["ours"].append((np.array([bands.cl[pair] for pair in TRUTH]) - expected) / errors)
        if peer:
            found["NaMaster's"].append(expected * peer.offsets(lenses, shapes) / errors)
        fits = {name: bands.templates["z", name] for name in AMPLITUDES}
        found["amplitudes"].append([(fit.amplitude - AMPLITUDES[name]) / fit.std for name, fit in fits.items()])
        tests = {**bands.null_tests, **fits, "half-difference": halves.null_test()}
        found["chances"].append({name: test.pte for name, test in tests.items()})
    with heard():
        leaky = first.apply([*maps[:2], shear_map(shapes + AMPLITUDES["psf"] * 2 * turned)], threads=1)
    found["turned"].append(leaky.templates["z", "psf"].pte)


def table(title, values):
    print(f"  {title}")
    for pair, row in zip(TRUTH, values, strict=True):
        print(f"    {' × '.join(pair):10}", *(f"{value:+.2f}" for value in row))


def report(each, sets):
    found = {name: [] for name in ("ours", "NaMaster's", "amplitudes", "chances", "turned", "warnings")}
    for rng in np.random.default_rng([30, each]).spawn(sets):
        analyse_set(each, rng, found)
    ours, amplitudes = np.array(found["ours"]), np.array(found["amplitudes"])
    by_set = ours.reshape(sets, SKIES_IN_A_SET, *ours.shape[1:]).mean(axis=1)
    print(f"{each} randoms for each galaxy, {len(ours)} skies, bands", *(f"{a}–{b - 1}" for a, b in pairwise(EDGES)))
    table(
        f"mean offset in σ, each good to about {by_set.std(axis=0, ddof=1).mean() / sets**0.5:.2f}", ours.mean(axis=0)
    )
    table("scatter in σ", ours.std(axis=0))
    if theirs := found["NaMaster's"]:
        gaps = (ours - theirs).reshape(sets, SKIES_IN_A_SET, *ours.shape[1:]).mean(axis=1)
        table(f"less NaMaster's, good to about {gaps.std(axis=0, ddof=1).mean() / sets**0.5:.2f}", gaps.mean(axis=0))
        table("NaMaster's scatter", np.std(theirs, axis=0))
    for name, scores in zip(AMPLITUDES, amplitudes.T, strict=True):
        print(f"  the amplitude of {name} is off by {scores.mean():+.2f}σ, and scatters by {scores.std():.2f}σ")
    for name in found["chances"][0]:
        chances = [sky[name] for sky in found["chances"]]
        uniform, failed = stats.kstest(chances, "uniform").pvalue, np.mean(np.less(chances, 0.05))
        print(f"  {name}: uniform with p = {uniform:.2f}; {failed:.1%} below 0.05")
    print(f"  leakage that changes sign has a probability of at most {max(found['turned']):.1g}")
    for kind, count in Counter(re.sub(r"[\d.]+", "…", text)[:70] for text in found["warnings"]).items():
        print(f"  {count} warnings: {kind}", flush=True)
    return np.abs(ours.mean(axis=0)).max()


if __name__ == "__main__":
    sets, *amounts = [int(argument) for argument in sys.argv[1:]] or [20]
    assert max([report(each, sets) for each in amounts or (5, 20)]) < 0.3
