"""The two routes at nside 128, where there is no dense answer."""

import numpy as np

import almanac
from helpers import amplitude_tilt
from helpers.support import run

case = amplitude_tilt.make("T", 128, seed=0)
direct = almanac.sample_parameters(
    case.model, case.theory, case.priors, draws=5000, chains=2, seed=1, progress=False
).table()
fitted = case.moments(almanac.Likelihood(run(case.model, draws=15_000, chains=2)))
offsets, widths = amplitude_tilt.misfit(fitted, (direct["mean"], direct["std"]))
print(direct)
print(f"Likelihood is off by {offsets.round(3)} σ, and its widths by {widths.round(3)}")
print(f"The direct route's own Monte Carlo error is at most {(direct['ess'] ** -0.5).round(3)} σ")
assert np.abs(offsets).max() < 0.1 + 2 * direct["ess"].min() ** -0.5
assert np.abs(widths).max() < 0.1
