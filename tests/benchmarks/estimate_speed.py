"""Band powers of shear on the DES footprint at nside 128, beside NaMaster's with its Gaussian covariance.

Both get one thread. Given the argument "estimate", it only times that, as an earlier release can.
"""

import sys
import time
from importlib.util import find_spec

import numpy as np

import almanac
from almanac import sht
from helpers import surveys
from helpers.tomography import estimate

NSIDE, WIDTH = 128, 20


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def operator_seconds(maps):
    operators = [sht.WeightedOperator(observed.inv_var, 2 * NSIDE, spin=2, threads=1) for observed in maps]
    alm = sht.adjoint(maps[0].data, 2 * NSIDE, 2)
    return np.median([timed(lambda: [operator(alm) for operator in operators])[1] for _ in range(15)])


def beside_namaster(bands, seconds, spectra, maps, further):
    from maps_peer import MapsPeer

    peer, theirs = timed(lambda: MapsPeer(maps, bands.band_edges, spectra))
    each = np.median([timed(lambda sky=sky: peer.band_powers(sky))[1] for sky in further])
    print(f"  NaMaster takes {theirs:.1f} s, and we {seconds / theirs:.2f} times that; a further sky, {each:.3f} s")
    for kind in "EB":
        ratios = np.array([peer.errors[pair] / bands.std[pair] for pair in peer.errors if pair[0].endswith(kind)])
        median, lowest = np.median(ratios), np.median(ratios[:, 0])
        print(f"  its {kind}{kind} errors over ours: {median:.2f} in the median, {lowest:.2f} in the lowest band")


def compare(bins, only_estimate):
    maps, spectra = surveys.des_like(NSIDE, bins)
    bands, seconds = timed(lambda: estimate(almanac.Model(maps, bands=WIDTH), spectra, threads=1))
    print(f"{bins} bins: estimate takes {seconds:.1f} s")
    if only_estimate:
        return
    further = [surveys.des_like(NSIDE, bins, seed)[0] for seed in range(1, 6)]
    each = np.median([timed(lambda sky=sky: bands.apply(sky, threads=1))[1] for sky in further])
    print(f"  a further sky takes {each:.3f} s, the time of {each / operator_seconds(maps):.0f} applications of H")
    if find_spec("pymaster"):
        beside_namaster(bands, seconds, spectra, maps, further)
    else:
        print("  NaMaster is not there to compare with: see what .ci/namaster said")


if (surveys.DATA / "des_y1_shear_n32.npz").exists():
    real, theory = surveys.des_y1()
    model = almanac.Model(real, bands=16, tail=True)
    found, times = zip(*(timed(lambda: estimate(model, theory, threads=1)) for _ in range(2)), strict=True)
    print(f"DES Year 1: {min(times):.1f} s; the BB test's probability is {found[0].null_tests['BB'].pte:.2f}")
for count in 2, 4:
    compare(count, "estimate" in sys.argv)
