"""The Python layer at large sizes, each beside a plain way to do the same or less."""

import time

import arviz
import healpy as hp
import numpy as np
from scipy.signal import lfilter

import almanac
from almanac._results.convergence import convergence
from helpers import amplitude_tilt
from helpers.support import run


def timed(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


rng = np.random.default_rng(0)
ra, dec, e1, e2, weights = rng.random((5, 10_000_000)) * [[360], [90], [1], [1], [1]]
shear = timed(almanac.shear_map, ra, dec, e1, e2, nside=512, signs=(1, 1), weights=weights)
print(f"Ten million rows: shear_map {shear:.1f} s")
print(f"  density_map {timed(almanac.density_map, ra, dec, np.ones(12 * 512**2)):.1f} s")
print(f"  with weights {timed(almanac.density_map, ra, dec, np.ones(12 * 512**2), weights=weights):.1f} s")
print(f"  healpy.ang2pix alone {timed(hp.ang2pix, 512, ra, dec, lonlat=True):.1f} s")

chains = [lfilter([1], [1, -0.5], rng.standard_normal((1000, 50_000)), axis=0) for _ in range(4)]
few = arviz.convert_to_dataset(np.array([chain[:, :250] for chain in chains]))
theirs = 200 * (timed(arviz.rhat, few) + 2 * timed(arviz.ess, few) + timed(arviz.ess, few, method="tail"))
print(f"R-hat and three ESS for 50,000 parameters of 4 × 1000 draws: {timed(convergence, chains):.1f} s")
print(f"  ArviZ, scaled from 250 parameters: {theirs:.0f} s")

case = amplitude_tilt.make("T", 64, seed=0)
result, theory = run(case.model, draws=3000), case.theory(0, 0)
print(f"Likelihood of {len(result.ell)} bands: {timed(almanac.Likelihood, result):.1f} s to build")
like = almanac.Likelihood(result)
print(f"  {1e3 * np.median([timed(like, theory) for _ in range(200)]):.2f} ms a call")
