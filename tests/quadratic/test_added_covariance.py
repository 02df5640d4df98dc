"""A covariance that is added to band powers, and the χ² of a theory."""

import re
from functools import cache

import numpy as np
import pytest
from scipy import stats

import almanac
from helpers.band_cases import shear, two_bins
from helpers.support import power_law, run, small_model, unit_noise
from helpers.tomography import estimate

pytestmark = pytest.mark.filterwarnings("ignore:the fiducial is far")
EE = [("z1_E", "z1_E"), ("z1_E", "z2_E"), ("z2_E", "z2_E")]


def expected(bands, theory):
    zero = np.zeros(bands.model.lmax + 1)
    return np.concatenate([window @ theory.get(pair, zero)[: len(zero)] for pair, window in bands.windows.items()])


def calibration(bands, theory, size=0.2):
    """An unknown amplitude."""
    return np.outer(*[size * expected(bands, theory)] * 2)


def test_all_that_shows_errors_follows(tmp_path):
    plain, theory = two_bins()
    extra = calibration(plain, theory)
    bands, total = plain.with_covariance(extra), plain.covariance() + extra
    bands.save(tmp_path / "bands.npz")
    twice = plain.with_covariance(extra / 4).with_covariance(0.75 * extra)
    for found in bands, twice, almanac.BandPowers.load(tmp_path / "bands.npz"), bands.apply(shear(2, 1)[0].maps):
        np.testing.assert_allclose(found.covariance(), total, atol=1e-12 * total.max())
        np.testing.assert_allclose(np.concatenate(list(found.std.values())), found.table()["std"])
        np.testing.assert_allclose(found.table()["std"], np.diag(total) ** 0.5)
    np.testing.assert_array_equal(bands.table()["cl"], plain.table()["cl"])
    assert bands.null_tests["BB"] == plain.null_tests["BB"]
    values = bands.table(EE)["cl"]
    assert bands.null_test(EE).chi2 == pytest.approx(values @ np.linalg.solve(bands.covariance(EE), values))
    assert re.search(r"with an added term: the errors are 1.00 to \d\.\d\d times the Gaussian", repr(bands))
    assert "added" not in repr(plain)

    nz = dict.fromkeys(("z1", "z2"), ([0.1, 0.5], [1, 1]))
    files = [one.to_sacc(nz).covariance.dense for one in (bands, plain)]
    np.testing.assert_allclose(np.diag(files[0]) / np.diag(files[1]), np.diag(total) / np.diag(plain.covariance()))
    axes = [almanac.plot.spectra(one, spectra=EE[-1:]).axes[0] for one in (bands, plain)]
    bars = [np.ptp(np.array(ax.containers[0].lines[2][0].get_segments())[..., 1], axis=1) for ax in axes]
    np.testing.assert_allclose(bars[0] / bars[1], bands.std[EE[-1]] / plain.std[EE[-1]])


def test_it_may_be_added_before_or_after_a_selection():
    plain, theory = two_bins()
    cuts = {"spectra": EE, "lmin": {EE[0]: plain.band_edges[1]}}
    before, cut = plain.with_covariance(calibration(plain, theory)).select(**cuts), plain.select(**cuts)
    after = cut.with_covariance(calibration(cut, theory))
    np.testing.assert_allclose(after.covariance(), before.covariance(), atol=1e-12 * before.covariance().max())
    other = {pair: 1.15 * cl for pair, cl in theory.items()}
    likes = [almanac.Likelihood(bands) for bands in (before, after)]
    assert likes[0].chi2(other) == pytest.approx(likes[1].chi2(other), rel=1e-6)
    assert likes[0](other) - likes[0](theory) == pytest.approx(likes[1](other) - likes[1](theory), abs=0.03)


def test_adding_zeros_leaves_the_likelihood_as_it_was():
    plain, theory = two_bins()
    same = plain.with_covariance(0 * plain.covariance())
    assert almanac.Likelihood(same)(theory) == almanac.Likelihood(plain)(theory)


