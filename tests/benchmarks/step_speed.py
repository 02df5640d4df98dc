"""A whole step of the default sampler, with all its records, beside ducc0's bare pair of transforms."""

from peer import best_times, describe_machine, ducc_pair, random_alm
from workload import sampled, white_model

DRAWS = 26  # two updates of the deviation maps, and four kicks


def per_application(model, threads):
    result = sampled(model, DRAWS, threads, tune=6)
    return result.seconds / result.evaluations


describe_machine()
print("| nside | maps | ms for each H | ducc0, ms | ratio | two threads |\n| --- | --- | --- | --- | --- | --- |")
for nside in 256, 512:
    for fields, spin in (1, 0), (1, 2), (3, 2):
        model = white_model(nside, spin, fields)
        pair = ducc_pair(random_alm(2 * nside, spin, fields), nside, 2 * nside, spin)
        rounds = [
            (per_application(model, 1), per_application(model, 2), *best_times(pair, seconds=1)) for _ in range(3)
        ]
        one, two, theirs = map(min, zip(*rounds, strict=True))
        print(
            f"| {nside} | {fields} spin-{spin} | {1e3 * one:.1f} | {1e3 * theirs:.1f} |",
            f"{theirs / one:.2f} | {one / two:.2f} |",
        )
