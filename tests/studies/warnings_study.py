"""How often each warning and note fires on correct analyses, of skies that healpy draws.

The arguments are the numbers of analyses of pixels, and of points.
"""

import re
import sys
from collections import Counter

import healpy as hp
import numpy as np

import almanac
from almanac import toy
from helpers.outside_skies import gaussian_alm, ragged, synthesis
from helpers.point_cases import field_at, scattered
from helpers.support import heard, power_law, unit_noise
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
    "a smoothed fiducial that misses": "smoothed fiducial|too steep to smooth",
    "cross-spectra of the wrong sign": "opposite sign",
    "a footprint with no galaxies": "have no galaxies",
    "a stated noise that is contradicted": "of the noise that|is overstated",
    "an additive bias": "additive bias",
    "heavy weights": "so concentrated",
    "hours or radians": "taken as degrees",
    "a mock with no noise": "mock with no shape noise",
    "power in the hidden bands": "first estimate allowed for",
}
OTHERS = {
    "not converged, or a low ESS": "converged|ESS below|Hanson",
    "upper limits": "upper limits",
    "bands with few modes": "too few modes",
    "warm-up capped": "warm-up is capped",
    "noise added for far power": "added to its noise",
}
FINE = 4  # times nside
FIELDS = [  # longitudes, latitudes, lmax
    ((0, 360), (-90, 90), 8),
    ((-60, 90), (-62, -5), 10),
    ((0, 360), (-37, -25), 10),
    ((120, 240), (-6, 6), 14),
    ((30, 70), (20, 55), 14),
]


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


def of_pixels(seed):
    """All that was said of one analysis."""
    rng = np.random.default_rng([21, seed])
    make, small, signal = (cmb, shear, density)[seed % 3], seed // 3 % 2, (0.1, 5)[seed // 6 % 2] * rng.uniform(0.5, 2)
    nside = 16 if make is cmb else 32
    with heard() as said:
        maps, theory, lmax = make(nside, footprint(nside, small, rng), signal, rng)
        options = {"lmax": lmax, "tail": True, "cross": "parity", "prior": str(rng.choice(["flat", "matching"]))}
        model = almanac.Model(maps, bands=[2, 18, 26, lmax + 1] if small or rng.random() < 0.5 else None, **options)
        remarks = analysed(model, almanac.Model(maps, bands=[2, 12, 22, lmax + 1], **options), theory, seed)[1]
    return said + remarks


def analysed(sampled, estimated, theory, seed):
    """The first band powers, and what the diagnostics say."""
    checks = almanac.sample(sampled, draws=400, chains=2, seed=seed, threads=1, progress=False).diagnostics()
    first = estimate(estimated, {pair: cl for pair, cl in theory.items() if pair in estimated.spectra}, threads=1)
    estimate(estimated, first, threads=1)
    return first, checks.problems + checks.notes


def of_points(seed):
    """Shear with its own real mean, in one bin or two; or a red scalar field. `apply` then takes a second sky."""
    rng, (lon, lat, lmax) = np.random.default_rng([28, seed]), FIELDS[seed % len(FIELDS)]
    kind = ("measured", "stated", "scalar")[seed // len(FIELDS) % 3]
    rows, signal = int(rng.integers(20_000, 60_000)), rng.choice([0.1, 1, 5]) * rng.uniform(0.5, 2)
    noise_power = 0.28**2 * np.radians(np.ptp(lon)) * np.ptp(np.sin(np.radians(lat))) / rows
    if kind == "scalar":
        top, theory = lmax, {("T", "T"): power_law(lmax, signal * noise_power, -rng.uniform(2, 4))}
    else:
        top = 8 * lmax
        spectra = shear_spectra(top, 1 + (rng.random() < 0.25), signal * 8**-1.3 * 1.5)
        theory = {pair: noise_power * cl for pair, cl in spectra.items()}
    names = sorted({name for pair in theory for name in pair})
    places = {name: (*scattered(rows, rng, lon, lat), rng.lognormal(0, 0.4, rows)) for name in names}

    def observed():
        for name, alm in draw_alms(theory, names, top, rng).items():
            ra, dec, weights = places[name]
            noise = 0.28 / np.sqrt(weights if seed % 2 else 1)
            values = field_at([alm] if kind == "scalar" else [alm, 0 * alm], ra, dec, 1e-5)
            values += noise * rng.standard_normal(values.shape)
            if kind == "scalar":
                yield almanac.Map.from_points(ra, dec, values[0], lmax=lmax, noise_std=noise)
            else:
                options = {"weights": weights, "shape_noise": noise if kind == "stated" else None, "name": name[:2]}
                yield almanac.shear_map(ra, dec, *values, lmax=lmax, signs=(1, 1), **options)

    with heard() as said:
        model = almanac.Model(observed(), bands=lmax, band_shape=theory[names[0], names[0]], cross="parity")
        first, remarks = analysed(model, model, theory, seed)
        first.apply(observed(), threads=1)
    return said + remarks


def tally(analyse, count):
    """It prints how often each kind fired, and says whether those that blame the input were rare enough."""
    fired = Counter()
    for seed, said in enumerate(over_skies(analyse, count)):
        kinds = set()
        for text in (text for text in said if not text.startswith("Do not trust")):
            kind = next((name for name, pattern in (BLAMING | OTHERS).items() if re.search(pattern, text)), text)
            if kind not in OTHERS and kind not in kinds:
                print(f"sky {seed}: {text}")
            kinds.add(kind)
        fired.update(kinds)
    print(f"| {count} analyses {analyse.__name__.replace('_', ' ')} | fired |")
    for name in {**BLAMING, **OTHERS, **fired}:
        print(f"| {name} | {fired[name]} |", flush=True)
    return all(times <= 0.02 * count for name, times in fired.items() if name not in OTHERS)


if __name__ == "__main__":
    counts = [int(argument) for argument in sys.argv[1:]] or [200, 120]
    passed = [tally(analyse, count) for analyse, count in zip((of_pixels, of_points), counts, strict=True)]
    assert all(passed)
