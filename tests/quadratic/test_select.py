"""Scale cuts and choices of spectra."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import almanac
from almanac._base.facade import facade_over
from helpers.band_cases import LMAX, shear, two_bins
from helpers.support import same_bands

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
AUTO, CROSS, BB = ("z1_E", "z1_E"), ("z1_E", "z2_E"), ("z2_B", "z2_B")
ROWS = [(AUTO, 9), (AUTO, 14), (CROSS, 4), (CROSS, 9), (BB, 4), (BB, 9), (BB, 14)]


def cut(bands):
    return bands.select([BB, CROSS[::-1], AUTO], lmin={AUTO: 5}, lmax={CROSS[::-1]: 15, BB: None})


def rows_in(bands):
    table = bands.table()
    return [list(zip(table["spectrum"], table["ell"], strict=True)).index(("×".join(a), b)) for a, b in ROWS]


def test_tables_covariance_and_sacc_hold_just_the_selection():
    whole = two_bins()[0]
    bands, rows = pickle.loads(pickle.dumps(cut(whole))), rows_in(whole)
    assert rows_in(bands) == list(range(len(ROWS)))
    assert np.array_equal(np.concatenate(list(bands.cl.values())), whole.table()["cl"][rows])
    assert np.array_equal(bands.covariance(), whole.covariance()[np.ix_(rows, rows)])
    assert np.array_equal(pickle.loads(pickle.dumps(bands.windows))[AUTO], whole.windows[AUTO][1:])
    assert "z1_E×z1_E (8–16), z1_E×z2_E (2–11), z2_B×z2_B\n" in repr(bands)
    nz = dict.fromkeys(["z1", "z2"], ([0, 1, 2], [0, 1, 0]))
    ours, full = bands.to_sacc(nz), whole.to_sacc(nz)
    assert np.array_equal(ours.mean, full.mean[rows])
    assert np.array_equal(ours.covariance.dense, full.covariance.dense[np.ix_(rows, rows)])
    assert list(bands.select(AUTO).to_sacc({"z1": nz["z1"]}).tracers) == ["z1"]


def test_selections_compose_and_common_limits_cut_the_bands():
    whole = two_bins()[0]
    bands = whole.select(lmin=8).select(lmax=15.5)
    assert (bands.ell.tolist(), bands.band_edges.tolist(), len(bands.table())) == ([9], [8, 12], 10)
    assert same_bands(cut(whole).apply(whole.model.maps), cut(whole))
    assert same_bands(cut(whole).select(), cut(whole))


def test_null_tests_and_plots_follow_it():
    whole = two_bins()[0]
    tests, values = whole.select(BB, lmax=11).null_tests, whole.cl[BB][:2]
    assert (list(tests), tests["BB"].dof) == (["BB"], 2)
    assert tests["BB"].chi2 == pytest.approx(values @ np.linalg.solve(whole.covariance(BB, [2, 9]), values))
    axes = [ax for ax in almanac.plot.spectra(cut(whole), two_bins()[1]).axes if ax.get_visible()]
    assert [ax.containers[0][0].get_xdata().tolist() for ax in axes] == [[9, 14], [4, 9], [4, 9, 14]]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda bands: bands.select(lmin=9, lmax=12), ValueError, "no band of.*edges are 2, 8, 12, 17"),
        (lambda bands: bands.select([]), ValueError, "no band of no spectra"),
        (lambda bands: bands.select(lmax=[8, 12]), ValueError, "give a multipole, or a dictionary"),
        (lambda bands: bands.select(lmax=np.nan), ValueError, "lmax is nan"),
        (lambda bands: bands.select(lmax={CROSS: 11, CROSS[::-1]: 16}), ValueError, "are one spectrum"),
        (lambda bands: bands.select(lmax={("z1", "z2"): 11}), KeyError, "not a pair of the components"),
        (lambda bands: bands.select(AUTO).cl[BB], KeyError, "left out by select"),
        (lambda bands: bands.select(AUTO).select(BB), KeyError, "left out by select"),
        (lambda bands: bands.select(lmin=8).table(ell=3), ValueError, "no band at ell=3"),
        (lambda bands: almanac.Likelihood(bands.select(CROSS))({AUTO: np.ones(17)}), ValueError, "none of the spectra"),
    ],
)
def test_slips_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call(two_bins()[0])


def test_the_likelihood_depends_on_nothing_that_was_cut(tmp_path):
    whole, theory = two_bins()
    like, record = almanac.Likelihood(cut(whole)), cut(whole)._record
    like.save(tmp_path / "like.npz")
    assert like.spectra == (AUTO, CROSS, BB)
    ell, other = np.arange(LMAX + 1), {pair: 1.3 * cl for pair, cl in theory.items()}
    spoilt = {AUTO: np.where(ell < 8, np.nan, other[AUTO]), CROSS: np.where(ell > 11, 1e3, other[CROSS])}
    assert almanac.Likelihood.load(tmp_path / "like.npz")(spoilt) == like(other) != like(theory)
    assert like(spoilt | {BB: -np.ones(LMAX + 1)}) == -np.inf
    shifts = np.linalg.solve(record.response.to_values, (50 * record.errors * ~record.kept).T[..., None])[..., 0].T
    contaminated = facade_over(almanac.BandPowers, replace(record, departure=record.departure + shifts))
    assert almanac.Likelihood(contaminated)(other) == pytest.approx(like(other), abs=1e-9)
    assert "warning" not in repr(contaminated)


@pytest.mark.parametrize("departure", [0, 1, -2])  # of the data from the fiducial, in units of the measured one
def test_near_the_fiducial_the_likelihood_is_the_marginal_gaussian(departure):
    """With no departure this checks its curvature, and with one its slope."""
    whole, theory = two_bins()
    record = cut(whole)._record
    bands = facade_over(almanac.BandPowers, replace(record, departure=departure * record.departure))
    like, values = almanac.Likelihood(bands), bands.table()["cl"]
    step = {
        pair: (0.001 if departure else 0.02)
        * bands.model._record.shapes[0]
        * np.sin(np.repeat([0, 1, 2, 3], [2, 6, 4, 5]) + i)
        for i, pair in enumerate(bands.cl)
    }
    step[BB] = np.abs(step[BB])

    def gaussian(spectra):
        expected = np.concatenate([w @ spectra.get(pair, np.zeros(LMAX + 1)) for pair, w in bands.windows.items()])
        return stats.multivariate_normal.logpdf(values, expected, bands.covariance())

    for pair, change in step.items():
        moved = theory | {pair: theory.get(pair, 0) + change}
        assert like(moved) - like(theory) == pytest.approx(gaussian(moved) - gaussian(theory), rel=0.05)


@pytest.mark.study
def test_the_null_test_of_a_selection_is_uniform():
    bands = two_bins()[0].select(lmax={BB: 7, ("z1_B", "z2_B"): 11}, lmin={("z1_B", "z1_B"): 8})
    tests = [bands.apply(shear(2, seed)[0].maps).null_tests["BB"] for seed in range(1, 201)]
    assert {test.dof for test in tests} == {5}
    assert stats.kstest([test.pte for test in tests], "uniform").pvalue > 0.01
