"""Band powers of five shear bins at nside 256, on two threads, beside the time of one application of H."""

import resource
import time

import numpy as np

import almanac
from almanac import sht
from helpers.tomography import estimate, shear_maps, survey_noise

NSIDE, LMAX, BINS, BANDS = 256, 384, 5, 20
NOISE = 0.26**2 / (3 * 3600 * (180 / np.pi) ** 2)  # three galaxies for each square arcminute, in each bin

spectra = {pair: cl / NOISE for pair, cl in almanac.toy.shear_spectra(LMAX, BINS).items()}
maps = shear_maps(spectra, survey_noise(NSIDE, BINS), LMAX, seed=0)
model = almanac.Model(maps, lmax=LMAX, bands=np.linspace(2, LMAX + 1, BANDS + 1).round().astype(int))
start = time.perf_counter()
bands = estimate(model, spectra, threads=2, progress=True)
summary, seconds = repr(bands), time.perf_counter() - start

operator, alm = sht.WeightedOperator(maps[0].inv_var, LMAX, spin=2, threads=1), sht.adjoint(maps[0].data, LMAX, 2)
operator(alm)
start = time.perf_counter()
for _ in range(10 * BINS):
    operator(alm)
each = (time.perf_counter() - start) / 10
print(summary)
print(
    f"{seconds / 60:.1f} minutes: the time of {2 * seconds / each:,.0f} applications of H, at {1e3 * each:.0f} ms each"
)
print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
