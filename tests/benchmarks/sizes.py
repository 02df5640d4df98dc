"""One chain on a full sky, on two threads: its set-up, its steps and its memory, each case in a process of its own.

Name cases on the command line, as nside:spin:maps, to measure only those.
"""

import sys
import time

from almanac._core.memory import run_need
from workload import apart, peak_bytes, sampled, white_model

CASES = "512:0:1", "256:2:1", "512:2:1", "1024:2:1", "512:2:5", "512:2:10"
DRAWS = 13  # so many steps have two kicks, and their share of the deviation maps


def measure(nside, spin, fields):
    """Set-up is all the time outside the steps. The peak is of the whole process, with Python and the input maps."""
    model, start = white_model(nside, spin, fields), time.perf_counter()
    result = sampled(model, DRAWS, threads=2, tune=0)
    set_up, application = time.perf_counter() - start - result.seconds, result.seconds / result.evaluations
    memory = f"{peak_bytes() / 1e9:.2f} | {run_need(model._record).total(1) / 1e9:.2f}"
    print(f"| {fields} spin-{spin} | {nside} | {model.lmax} | {set_up:.0f} | {application:.2g} | {memory} |")


if __name__ == "__main__":
    print("| maps | nside | lmax | set-up, s | an application of H, s | peak, GB | the summary's estimate, GB |")
    for case in sys.argv[1:] or CASES:
        apart(measure, *map(int, case.split(":")))
