"""What the five shear bins of the simulated survey cost. At lmax 1500 the chain is just long enough to time its steps.

Name parts on the command line, as band_powers:lmax or posterior:lmax, to run only those. `many_cores` times the band
powers at lmax 1500.
"""

import sys
import time

import almanac
from studies import survey_sky
from studies.survey_study import report_sampler
from studies.survey_theory import GUESS, theory
from workload import apart, peak_bytes

LENGTHS = {512: {"draws": 1000, "chains": 2}, 1500: {"draws": 20, "chains": 1, "tune": 60}}


def model_of_shear(lmax, **options):
    start, maps = time.perf_counter(), survey_sky.shear_maps(lmax)
    print(f"Catalogues at lmax {lmax}: {time.perf_counter() - start:.0f} s")
    return almanac.Model(maps, bands=survey_sky.edges(lmax), band_shape=theory(**GUESS), **options)


def band_powers(lmax):
    print(almanac.estimate(model_of_shear(lmax), theory(**GUESS), seed=1, progress=False))
    print(f"The peak is {peak_bytes() / 1e9:.1f} GB")


def posterior(lmax):
    model, start = model_of_shear(lmax, cross="parity"), time.perf_counter()
    result = almanac.sample(model, seed=1, progress=False, **LENGTHS[lmax])
    print(f"The run takes {(time.perf_counter() - start) / 60:.1f} minutes", result.diagnostics(), sep="\n")
    report_sampler(result)
    print(f"The peak is {peak_bytes() / 1e9:.1f} GB")


if __name__ == "__main__":
    apart(survey_sky.catalogues)
    for part in sys.argv[1:] or ("band_powers:512", "posterior:512", "posterior:1500"):
        name, lmax = part.split(":")
        apart(globals()[name], int(lmax))