@cache
def full_sky():
    theory = {("T", "T"): power_law(32, 30, 0)}
    (sky,) = almanac.simulate(theory, 16, noise_std=unit_noise(16), seed=0).maps
    return estimate(almanac.Model(sky, bands=[2, 4, 18, 33], band_shape="flat"), theory), theory["T", "T"]


def test_the_likelihood_is_near_that_with_the_amplitude_marginalised_and_stays_skewed_where_modes_are_few():
    (plain, cl), ell = full_sky(), np.arange(33)
    like, exact = (
        almanac.Likelihood(plain.with_covariance(calibration(plain, {("T", "T"): cl}, 0.1))),
        almanac.Likelihood(plain),
    )
    factors = np.exp(np.linspace(-0.4, 0.4, 81))

    def marginalised(theory):
        return np.log(
            np.exp([exact({("T", "T"): f * theory}) for f in factors]) @ stats.norm(0, 0.1).pdf(np.log(factors))
        )

    lowest = [cl * np.where(ell < 4, level, 1) for level in (0.4, 1, 4)]
    for theories in lowest, [level * cl for level in (0.88, 1, 1.12)]:
        gaps = [like({("T", "T"): theory}) - marginalised(theory) for theory in theories]
        assert np.ptp(gaps) < 0.2
    assert -2 * (like({("T", "T"): lowest[2]}) - like({("T", "T"): cl})) < like.chi2({("T", "T"): lowest[2]}).chi2 / 3


@pytest.mark.parametrize("cut", [False, True])
def test_chi2_is_that_of_the_table_and_its_covariance(cut, tmp_path):
    plain, theory = two_bins()
    bands = plain.with_covariance(calibration(plain, theory))
    bands = bands.select(EE, lmin={EE[0]: plain.band_edges[1]}) if cut else bands
    almanac.Likelihood(bands).save(tmp_path / "like.npz")
    residual = bands.table()["cl"] - expected(bands, theory)
    chi2 = residual @ np.linalg.solve(bands.covariance(), residual)
    found = almanac.Likelihood.load(tmp_path / "like.npz").chi2(theory)
    assert found == pytest.approx((chi2, len(residual), stats.chi2.sf(chi2, len(residual))), rel=1e-8)
    other = {pair: 1.3 * cl for pair, cl in theory.items()}
    residual = bands.table()["cl"] - expected(bands, other)
    chi2 = residual @ np.linalg.solve(bands.covariance(), residual)
    assert almanac.Likelihood(bands).chi2(other).chi2 == pytest.approx(chi2, rel=0.03)  # it has the others' windows too


@pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
def test_a_run_has_no_chi2_and_the_call_that_is_named_gives_one():
    result, theory = run(small_model(bands=8), draws=100), {("T", "T"): power_law(16, 1)}
    with pytest.raises(ValueError, match="no values to give a χ²; use ") as error:
        almanac.Likelihood(result).chi2(theory)
    like = eval(str(error.value).split("use ")[1])
    assert like.chi2(theory).dof == 2
    with pytest.raises(ValueError, match="not finite"):
        like.chi2({("T", "T"): np.full(17, np.nan)})


def test_bad_matrices_are_named():
    bands = full_sky()[0]
    variances = np.diag(bands.covariance())
    for extra, message in [
        (np.eye(4), r"shape \(4, 4\), but these band powers have 3 rows"),
        (variances, r"give numpy.diag\(extra\)"),
        (np.diag([np.nan, 0, 0]), "1 values that are not finite"),
        (np.triu(np.outer(variances, variances) ** 0.5), r"not symmetric: \[0, [12]\]"),
        (np.diag(variances * [0, -2, 0]), r"indefinite: .* mostly row 1 \(TT at l = 10\), would have -1 times"),
    ]:
        with pytest.raises(ValueError, match=message):
            bands.with_covariance(extra)
    assert bands.with_covariance(-bands.covariance() / 2).table()["std"] == pytest.approx((variances / 2) ** 0.5)
