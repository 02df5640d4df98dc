"""Peak memory of one chain on a deep temperature sky, with the multilevel move and without."""

from dataclasses import asdict

import deep_skies
from almanac._base.facade import record_of
from almanac._core.memory import run_need
from almanac._run import launch
from helpers.support import run
from workload import apart, peak_bytes

NSIDE = 512


def peak(move):
    model = deep_skies.make("paper", NSIDE)
    if not move:
        launch.tuning_of = lambda *_: None
    result = run(model, draws=14, tune=0, chains=1, threads=2)
    estimate = run_need(record_of(model), asdict(record_of(result).settings)).total(1)
    return peak_bytes(), estimate


if __name__ == "__main__":
    print("| move | peak, GB | the core's estimate, GB |")
    for move in False, True:
        print(f"| {move} |", *(f"{size / 1e9:.2f} |" for size in apart(peak, move)))
