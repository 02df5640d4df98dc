"""Simulated skies."""

import healpy as hp
import numpy as np
import pytest

import almanac
from almanac import toy


def test_skies_have_the_given_spectra_beam_and_noise():
    spectra, mask = toy.cmb_spectra(128), toy.galactic_cut(64)
    options = {"noise_std": {"T": 5, "P": 0.1}, "mask": {"P": mask}, "fwhm_arcmin": 90, "seed": 1}
    sky = almanac.simulate(spectra, 64, **options)
    modes = 2 * np.arange(2, 129) + 1
    for (a, b), cl in spectra.items():
        variance = (spectra[a, a] * spectra[b, b] + cl**2)[2:] / modes
        scores = (hp.alm2cl(sky.alm[a], sky.alm[b]) - cl)[2:] / np.sqrt(variance)
        assert abs(scores.mean()) < 4 / np.sqrt(127)
        assert 0.75 < scores.std() < 1.25
    smooth = hp.alm2map(hp.smoothalm([sky.alm[name].copy() for name in "TEB"], np.radians(1.5)), 64)
    assert np.std(sky.maps[0].data - smooth[0]) == pytest.approx(5, rel=0.02)
    assert np.std((sky.maps[1].data - smooth[1:])[:, mask]) == pytest.approx(0.1, rel=0.02)
    np.testing.assert_allclose(
        [sky.truth[name] for name in "TQU"], hp.alm2map([sky.alm[n] for n in "TEB"], 64), atol=1e-9
    )
    assert np.array_equal(almanac.simulate(spectra, 64, **options).maps[1].data, sky.maps[1].data)
    assert mask.mean() == pytest.approx(0.75, abs=0.001)


def test_impossible_spectra():
    with pytest.raises(ValueError, match="positive semi-definite at l = 2"):
        almanac.simulate({("a", "a"): np.ones(9), ("b", "b"): np.ones(9), ("a", "b"): np.full(9, 2)}, 4, noise_std=1)
