"""Calls of the theory for an effective sample of the slowest of 2, 5 and 12 parameters, warm-up included.

The sky is three bins of shear on the KiDS footprint. The arguments are the route, "direct" or "bands", then the number
of parameters, and for the first its draws. With none, it runs them all.
"""

import sys
import time
import warnings
from itertools import count

import numpy as np
from scipy import stats

import almanac
from helpers import surveys
from helpers.tomography import estimate

warnings.simplefilter("ignore", almanac.AlmanacWarning)
MODEL, SPECTRA = surveys.small_survey("kids-3", nside=32)
LN_ELL = np.log(np.maximum(np.arange(MODEL.lmax + 1), 2) / 45)
PRIORS = {"ln_a": stats.uniform(-2, 4), "tilt": stats.uniform(-2, 4), "alignment": stats.uniform(-3, 6)}
PRIORS |= {"feedback": stats.uniform(-1, 2), "growth": stats.norm(0, 1), "evolution": stats.uniform(-2, 4)}
PRIORS |= {f"{name}{i}": stats.norm(0, width) for name, width in (("m", 0.02), ("shift", 0.05)) for i in (1, 2, 3)}


def theory(ln_a, tilt, alignment=0.0, feedback=0.0, growth=0.0, evolution=0.0, **by_bin):
    """Made up, with the degeneracies of cosmic shear: most of its parameters change each bin's amplitude."""
    factors = {}
    for i, depth in (1, 0.4), (2, 0.7), (3, 1.0):
        own = 1 + by_bin.get(f"m{i}", 0) - 0.1 * alignment * (depth / 0.7) ** (evolution - 1)
        own *= (1 + by_bin.get(f"shift{i}", 0)) ** (1 - 0.2 * LN_ELL) * depth ** (0.3 * growth)
        factors[f"z{i}_E"] = own * np.exp((ln_a + tilt * LN_ELL + 0.3 * feedback * np.exp(LN_ELL) / depth) / 2)
    return {(a, b): cl * factors[a] * factors[b] for (a, b), cl in SPECTRA.items()}


def direct(counted, priors, draws=3000):
    options = {"draws": draws, "chains": 1, "threads": 1, "seed": 1, "progress": False}
    table = almanac.sample_parameters(MODEL, counted, priors, **options).table()
    return table["ess"].min(), table["mean"], table["std"]


def bands(counted, priors):
    import nautilus

    model = almanac.Model(MODEL.maps, bands=[2, 41, 49, 57, 65], band_shape=SPECTRA, cross="parity")
    like, prior = almanac.Likelihood(estimate(model, SPECTRA, threads=1).select(list(SPECTRA))), nautilus.Prior()
    for name, distribution in priors.items():
        prior.add_parameter(name, distribution)
    sampler = nautilus.Sampler(prior, lambda point: like(counted(**point)), n_live=500, n_networks=1, seed=1)
    sampler.run(n_eff=2000, discard_exploration=True)
    points, log_weights, _ = sampler.posterior()
    mean = np.average(points, axis=0, weights=np.exp(log_weights))
    return sampler.n_eff, mean, np.sqrt(np.average((points - mean) ** 2, axis=0, weights=np.exp(log_weights)))


def measure(route, size, *options):
    calls, start = count(), time.perf_counter()
    ess, means, errors = route(
        lambda **point: (next(calls), theory(**point))[1], dict(list(PRIORS.items())[:size]), *options
    )
    calls, seconds = next(calls), time.perf_counter() - start
    print(f"| {route.__name__} | {size} | {calls:,} | {ess:.0f} | {calls / ess:.1f} | {seconds / ess:.2f} |")
    print("   ", *(f"{mean:.3f}±{error:.3f}" for mean, error in zip(means, errors, strict=True)), flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        measure({"direct": direct, "bands": bands}[sys.argv[1]], *map(int, sys.argv[2:]))
    else:
        print("| route | parameters | calls | ESS | calls for each | seconds for each |")
        for size in 2, 5, 12:
            measure(direct, size)
            measure(bands, size)
