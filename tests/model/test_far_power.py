"""Power beyond the core's multipoles: what holes scatter of it into the rest, against skies that healpy draws."""

import healpy as hp
import numpy as np
import pytest

import almanac
from helpers.dense import Dense
from helpers.dense_estimate import dense_estimate
from helpers.outside_skies import gaussian_alm, ragged, synthesis
from helpers.support import power_law, run, unit_noise
from helpers.tomography import estimate

pytestmark = pytest.mark.filterwarnings("ignore:.*converged")
NSIDE, LMAX = 16, 8
ELL = np.arange(3 * NSIDE)
FAR = 1.0 * (ELL > 20)  # in units of the noise power
MASK = ragged(NSIDE, np.random.default_rng(0), holes=0.2)


def far_map(spin, rng, above=0):
    return synthesis([gaussian_alm(FAR * (above < ELL), rng) for _ in range(1 + spin // 2)], NSIDE)


def model_of(spin, known):
    rng = np.random.default_rng(1)
    data = (far := far_map(spin, rng)) + unit_noise(NSIDE) * rng.standard_normal(far.shape)
    observed = almanac.Map(data, noise_std=unit_noise(NSIDE), mask=MASK, noise_cl=FAR if known else None)
    return almanac.Model(observed, lmax=LMAX, bands=[2, LMAX + 1], cross="none", tail=not known)


def scattered_variance(spin, reach):
    """That of the white noise which has the same power up to lmax as the masked sky above the reach."""
    rng, power = np.random.default_rng(2), []
    for _ in range(150):
        sky = far_map(spin, rng, reach) * MASK
        alms = hp.map2alm_spin(sky, 2, LMAX) if spin else [hp.map2alm(sky, LMAX, iter=0)]
        power += [np.average(hp.alm2cl(alm)[2:], weights=2 * ELL[2 : LMAX + 1] + 1) for alm in alms]
    return np.mean(power) / MASK.mean() * unit_noise(NSIDE) ** 2


@pytest.mark.parametrize("known", [True, False], ids=["noise_cl", "tail"])
@pytest.mark.parametrize("spin", [0, 2])
def test_the_leak_is_what_the_mask_scatters_and_the_rest_leaves_chi2(spin, known):
    model = model_of(spin, known)
    leak, expected = model._record.far_power(0).leak, scattered_variance(spin, model._record.reach)
    assert leak == pytest.approx(expected, rel=0.1 if known else 0.25)  # the tail's is measured from one sky
    checks = run(model, draws=200, chains=1).diagnostics()
    assert checks.chi2 == pytest.approx(checks.observed, rel=3 * np.sqrt(2 / checks.observed))


def test_the_core_takes_the_leak_as_noise():
    model, theory, shape = model_of(0, known=True), {("T", "T"): power_law(LMAX, 0.1, 0)}, power_law(LMAX, 1, 0)
    variance = unit_noise(NSIDE) ** 2 + scattered_variance(0, 20)
    reference = Dense(model, noises=[variance * np.eye(MASK.size)])
    flat = almanac.Model(model.maps, lmax=LMAX, bands=[2, LMAX + 1], band_shape="flat")
    expected = dense_estimate(reference, theory, [2, LMAX + 1], shape).errors[0]
    assert estimate(flat, theory).std["T", "T"] == pytest.approx(expected, rel=0.03)  # without it they are 15% less
