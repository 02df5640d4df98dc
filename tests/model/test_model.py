import pickle

import numpy as np
import pytest

import almanac
from almanac import Map, Model, toy
from helpers.support import run, small_model


def blank(spin=0, nside=8, **options):
    return Map(np.zeros((2, 12 * nside**2) if spin else 12 * nside**2), noise_std=1, **options)


def test_components_spectra_and_channels():
    maps = [blank(), blank(2, name="z1"), blank(name="z1"), blank(nside=16)]
    assert Model(maps).components == ("T", "z1_E", "z1_B", "z1")
    assert Model(maps).lmax == 16
    assert Model(maps, b_modes=False).components == ("T", "z1_E", "z1")
    assert [len(Model(maps, cross=cross).spectra) for cross in ("all", "parity", "none")] == [10, 7, 4]
    result = run(Model(maps, cross="parity"), draws=2, tune=0)
    assert np.array_equal(result.cl["z1", "T"], result.cl["T", "z1"])
    assert result.maps["T"].mean.size == 3072
    with pytest.raises(KeyError, match="fixed to zero by cross='parity'"):
        result.cl["T", "z1_B"]


def test_default_bands_merge_multipoles_with_too_few_modes():
    assert np.array_equal(Model(blank()).ell, np.arange(2, 17))
    two_bins = Model([blank(2, name="a"), blank(2, name="b")])
    assert two_bins.band_edges[:4].tolist() == [2, 4, 5, 6]
    assert "merged below l = 4" in repr(two_bins)
    masked = Model([blank(2, name=name, mask=toy.galactic_cut(8, 0.4)) for name in "ab"], q=1)
    modes = np.diff(masked.band_edges**2)
    assert np.all(masked.maps[0].f_sky * modes - 2 > 8)
    assert masked.band_edges[-4:].tolist() == [14, 15, 16, 17]


def test_improper_and_weak_bands():
    with pytest.raises(ValueError, match=r"l = 2, 3 are improper.*bands=\[2, 4, 5"):
        Model([blank(2, name="a"), blank(2, name="b")], bands=1)
    with pytest.raises(ValueError, match="raise lmax"):
        Model([blank(2, name="a"), blank(2, name="b")], lmax=2)
    with pytest.warns(almanac.AlmanacWarning, match="l = 2, 3, 4 see too few modes"):
        Model(blank(2, mask=toy.galactic_cut(8, 0.4)), bands=1)
    with pytest.warns(almanac.AlmanacWarning, match="improper at C = 0"):
        model = small_model(q=-1)
    assert np.isfinite(run(model, draws=500).cl["T", "T"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": [2, 9, 16]}, "lmax \\+ 1 = 17"),
        ({"bands": [2, 9, 9, 17]}, "must rise from 2 to lmax . 1 = 17$"),
        ({"bands": [4, 9, 16]}, "or give the Model lmin=4 and lmax=15"),
        ({"bands": 0}, "at least 1"),
        ({"band_shape": "log"}, "'dl', 'flat'"),
        ({"band_shape": np.ones(5)}, "from 0 to 16"),
        ({"band_shape": np.zeros(17)}, "is 0 at l = 2"),
        ({"cross": "some"}, "'all', 'parity', 'none'"),
        ({"q": np.nan}, "finite"),
        ({"maps": [blank(2), blank(name="E")]}, "'E' stands for two different fields"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        Model(**{"maps": blank(), **options})


def test_summaries_escape_names():
    observed = blank(name="<b>&")
    model = Model(observed)
    result = run(model, draws=10, tune=0)
    for thing in observed, model, result, result.table(), result.diagnostics():
        assert "<b>&" in repr(thing)
        assert "&lt;b&gt;&amp;" in thing._repr_html_()
        assert "<b>&" not in thing._repr_html_()
    assert all(word in repr(model) for word in ("components", "bands", "f_sky", "parameters", "memory"))


def test_models_and_results_can_be_pickled():
    result = run(small_model(), draws=10)
    copy = pickle.loads(pickle.dumps(result))
    assert np.array_equal(run(copy.model, draws=10).cl["T", "T"], copy.cl["T", "T"])


@pytest.mark.parametrize(
    ("options", "model", "message"),
    [
        ({"noise_var": (1, 2, 2)}, {}, r"\|QU\| ≥ √\(QQ·UU\) on 768 kept pixels"),
        ({"noise_std": 1, "noise_cl": -np.ones(20)}, {}, "noise_cl is -1 at l = 2"),
        ({"noise_std": 1, "noise_cl": np.ones((3, 20))}, {}, r"noise_cl has shape \(3, 20\)"),
        ({"noise_std": 1, "noise_cl": np.ones(10)}, {}, "ends at l = 9, below lmax = 16"),
        ({"noise_std": 1}, {"tail": "yes"}, "tail is 'yes'"),
        ({"noise_std": 1}, {"prior": "jeffreys"}, "'flat', 'matching'"),
    ],
)
def test_bad_noise_tail_and_prior(options, model, message):
    with pytest.raises(ValueError, match=message):
        Model(Map(np.zeros((2, 768)), **options), **model)
