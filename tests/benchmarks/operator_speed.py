"""The fused operator beside ducc0's synthesis and adjoint: one thread each, on a full sky.

Name sizes on the command line, as nside:lmax, to time only those.
"""

import sys
from functools import partial

import numpy as np

from almanac import sht
from peer import best_times, describe_machine, ducc_pair, random_alm

SIZES = "512:1024", "1024:2048", "2048:2048"


def cells(nside, lmax, spin):
    alm, weights = random_alm(lmax, spin, 1), np.random.default_rng(1).random(12 * nside**2)
    operators = [sht.WeightedOperator(weights, lmax, spin, 1, precision) for precision in ("double", "single")]
    calls = [partial(operator, alm, out=np.zeros_like(alm)) for operator in operators]
    *ours, theirs = best_times(*calls, ducc_pair(alm, nside, lmax, spin), seconds=5, rounds=5)
    return " ".join(f"{theirs / own:.2f} ({1e3 * own:.0f} ms) |" for own in ours)


describe_machine()
print("| nside | lmax | spin 0, double | single | spin 2, double | single |\n| --- | --- | --- | --- | --- | --- |")
for size in sys.argv[1:] or SIZES:
    nside, lmax = map(int, size.split(":"))
    print(f"| {nside} | {lmax} |", *(cells(nside, lmax, spin) for spin in (0, 2)))
