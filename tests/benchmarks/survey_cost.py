"""What the five shear bins of the simulated survey cost. At lmax 1500 the chain is just long enough to measure that.

The arguments are the values of lmax to take.
"""

import sys
import time

import almanac
from studies import survey_sky
from studies.survey_study import report_sampler
from studies.survey_theory import GUESS, theory
from workload import apart, peak_bytes

LENGTHS = {512: {"draws": 1000, "chains": 2}, 1500: {"draws": 120, "chains": 1, "tune": 60}}


def model_of_shear(lmax, **options):
    start, maps = time.perf_counter(), survey_sky.shear_maps(lmax)
    print(f"Catalogues at lmax {lmax}: {time.perf_counter() - start:.0f} s")
    return almanac.Model(maps, bands=survey_sky.edges(lmax), band_shape=theory(**GUESS), **options)


def band_powers(lmax):
    print(almanac.estimate(model_of_shear(lmax), theory(**GUESS), seed=1, progress=False))
    print(f"The peak is {peak_bytes() / 1e9:.1f} GB")


def posterior(lmax):
    report_sampler(almanac.sample(model_of_shear(lmax, cross="parity"), seed=1, progress=False, **LENGTHS[lmax]))
    print(f"The peak is {peak_bytes() / 1e9:.1f} GB")


if __name__ == "__main__":
    apart(survey_sky.catalogues)
    for lmax in map(int, sys.argv[1:] or LENGTHS):
        apart(band_powers, lmax)
        apart(posterior, lmax)
