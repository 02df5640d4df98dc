"""The fused operator beside ducc0's synthesis and adjoint: one thread each, full sky, lmax = 2·nside."""

import sys
from functools import partial

import numpy as np

from almanac import sht
from peer import best_times, describe_machine, ducc_pair, random_alm

describe_machine()
print("| nside | maps | Almanac, ms | ducc0, ms | ratio |\n| --- | --- | --- | --- | --- |")
for nside in map(int, sys.argv[1:] or (128, 256, 512, 1024)):
    for fields, spin in (1, 0), (1, 2), (5, 2):
        alm = random_alm(2 * nside, spin, fields)
        operator = sht.WeightedOperator(np.random.default_rng(1).random(12 * nside**2), 2 * nside, spin, threads=1)
        ours, theirs = best_times(
            partial(operator, alm, out=np.zeros_like(alm)), ducc_pair(alm, nside, 2 * nside, spin)
        )
        print(f"| {nside} | {fields} spin-{spin} | {1e3 * ours:.1f} | {1e3 * theirs:.1f} | {theirs / ours:.2f} |")
