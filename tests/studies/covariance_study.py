"""Errors beyond the Gaussian ones: `almanac.ccl` against pyccl's own integrals, and coverage on lognormal skies.

The arguments name the parts to run, of "pyccl" and "coverage".
"""

import sys
import warnings
from itertools import combinations_with_replacement

import glass
import healpy as hp
import numpy as np

import almanac
from helpers import ccl_cases, surveys
from helpers.outside_skies import synthesis
from helpers.support import unit_noise
from helpers.tomography import estimate

SKIES, NSIDE, LMAX, EDGES, SHIFT = 400, 64, 128, [2, 20, 40, 60, 80, 104, 129], 0.02
ELL = np.arange(3 * NSIDE)
KAPPA = 0.02 * SHIFT**2 * (ELL + 3.0) ** -1.5
TO_SHEAR = np.sqrt((ELL + 2) * np.maximum(ELL - 1, 0) / np.maximum(ELL * (ELL + 1), 1))[: LMAX + 1]
EE = KAPPA[: LMAX + 1] * TO_SHEAR**2
AMPLITUDES = np.linspace(0.6, 1.6, 201)


def against_pyccl():
    """For every pair of the six spectra of shear, galaxies and CMB lensing, in bands 32 wide from l = 64 to 255."""
    disc = hp.pix2vec(128, np.arange(12 * 128**2))[0] > 0.9
    for label, mask in ("A disc", disc), ("KiDS", surveys.footprint("kids", 128)):
        masks = dict.fromkeys(("z", "lens", "kappa"), mask)
        bands = ccl_cases.band_powers(masks, [2, *range(32, 257, 32)])
        # pyccl gives NaN for CMB lensing alone, whose kernel goes beyond its tables.
        pairs = [pair for pair in combinations_with_replacement(bands.cl, 2) if set(np.ravel(pair)) != {"kappa"}]
        ratios = ccl_cases.ratios_to_pyccl(bands, masks, pairs)[..., 2:, 2:]
        for term, own in zip(("super-sample", "connected"), ratios, strict=True):
            print(f"{label}, {term}: ours over pyccl's runs from {own.min():.3f} to {own.max():.3f}", flush=True)
        assert np.abs(ratios - 1).max() < 0.1


def lognormal_shear(field, spectra, mask, rng):
    """Its signal-to-noise at lmax is 3."""
    (kappa,) = glass.generate([field], spectra, 2 * NSIDE, rng=rng)
    e_modes, noise = hp.almxfl(hp.map2alm(kappa, LMAX, iter=1), TO_SHEAR), unit_noise(NSIDE) * np.sqrt(EE[-1] / 3)
    return almanac.Map(rng.normal(synthesis([e_modes, 0 * e_modes], NSIDE), noise), noise_std=noise, mask=mask)


def level_of_truth(bands):
    """The posterior's share below the true amplitude, and its mean and deviation."""
    like = almanac.Likelihood(bands)
    logs = np.array([like({("E", "E"): amplitude * EE}) for amplitude in AMPLITUDES])
    shares = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    mean = shares @ AMPLITUDES
    return np.interp(1, AMPLITUDES, np.cumsum(shares) - shares / 2), mean, np.sqrt(shares @ (AMPLITUDES - mean) ** 2)


def coverage():
    """The added term is a lognormal field's leading one, 4·C_b·C_b′·σ_W²/λ², for its shift λ."""
    field, mask = glass.grf.Lognormal(SHIFT), hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[0] > 0.8
    spectra, streams = glass.solve_gaussian_spectra([field], [KAPPA]), np.random.default_rng(31).spawn(SKIES + 1)
    model = almanac.Model(
        lognormal_shear(field, spectra, mask, streams.pop()), bands=EDGES, band_shape=EE, cross="none"
    )
    gaussian = estimate(model, {("E", "E"): EE}, threads=1).select(("E", "E"))
    variance_of_mean = (2 * ELL + 1) * KAPPA @ hp.anafast(1.0 * mask) / (4 * np.pi * mask.mean()) ** 2
    expected = gaussian.windows["E", "E"] @ EE
    extra, found = 4 * np.outer(expected, expected) * variance_of_mean / SHIFT**2, []
    for rng in streams:
        bands = gaussian.apply(lognormal_shear(field, spectra, mask, rng), threads=1)
        found.append([level_of_truth(bands), level_of_truth(bands.with_covariance(extra))])
    for label, (levels, means, errors) in zip(
        ("Gaussian errors", "With the term"), np.transpose(found, (1, 2, 0)), strict=True
    ):
        inside = [np.mean(np.abs(levels - 0.5) < rate / 2) for rate in (0.683, 0.954)]
        print(f"{label}: the amplitude scatters by {means.std() / errors.mean():.2f} of its error, with a mean of")
        print(f"  {means.mean():.3f}; the 68% and 95% intervals hold the truth in {inside[0]:.1%} and {inside[1]:.1%}")
    assert abs(inside[0] - 0.683) < 3 * np.sqrt(0.683 * 0.317 / SKIES)
    assert abs(inside[1] - 0.954) < 3 * np.sqrt(0.954 * 0.046 / SKIES)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the fiducial is far")
    for part in sys.argv[1:] or ["pyccl", "coverage"]:
        {"pyccl": against_pyccl, "coverage": coverage}[part]()
