"""The likelihood of band powers."""

import numpy as np
import pytest

import almanac
from helpers import amplitude_tilt
from helpers.band_cases import cmb_bands, galaxy_bands
from helpers.dense import Dense
from helpers.dense_estimate import dense_estimate
from helpers.support import power_law, run, unit_noise
from helpers.tomography import estimate, shear_maps, shear_spectra, survey_noise

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")


def test_on_a_full_sky_it_is_the_pixel_likelihood():
    theory = {("a", "a"): power_law(6, 2), ("b", "b"): power_law(6, 1), ("a", "b"): power_law(6, 1.2)}
    maps = almanac.simulate(theory, 16, lmax=6, noise_std=unit_noise(16), seed=1).maps
    model = almanac.Model(maps, lmax=6)
    ours, exact = almanac.Likelihood(estimate(model, theory)), Dense(model).log_likelihood
    others = [
        {pair: x * cl * (y if pair[0] != pair[1] else 1) for pair, cl in theory.items()}
        for x, y in [(0.4, 1), (3, 0.5), (1, 0)]
    ]
    changes = [[like(other) - like(theory) for other in others] for like in (ours, exact)]
    np.testing.assert_allclose(*changes, rtol=0.01)


@pytest.mark.parametrize("name", ["T+E", "shear"])
def test_parameters_match_the_pixel_likelihood_under_a_mask(name):
    case = amplitude_tilt.make(name, 8, seed=0, bands=3)
    like = almanac.Likelihood(estimate(case.model, case.theory(0.1, 0)))
    offsets, widths = amplitude_tilt.misfit(case.moments(like), case.moments(Dense(case.model).log_likelihood))
    assert np.abs(offsets).max() < 0.15
    assert np.abs(widths).max() < 0.1


@pytest.mark.long
def test_the_windows_of_other_spectra_are_applied():
    theory, edges, flat = shear_spectra(16, 2, signal=30), [2, 10, 17], np.ones(17)
    maps = shear_maps(theory, survey_noise(8, 2), 16, 0)
    model = almanac.Model(maps, bands=edges, band_shape="flat", cross="parity")
    windows = estimate(model, theory)._record.response.windows
    change = np.array([theory.get(pair, 0 * flat) * np.log(np.arange(17) + 1) for pair in model.spectra])
    dense = dense_estimate(Dense(model), theory, edges, flat)
    own = np.einsum("sbl,sl->sb", windows.own, change[:, 2:])
    others = np.tensordot(windows.others, change[:, 2:] @ windows.polynomials)
    expected = np.tensordot(dense.windows, change)
    assert np.abs((own + others - expected) / dense.errors).max() < 0.1 * np.abs((own - expected) / dense.errors).max()


def test_it_cuts_scales_saves_and_refuses_what_is_not_a_covariance(tmp_path):
    case, bands = cmb_bands()
    like = almanac.Likelihood(bands, lmin=5, lmax=13)
    like.save(tmp_path / "like.npz")
    theory = case.theory(0.2, 0.1)
    outside = {pair: np.where((np.arange(17) < 5), 9 * cl, cl)[:14] for pair, cl in theory.items()}
    assert almanac.Likelihood.load(tmp_path / "like.npz")(outside) == like(theory) != like(case.spectra)
    assert like(theory | {("T", "E"): 9 * theory["T", "E"]}) == -np.inf
    assert -np.inf < like(case.theory(-50, 0)) < like(theory) - 20
    with pytest.raises(ValueError, match="needs a run's draws"):
        almanac.Likelihood(bands, method="blackwell-rao")


def test_it_works_in_cobaya(tmp_path):
    import cobaya

    case, bands = cmb_bands()
    almanac.Likelihood(bands).save(tmp_path / "like.npz")
    info = {
        "theory": {"toy": case.cobaya_theory()},
        "likelihood": {"almanac.cobaya.CMB": {"path": str(tmp_path / "like.npz")}},
    }
    model = cobaya.get_model(info | {"params": {"ln_a": {"prior": {"min": -1, "max": 1}}}, "stop_at_error": True})
    assert model.loglike({"ln_a": 0.2}, return_derived=False) == pytest.approx(
        almanac.Likelihood(bands)(case.theory(0.2, 0))
    )


def test_a_run_that_likelihood_refuses_points_to_band_powers():
    bands = galaxy_bands()
    with pytest.raises(ValueError, match=r"5 components.*almanac\.estimate\(result\.model, result\)"):
        almanac.Likelihood(run(bands.model, draws=400, tune=10, chains=1))
    assert np.isfinite(almanac.Likelihood(bands)(shear_spectra(12, 2) | {("d", "d"): power_law(12, 1)}))
