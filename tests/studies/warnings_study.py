"""How often each warning and note fires on correct analyses, of skies that healpy draws."""

import re
import sys
import warnings
from collections import Counter

import healpy as hp
import numpy as np

import almanac
from almanac import toy
from helpers.outside_skies import gaussian_alm, ragged, synthesis
from helpers.support import power_law, unit_noise
from helpers.tomography import draw_alms, estimate, shear_spectra
from many_skies import over_skies

BLAMING = {
    "χ² too high": "too high:",
    "χ² too low": "too low:",
    "the sign of U": "sign of U",
    "repeated rows": "repeat another row",
    "shared galaxies": "share about",
    "galaxies outside the footprint": "lie outside",
    "channels that disagree": "channels of one sky",
    "aliasing": "Aliasing would",
    "B modes from pixels": "binning in pixels",
    "a far fiducial": "fiducial is far",
    "a smoothed fiducial that misses": "smoothed fiducial",
}
OTHERS = {
    "not converged, or a low ESS": "converged|ESS below|Hanson",
    "upper limits": "upper limits",
    "bands with few modes": "too few modes",
    "warm-up capped": "warm-up is capped",
}
FINE = 4  # times nside


def footprint(nside, small, rng):
    if not small:
        return ragged(nside, rng, 0.02) if rng.random() < 0.5 else toy.galactic_cut(nside)
    axis = rng.standard_normal(3)
    return (axis / np.linalg.norm(axis) @ hp.pix2vec(nside, np.arange(12 * nside**2)) > 0.76) & (
        rng.random(12 * nside**2) > 0.02
    )


def cmb(nside, mask, signal, rng):
    """Beam-limited: T in one or two channels, and perhaps P."""
    top, lmax = 5 * nside, 2 * nside
    tt, ee = power_law(top, 3 * signal), power_law(top, signal, -1)
    theory = {("T", "T"): tt, ("E", "E"): ee, ("T", "E"): 0.4 * np.sqrt(tt * ee), ("B", "B"): 0.02 * ee}
    alms, maps = draw_alms(theory, "TEB", top, rng), []
    for names in ["T"] * rng.integers(1, 3) + ["EB"] * rng.integers(2):
        width = rng.uniform(2, 3) * hp.nside2resol(nside)
        beam = hp.gauss_beam(width, top, pol=True)[:, len(names) - 1]
        sky = synthesis([hp.almxfl(alms[name], beam) for name in names], nside)
        noise = unit_noise(nside) * np.linspace(0.7, 1.4, mask.size)
        data = sky + noise * rng.standard_normal(sky.shape)
        maps.append(almanac.Map(data, noise_std=noise, mask=mask, fwhm_arcmin=np.degrees(width) * 60))
    return maps, theory, lmax


def galaxies(nside, mask, density, rng):
    """Positions, half the time rounded, with their fine pixels. `density` is on the fine pixels."""
    count = 40 * mask.size
    ra, dec = rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    if rng.random() < 0.5:
        ra, dec = np.round([ra, dec], rng.integers(1, 5))
    fine = hp.ang2pix(FINE * nside, ra, dec, lonlat=True)
    kept = mask[hp.ang2pix(nside, ra, dec, lonlat=True)] & (rng.random(count) < density[fine])
    return ra[kept], dec[kept], fine[kept]


def fine_map(alms, nside):
    """Galaxies take their fine pixel's value, so its window is taken out first."""
    ell = np.arange(hp.Alm.getlmax(len(alms[0])) + 1)
    return synthesis([hp.almxfl(a, np.exp(ell**2 * hp.nside2pixarea(FINE * nside) / 24)) for a in alms], FINE * nside)


def shear(nside, mask, signal, rng):
    top, bins = 6 * nside, int(rng.integers(1, 5))
    noise_power = 0.28**2 * hp.nside2pixarea(nside) / 40
    theory = {pair: noise_power * cl for pair, cl in shear_spectra(top, bins, signal * 6**-1.3).items()}
    alms, maps = draw_alms(theory, [f"z{i + 1}_E" for i in range(bins)], top, rng), []
    for name, alm in alms.items():
        ra, dec, fine = galaxies(nside, mask, np.ones(FINE**2 * mask.size), rng)
        e = fine_map([alm, 0 * alm], nside)[:, fine] + rng.normal(0, 0.28, (2, ra.size))
        weights = rng.uniform(0.5, 1.5, ra.size)
        maps.append(almanac.shear_map(ra, dec, *e, nside=nside, signs=(1, 1), weights=weights, name=name[:2]))
    return maps, theory, nside


def density(nside, mask, signal, rng):
    cl = power_law(6 * nside, min(signal, 1.5) * hp.nside2pixarea(nside) / 16 * 6**-1.8, -1.8)
    completeness = np.linspace(rng.uniform(0.4, 1), 1, FINE**2 * mask.size)
    contrast = fine_map([gaussian_alm(cl, rng)], nside)
    ra, dec, fine = galaxies(nside, mask, completeness * (1 + contrast) * 0.45, rng)
    observed = almanac.density_map(ra, dec, 1.0 * mask, weights=1 / completeness[fine])
    return [observed], {("density", "density"): cl}, nside


def analyse(seed):
    """All that was said of one analysis."""
    rng = np.random.default_rng([21, seed])
    make, small, signal = (cmb, shear, density)[seed % 3], seed // 3 % 2, (0.1, 5)[seed // 6 % 2] * rng.uniform(0.5, 2)
    nside = 16 if make is cmb else 32
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", almanac.AlmanacWarning)
        maps, theory, lmax = make(nside, footprint(nside, small, rng), signal, rng)
        options = {"lmax": lmax, "tail": True, "cross": "parity", "prior": str(rng.choice(["flat", "matching"]))}
        model = almanac.Model(maps, bands=[2, 18, 26, lmax + 1] if small or rng.random() < 0.5 else None, **options)
        checks = almanac.sample(model, draws=400, chains=2, seed=seed, threads=1, progress=False).diagnostics()
        wide = almanac.Model(maps, bands=[2, 12, 22, lmax + 1], **options)
        theory = {pair: cl for pair, cl in theory.items() if pair in wide.spectra}
        estimate(wide, estimate(wide, theory, threads=1), threads=1)
    said = [str(w.message) for w in seen if w.category is almanac.AlmanacWarning]
    return [text for text in said if not text.startswith("Do not trust")] + checks.problems + checks.notes


if __name__ == "__main__":
    count, fired = int(sys.argv[1]) if sys.argv[1:] else 200, Counter()
    for seed, said in enumerate(over_skies(analyse, count)):
        kinds = set()
        for text in said:
            kind = next((name for name, pattern in (BLAMING | OTHERS).items() if re.search(pattern, text)), text)
            if kind not in OTHERS and kind not in kinds:
                print(f"sky {seed}: {text}")
            kinds.add(kind)
        fired.update(kinds)
    for name in {**BLAMING, **OTHERS, **fired}:
        print(f"| {name} | {fired[name]} |")
    assert all(times <= 0.02 * count for name, times in fired.items() if name not in OTHERS)
