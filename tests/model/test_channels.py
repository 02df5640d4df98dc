"""Maps of one name must be of one sky, and maps with a free cross-spectrum must share some."""

import healpy as hp
import numpy as np
import pytest

import almanac
from almanac import toy
from helpers.outside_skies import gaussian_alm, synthesis
from helpers.support import power_law, unit_noise

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")


def channels(spin, signal, seed, *, correlation=1.0, gain=1.0, alike=False, names=(None, None)):
    """Unless they are alike, they differ in nside, beam, mask, templates and isotropic noise."""
    rng, cl, maps = np.random.default_rng(seed), power_law(96, signal / 9), []
    first, other = ([gaussian_alm(cl, rng) for _ in range(1 + spin // 2)] for _ in range(2))
    second = gain * (correlation * np.array(first) + np.sqrt(1 - correlation**2) * np.array(other))
    for alms, differs, name in zip((first, second), (False, not alike), names, strict=True):
        nside, beam = (24, hp.gauss_beam(0.1, 96)) if differs else (16, hp.gauss_beam(0.15, 96))
        noise_cl = power_law(96, 0.2) * differs
        data = synthesis([hp.almxfl(alm, beam) + gaussian_alm(noise_cl, rng) for alm in alms], nside)
        templates = rng.standard_normal((int(differs), *data.shape))
        data += unit_noise(nside) * rng.standard_normal(data.shape) + 1e3 * templates.sum(axis=0)
        options = {"mask": toy.galactic_cut(nside, 0.5 if differs else 0.7), "templates": templates, "name": name}
        maps.append(almanac.Map(data, noise_std=unit_noise(nside), beam=beam, noise_cl=noise_cl, **options))
    return maps


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize("signal", [1e-3, 1, 1e6])
def test_true_channels_pass(spin, signal):
    for seed in range(6):
        assert len(almanac.Model(channels(spin, signal, seed, alike=seed < 2)).components) == 1 + spin // 2


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize(
    ("signal", "options"),
    [
        (3, {"correlation": 0.25, "alike": True}),
        (30, {"correlation": 0.9, "gain": 0.7, "alike": True}),
        (30, {"correlation": 0.3}),
    ],
)
def test_different_fields_are_reported_and_names_mend_it(spin, signal, options):
    with pytest.warns(almanac.AlmanacWarning, match="channels of one sky.*disagree.*name="):
        almanac.Model(channels(spin, signal, 0, **options))
    almanac.Model(channels(spin, signal, 0, names="ab", **options))


def test_maps_that_share_no_sky_are_told_so_before_sampling():
    height, data = hp.pix2vec(8, np.arange(768))[2], np.random.default_rng(0).standard_normal(768)
    maps = [
        almanac.Map(data, noise_std=1, mask=side * height > 0.1, name=n) for n, side in zip("ab", (1, -1), strict=True)
    ]
    with pytest.raises(almanac.AlmanacWarning, match=r"a and b share no sky.*cross='none'"):
        almanac.sample(almanac.Model(maps, bands=5), draws=10**6, chains=1)
    assert almanac.sample(almanac.Model(maps, bands=5, cross="none"), draws=4000, seed=1, progress=False).finished
