"""A whole step of the default sampler, with all its records, beside ducc0's bare pair of transforms.

Each side is averaged over stretches of about the same length, taken in turn, and its best stretch counts.
"""

import time

from peer import describe_machine, ducc_pair, random_alm
from workload import sampled, white_model

DRAWS, ROUNDS = 13, 3  # one update of the deviation maps, and two kicks


def one_round(model, pair):
    one, two = (sampled(model, DRAWS, threads) for threads in (1, 2))
    start, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < one.seconds:
        pair()
        calls += 1
    return one.seconds / one.evaluations, two.seconds / two.evaluations, elapsed / calls


describe_machine()
print("| nside | maps | ms for each H | ducc0, ms | ratio | two threads |\n| --- | --- | --- | --- | --- | --- |")
for nside in 256, 512:
    for fields, spin in (1, 0), (1, 2), (3, 2):
        model = white_model(nside, spin, fields)
        pair = ducc_pair(random_alm(2 * nside, spin, fields), nside, 2 * nside, spin)
        one, two, theirs = map(min, zip(*(one_round(model, pair) for _ in range(ROUNDS)), strict=True))
        cells = f"{1e3 * one:.1f} | {1e3 * theirs:.1f} | {theirs / one:.2f} | {one / two:.2f}"
        print(f"| {nside} | {fields} spin-{spin} | {cells} |")
