import healpy as hp
import numpy as np
import pytest

import almanac
from almanac import Map, toy
from helpers.outside_skies import red_noise, splits
from helpers.support import unit_noise

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
NSIDE, NPIX = 32, 12288
DEPTH = toy.galactic_cut(NSIDE, 0.6) * (1 + 0.6 * hp.pix2vec(NSIDE, np.arange(NPIX))[0])
ELL = np.arange(3 * NSIDE)


def measured(spin, noise_cl, seed, shares=(0.5, 0.5)):
    rng = np.random.default_rng(seed)
    sky = 1e4 * rng.standard_normal((2, NPIX) if spin else NPIX)
    mean = Map.from_splits(splits(sky, DEPTH, noise_cl, rng, shares))
    white = np.median(DEPTH[mean.mask] / mean.inv_var[mean.mask]) / unit_noise(NSIDE) ** 2
    return mean, sky, white


@pytest.mark.parametrize(("spin", "shares"), [(0, (0.5, 0.5)), (2, (0.2, 0.8)), (2, (0.5, 0.2, 0.3))])
def test_white_noise_of_a_misstated_level(spin, shares):
    mean, sky, white = measured(spin, 0 * ELL, 0, shares)
    assert mean.noise_cl is None
    assert white == pytest.approx(1, abs=0.06)
    assert np.std(((mean.data - sky) * np.sqrt(mean.inv_var))[..., mean.mask]) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize("noise_cl", [red_noise(NSIDE, 32), 4 * np.exp(-(((ELL - 40) / 14) ** 2))], ids=["red", "bump"])
def test_the_whole_noise_spectrum_is_recovered(spin, noise_cl):
    totals = [white + mean.noise_cl for mean, _, white in (measured(spin, noise_cl, seed) for seed in range(8))]
    ratios = np.add.reduceat((np.array(totals) / (1 + noise_cl))[:, :65], [8, 16, 32, 48], axis=1) / [8, 16, 16, 17]
    error = ratios.std(axis=0, ddof=1) / np.sqrt(len(ratios))
    assert np.all(error < 0.06)
    assert np.all(np.abs(ratios.mean(axis=0) - 1) < 0.03 + 3 * error)


def test_noise_in_e_alone_gets_a_warning():
    rng = np.random.default_rng(0)
    parts = []
    for _ in range(2):
        e = almanac.simulate({("E", "E"): 20 * np.ones(65)}, NSIDE, noise_std=unit_noise(NSIDE), seed=rng.integers(99))
        parts.append(e.maps[0])
    with pytest.warns(almanac.AlmanacWarning, match="unequal in E and B"):
        Map.from_splits(parts)


def test_splits_that_cannot_be_differenced():
    a, b = np.random.default_rng(0).standard_normal((2, 768))
    for parts, message in [
        ([Map(a, noise_std=1)], "two or more"),
        ([Map(a, noise_std=1), Map(a, noise_std=2)], "copies of each other"),
        ([Map(a, noise_std=1), Map(b[:192], noise_std=1)], "differ in nside"),
        ([Map(a, noise_std=1), Map(b, noise_std=1, fwhm_arcmin=60)], "differ in beam"),
        ([Map(a, noise_std=1, mask=a > 0), Map(b, noise_std=1, mask=a < 0)], "no pixel is kept in every split"),
        ([Map(a, noise_std=1), Map(b, noise_std=1, noise_cl=np.ones(9))], "measures itself"),
    ]:
        with pytest.raises(ValueError, match=message):
            Map.from_splits(parts)
