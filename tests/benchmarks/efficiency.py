"""Applications of H, and milliseconds on one core, for each effective sample. ESS is the smaller of bulk and folded.

Name tables on the command line to make only those: overrelax, hmc, deep, deep512, polarisation, surveys, wide.
"""

import sys
from itertools import product

import numpy as np

import almanac
import deep_skies
import skies
from almanac._base.facade import record_of
from almanac._results.convergence import convergence
from helpers import surveys, wide_survey
from helpers.support import power_law, run, unit_noise


def costs(model, **options):
    """Of each band and of each followed map mode, and the result."""
    result = run(model, **{"chains": 2, "threads": 2, **options})
    measured = (convergence(record_of(result).views(table)) for table in ("cl", "probes"))
    return *(result.evaluations / np.minimum(m.ess_bulk, m.ess_folded) for m in measured), result


def milliseconds(cost, result):
    return f"{2e3 * result.seconds / result.evaluations * cost:.3g}"


def ordinary(method):
    print(f"| sky | nside | {method}: median band | 95th percentile | ms |")
    extra = [("noisy", 32), ("noisy", 256)] if method == "overrelax" else []
    for name, nside in [(name, 64) for name in skies.NAMES] + extra:
        bands, _, result = costs(skies.make(name, nside), method=method, draws=1000 if nside > 64 else 4000)
        median, tail = np.percentile(bands, [50, 95])
        bound = "> " if result.evaluations / median < 30 else ""  # the chain is too short to measure its own ESS
        print(f"| {name} | {nside} | {bound}{median:.3g} | {tail:.3g} | {bound}{milliseconds(median, result)} |")


def deep(nside, draws):
    print("| sky | nside | median band | below l = 30 | slowest map mode | warm-up | ms for the median band |")
    for name in deep_skies.NAMES:
        if name == "smica" and not (nside == 128 and deep_skies.DATA.exists()):
            continue
        bands, modes, result = costs(deep_skies.make(name, nside), draws=draws)
        cells = f"{np.median(bands):.3g} | {np.median(bands[:, result.ell < 30]):.3g} | {modes.max():.3g}"
        print(f"| {name} | {nside} | {cells} | {result.tune} | {milliseconds(np.median(bands), result)} |")


def polarisation(nside=32):
    print("| E and B at lmax | median band | 95th percentile | map modes | warm-up |")
    for e, b in (1e3, 10), (1e4, 1):
        spectra = {("E", "E"): power_law(2 * nside, e, -1.5), ("B", "B"): power_law(2 * nside, b, -1)}
        sky = almanac.simulate(
            spectra, nside, noise_std=unit_noise(nside), mask=almanac.toy.galactic_cut(nside), seed=1
        )
        bands, modes, result = costs(almanac.Model(sky.maps, cross="parity"), draws=15_000)
        median, tail = np.percentile(bands, [50, 95])
        print(f"| {e:g}, {b:g} | {median:.3g} | {tail:.3g} | {modes.round()} | {result.tune} |")


def small_surveys(names=surveys.SKIES, draws=700):
    print("| sky | band shape | median band | 95th percentile | ms for the median band |")
    for name, shape in product(names, ("flat", "dl")):
        bands, _, result = costs(surveys.small_survey(name, shape)[0], draws=draws)
        median, tail = np.percentile(bands, [50, 95])
        print(f"| {name} | {shape} | {median:.3g} | {tail:.3g} | {milliseconds(median, result)} |")


def wide(draws=800):
    bands, _, result = costs(wide_survey.wide_model()[0], draws=draws)
    print("| median band | 95th percentile | slowest | ms for the slowest |")
    median, tail, slowest = np.percentile(bands, [50, 95, 100])
    print(f"| {median:.3g} | {tail:.3g} | {slowest:.3g} | {milliseconds(slowest, result)} |")


TABLES = {
    "overrelax": lambda: ordinary("overrelax"),
    "hmc": lambda: ordinary("hmc"),
    "deep": lambda: deep(128, 2000),
    "deep512": lambda: deep(512, 1000),
    "polarisation": polarisation,
    "surveys": small_surveys,
    "wide": wide,
}
if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
