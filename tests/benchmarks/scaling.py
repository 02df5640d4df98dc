"""The paper's benchmark of two spin-2 bins, and an estimate for a survey the size of Euclid. Two threads."""

import numpy as np

from workload import costs


def row(nside, fields, draws):
    measured = costs(nside, 2, fields, draws, threads=2)
    print(f"| {fields} | {nside} | {2 * nside} | {measured['application']:.3g} | {measured['peak'] / 1e9:.2f} |")
    return measured


if __name__ == "__main__":
    print("| spin-2 maps | nside | lmax | seconds for each H | peak, GB |\n| --- | --- | --- | --- | --- |")
    sides = np.array([64, 128, 256, 512, 1024])
    times = [row(int(nside), 2, 13 * max(256 // int(nside), 1) ** 2)["application"] for nside in sides]
    exponents = [np.polyfit(np.log(sides[first:]), np.log(times[first:]), 1)[0] for first in (0, -2)]
    one, ten, large = row(512, 1, 6), row(512, 10, 6), row(2048, 1, 6)
    print("Time grows as lmax^{:.2f} overall, and as lmax^{:.2f} over the last doubling".format(*exponents))
    growth = 5000 / 4096
    step = large["step"] * growth**3 * ten["step"] / one["step"]
    memory = large["peak"] * growth**2 * ten["peak"] / one["peak"]
    print(f"Estimate for ten bins at lmax 5000: {step:.0f} s a step on two threads, and {memory / 1e9:.0f} GB a chain")
