"""The peak of a whole process that reads the simulated survey and runs one chain on two threads.

Ten bins are the two halves of each of its five. Name cases on the command line, as bins:lmax, to measure only those.
"""

import sys
from dataclasses import asdict

import almanac
from almanac._core.memory import run_need
from studies import survey_sky
from studies.survey_theory import SOURCES
from workload import apart, peak_bytes, sampled


def measure(bins, lmax):
    maps = survey_sky.shear_maps(lmax, bins // len(SOURCES))
    model = almanac.Model(maps, bands=survey_sky.edges(lmax), cross="parity")
    result = sampled(model, draws=14, threads=2, tune=20)
    estimate = run_need(model._record, asdict(result._record.settings)).total(1)
    print(
        f"| {bins} | {lmax} | {model._record.reach} | {peak_bytes() / 1e9:.2f} | {estimate / 1e9:.2f} "
        f"| {result.seconds / result.evaluations:.2f} |"
    )
    assert result._record.chains[0].state["band_move"][3:].any(), "the band move never ran, so its vectors are missing"


if __name__ == "__main__":
    apart(survey_sky.catalogues)
    print("| bins | lmax | reach | peak, GB | estimate, GB | seconds for each H |")
    for case in sys.argv[1:] or ("5:1500", "10:1024"):
        apart(measure, *map(int, case.split(":")))
