import arviz
import numpy as np
import pytest

import almanac
from helpers.marks import study
from helpers.support import run


@pytest.fixture(scope="module")
def wmap(real_data):
    sky = almanac.Map.read(
        real_data / "wmap_w_iqu_n32.fits", scale=1e3, mask=real_data / "wmap_mask_n32.fits", noise_std=30, pixwin=True
    )
    ell, *percentiles = np.loadtxt(real_data / "wmap_w_posterior.txt").T
    return almanac.Model(sky, lmax=80), np.array(percentiles) * 2 * np.pi / (ell * (ell + 1))


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "draws", "inflation", "most_error"), [("overrelax", 4500, 2, 0.035), study("hmc", 4500, 1.2, 0.12)]
)
def test_percentiles_match_the_reference(wmap, method, draws, inflation, most_error):
    model, reference = wmap
    result = run(model, method=method, draws=draws)
    scores = []
    for level, row in zip((0.16, 0.5, 0.84), reference, strict=True):
        for band, value in zip(np.moveaxis(result.cl["T", "T"], 2, 0), row, strict=True):
            below = (band < value).astype(float)
            # The reference is 6000 over-relaxed draws, with three times the variance of our first run.
            error = inflation * np.sqrt(level * (1 - level) / float(arviz.ess(below, method="mean")))
            assert error < most_error
            scores.append((below.mean() - level) / error)
    assert np.abs(scores).max() < 4.5
    assert np.mean(np.square(scores)) < 1.5
    if method == "overrelax":
        assert result.diagnostics().ok
