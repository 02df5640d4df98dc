"""A whole step of the default sampler, with all its records, beside ducc0's bare pair of transforms.

Each side is averaged over stretches of about the same length, taken in turn. The median of the rounds' ratios counts.
Name cases on the command line, as nside:lmax:spin:maps, to time only those.
"""

import sys
import time

import numpy as np

from peer import describe_machine, ducc_pair, random_alm
from workload import sampled, white_model

STRIDE, ROUNDS = 13, 5  # so many steps have one update of the deviation maps, and two kicks
CASES = "512:1024:0:1", "512:1024:2:5"


def one_round(model, pair):
    # Small models take more, or their first steps' page faults would count.
    draws = STRIDE * max(1, 6 * 1024**2 // (model.lmax**2 * len(model.components)))
    one, two = (sampled(model, draws, threads) for threads in (1, 2))
    start, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < one.seconds:
        pair()
        calls += 1
    ours, theirs = one.seconds / one.evaluations, elapsed / calls
    return 1e3 * ours, 1e3 * theirs, theirs / ours, ours * two.evaluations / two.seconds


describe_machine()
print("| nside | lmax | maps | ms for each H | ducc0, ms | ratio | two threads |")
for case in sys.argv[1:] or CASES:
    nside, lmax, spin, fields = map(int, case.split(":"))
    model, pair = white_model(nside, spin, fields, lmax), ducc_pair(random_alm(lmax, spin, fields), nside, lmax, spin)
    rounds = [one_round(model, pair) for _ in range(ROUNDS if nside < 2048 else 3)]
    cells = "{:.1f} | {:.1f} | {:.2f} | {:.2f}".format(*np.median(rounds, axis=0))
    print(f"| {nside} | {lmax} | {fields} spin-{spin} | {cells} |")
