"""One chain on a Planck-like temperature sky at nside 2048 and lmax 2500, read from FITS files, on two threads."""

import tempfile
import time
from pathlib import Path

import healpy as hp
import numpy as np

import almanac
from workload import apart, peak_bytes, sampled

NSIDE, LMAX, STEPS, FWHM_ARCMIN, NOISE_ARCMIN = 2048, 2500, 52, 7.3, 33
NOISE_STD = NOISE_ARCMIN / hp.nside2resol(NSIDE, arcmin=True)
# As efficiency.py measures them on the same sky squeezed into nside 512: applications of H for an effective sample,
# and steps of warm-up.
COSTS, WARM_UP = {"the median multipole": 5.5, "the median below l = 30": 14}, 224


def write_sky(folder):
    spectra, mask = {("T", "T"): almanac.toy.cmb_spectra(LMAX)["T", "T"]}, almanac.toy.galactic_cut(NSIDE)
    sky = almanac.simulate(spectra, NSIDE, lmax=LMAX, noise_std=NOISE_STD, fwhm_arcmin=FWHM_ARCMIN, seed=0)
    hp.write_map(folder / "sky.fits", sky.maps[0].data, dtype=np.float32)
    hp.write_map(folder / "mask.fits", mask, dtype=np.uint8)


def measure(folder):
    start = time.perf_counter()
    options = {"mask": folder / "mask.fits", "noise_std": NOISE_STD, "fwhm_arcmin": FWHM_ARCMIN}
    result = sampled(almanac.Model(almanac.Map.read(folder / "sky.fits", **options), lmax=LMAX), STEPS, 2, tune=0)
    set_up, each = time.perf_counter() - start - result.seconds, result.seconds / result.evaluations
    print(f"Set-up takes {set_up / 60:.1f} minutes, and {STEPS} steps {result.seconds / 60:.1f} minutes.")
    print(f"A step is {result.evaluations / STEPS:.2f} applications of H, at {each:.3f} s each.")
    print(f"The peak is {peak_bytes() / 1e9:.2f} GB.")
    for name, cost in COSTS.items():
        hours = (set_up + WARM_UP * result.seconds / STEPS + 400 * cost * each) / 3600
        print(f"Estimate: {hours:.2f} hours to an ESS of 400 for {name}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        apart(write_sky, Path(scratch))
        apart(measure, Path(scratch))
