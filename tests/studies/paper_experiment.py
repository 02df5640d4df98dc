"""The experiment of Sellentin et al. (2023): nside 512, lmax 1024, a CAMB sky, a WMAP-like cut and two chains.

Name runs on the command line to make only those. The figures go to docs/figures.
"""

import sys
import time
from pathlib import Path

import camb
import numpy as np

import almanac
from almanac import plot
from benchmarks.workload import peak_bytes

NSIDE, LMAX = 512, 1024
NOISE_STD = 2  # µK a pixel
RUNS = {"polarisation": ("EB", 1000), "temperature": ("T", 2200)}  # components and draws
RANGES = [(2, 29), (30, 99), (100, 299), (300, 699), (700, 1024), (2, 1024)]
FIGURES = Path(__file__).parents[2] / "docs" / "figures"


def camb_spectra():
    parameters = camb.set_params(H0=67.36, ombh2=0.02237, omch2=0.12, tau=0.054, As=2.1e-9, ns=0.965, lmax=LMAX + 500)
    total = camb.get_results(parameters).get_cmb_power_spectra(CMB_unit="muK", raw_cl=True)["total"]
    return {(name, name): total[:, i] for i, name in enumerate("TEB")}


def report(result, spectra):
    checks = result.diagnostics()
    print(checks)
    print("ESS of the followed map modes:", [round(ess) for _, ess in checks.map_modes.values()])
    print(f"Hanson's statistic: {np.mean(abs(checks.hanson - 1) < 0.2):.1%} of dimensions within 0.8 to 1.2")
    print("| spectrum | l | median ESS | least ESS | largest R-hat | in 68% | in 95% |")
    for pair, draws in result.cl.items():
        ess, r_hat = np.minimum(checks.ess_bulk[pair], checks.ess_folded[pair]), checks.r_hat[pair]
        offset = abs((draws < spectra[pair][result.ell]).mean(axis=(0, 1)) - 0.5)
        for first, last in RANGES:
            at = (first <= result.ell) & (result.ell <= last)
            mixing = f"{np.median(ess[at]):.0f} | {ess[at].min():.0f} | {r_hat[at].max():.3f}"
            coverage = f"{np.mean(offset[at] < 0.3413):.0%} | {np.mean(offset[at] < 0.4772):.0%}"
            print(f"| {''.join(pair)} | {first}–{last} | {mixing} | {coverage} |")
    if "B" in result.components:
        e, b = (result.cl[name, name].reshape(-1, len(result.ell)) for name in "EB")
        r = np.array([np.corrcoef(x, y)[0, 1] for x, y in zip(e.T, b.T, strict=True)])
        print(f"EE-BB correlation: mean {r.mean():.4f}, rms {r.std():.4f}, largest {abs(r).max():.3f}")


FIGURES.mkdir(exist_ok=True)
for name in sys.argv[1:] or RUNS:
    components, draws = RUNS[name]
    spectra = {pair: cl for pair, cl in camb_spectra().items() if pair[0] in components}
    mask = almanac.toy.galactic_cut(NSIDE)
    sky = almanac.simulate(spectra, NSIDE, noise_std=NOISE_STD, mask=mask, seed=1)
    start = time.perf_counter()
    result = almanac.sample(almanac.Model(sky.maps, cross="parity"), draws=draws, chains=2, threads=2, seed=1)
    result.diagnostics()
    print(f"\n{name}: {(time.perf_counter() - start) / 60:.1f} minutes in all", result, sep="\n")
    print(f"The peak so far is {peak_bytes() / 1e9:.2f} GB")
    report(result, spectra)
    figures = {
        "convergence": plot.convergence(result),
        "spectra": plot.spectra(result, spectra, log=name == "polarisation"),
    }
    if name == "polarisation":
        figures |= {"maps": plot.maps(result, ["Q", "B"]), "correlation": plot.eb_correlation(result)}
    for kind, figure in figures.items():
        figure.savefig(FIGURES / f"{name}-{kind}.png", dpi=90)
