"""The references are themselves checked, against scipy."""

import numpy as np
from scipy import stats

from helpers import dense
from helpers.support import power_law, small_model


def test_inverse_wishart_matches_scipy():
    scale, rng = np.array([[2, 0.9], [0.9, 1]]), np.random.default_rng(0)
    ours = np.array([dense._inverse_wishart(scale, 4.5, rng) for _ in range(4000)])
    theirs = stats.invwishart(4.5, scale).rvs(4000, random_state=rng)
    assert stats.ks_2samp(ours, theirs).pvalue.min() > 1e-3


def test_likelihood_is_the_density_of_the_pixels():
    model = small_model(nside=2, spin=2, bands=[2, 5])
    (observed,), reference = model.maps, dense.Dense(model)
    kept, differences = np.tile(observed.mask, 2), []
    for level in 0.3, 2:
        theory = {("E", "E"): power_law(4, level), ("B", "B"): power_law(4, 1), ("E", "B"): power_law(4, 0.2)}
        y = {name: dense.harmonics(2, 4, name)[kept] for name in "EB"}
        signal = sum(y[a] * theory.get((a, b), theory["E", "B"])[reference.ell] @ y[b].T for a in y for b in y)
        pixels = stats.multivariate_normal(cov=signal + np.diag(1 / np.tile(observed.inv_var, 2)[kept]))
        differences.append(pixels.logpdf(observed.data.ravel()[kept]) - reference.log_likelihood(theory))
    assert np.ptp(differences) < 1e-9
