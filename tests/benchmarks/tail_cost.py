"""Seconds for an effective sample of the median band, with the tail over without, on skies averaged into pixels."""

import warnings

import numpy as np

import almanac
from helpers.outside_skies import averaged_sky
from helpers.support import power_law, run

NSIDE = 64
warnings.simplefilter("ignore", almanac.AlmanacWarning)


def cost(observed, lmax, tail):
    model = almanac.Model(observed, lmax=lmax, bands=lmax // 8, cross="none", tail=tail)
    result = run(model, draws=1000, tune=300, chains=2, threads=2)
    checks, pair = result.diagnostics(), model.spectra[0]
    return result.seconds / np.median(np.minimum(checks.ess_bulk[pair], checks.ess_folded[pair])), model._record.reach


print("| spin | lmax | S/N at lmax | the tail's reach | ratio |")
for spin, signal in (0, 1), (0, 10), (2, 3):
    for lmax in 3 * NSIDE // 2, NSIDE // 2:
        observed, _ = averaged_sky(NSIDE, spin, power_law(8 * NSIDE, signal * (8 * NSIDE / lmax) ** -1.2, -1.2), 0)
        (with_tail, reach), (without, _) = (cost(observed, lmax, tail) for tail in (True, False))
        print(f"| {spin} | {lmax} | {signal} | {reach} | {with_tail / without:.1f} |")
