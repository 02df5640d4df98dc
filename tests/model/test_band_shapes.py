"""A theory's dictionary as the band shape: each field has its own, in both routes and in their likelihoods."""

from functools import cache

import numpy as np
import pytest

import almanac
from helpers.dense import Dense
from helpers.outside_skies import ragged, synthesis
from helpers.support import assert_same_quantiles, power_law, run, unit_noise
from helpers.tomography import draw_alms, estimate

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
LMAX, NSIDE, EDGES = 9, 8, [2, 7, 10]
RED, BLUE = power_law(LMAX, 2, -2), power_law(LMAX, 6, 1)
THEORY = {("g", "g"): BLUE, ("z_E", "z_E"): RED, ("g", "z_E"): 0.5 * np.sqrt(RED * BLUE)}


@cache
def model_of(masked=True, **options):
    rng = np.random.default_rng(0)
    alms, mask = draw_alms(THEORY, ["g", "z_E", "z_B"], LMAX, rng), ~ragged(NSIDE, rng) | (not masked)
    skies = {"z": synthesis([alms["z_E"], alms["z_B"]], NSIDE), "g": synthesis([alms["g"]], NSIDE)}
    noise = unit_noise(NSIDE)
    maps = [almanac.Map(rng.normal(sky, noise), noise_std=noise, mask=mask, name=n) for n, sky in skies.items()]
    return almanac.Model(maps, lmax=LMAX, bands=EDGES, band_shape=THEORY, cross="parity", **options)


def with_shapes_as_beams(model):
    """The same posterior, for spectra that are level within each band."""
    centres = np.repeat(model.ell, np.diff(EDGES))
    return [np.sqrt(np.append([1, 1], cl[2:] / cl[centres])) for cl in (RED, BLUE)]


@pytest.mark.parametrize("prior", ["flat", pytest.param("matching", marks=pytest.mark.long)])
def test_the_posterior_matches_dense_gibbs(prior):
    model = model_of(b_modes=False, prior=prior)
    power = Dense(model, with_shapes_as_beams(model)).gibbs([[0, 1]], 3000, 0, np.ones(LMAX + 1), prior)[0]
    result = run(model, draws=3000, chains=2)
    for a, b in model.spectra:
        assert_same_quantiles(result.cl[a, b], power[None, :, :, model.components.index(a), model.components.index(b)])


def test_each_spectrum_of_its_own_shape_is_measured_at_the_bands_centres():
    bands = estimate(model_of(), THEORY)
    for pair, cl in (THEORY | {("z_B", "z_B"): RED}).items():
        np.testing.assert_allclose(bands.windows[pair] @ cl, cl[bands.ell], rtol=1e-9)
    assert "each field's own, with E's for B" in repr(bands.model)


def test_band_powers_and_their_likelihood_are_those_of_the_shapes_as_beams(tmp_path):
    model, beams = model_of(), with_shapes_as_beams(model_of())
    maps = [almanac.Map(m.data, inv_var=m.inv_var, name=m.name, beam=b) for m, b in zip(model.maps, beams, strict=True)]
    level = almanac.Model(maps, lmax=LMAX, bands=EDGES, band_shape="flat", cross="parity")
    beam = dict(zip(("z_E", "g"), beams, strict=True))

    def levelled(theory):
        return {(a, b): cl / beam[a] / beam[b] for (a, b), cl in theory.items()}

    estimate(model, THEORY).save(tmp_path / "bands.npz")
    ours, theirs = almanac.BandPowers.load(tmp_path / "bands.npz"), estimate(level, levelled(THEORY))
    assert np.abs((ours.table()["cl"] - theirs.table()["cl"]) / ours.table()["std"]).max() < 0.01
    np.testing.assert_allclose(ours.table()["std"], theirs.table()["std"], rtol=0.005)
    almanac.Likelihood(ours).save(tmp_path / "like.npz")
    tilted = {pair: cl * power_law(LMAX, 0.7, -0.7) for pair, cl in THEORY.items()}
    found = almanac.Likelihood.load(tmp_path / "like.npz")(tilted)
    assert found == pytest.approx(almanac.Likelihood(theirs)(levelled(tilted)), abs=0.005)


def test_a_stored_run_keeps_the_shapes_and_its_likelihood_bins_by_them(tmp_path):
    run(model_of(masked=False, b_modes=False), draws=2000, chains=2, store=tmp_path / "run")
    result = almanac.load(tmp_path / "run")
    like, dense = almanac.Likelihood(result), Dense(result.model)
    other = {pair: 1.3 * cl for pair, cl in THEORY.items()}
    exact = dense.log_likelihood(other) - dense.log_likelihood(THEORY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("almanac._second_stage.binning.warn", pytest.fail)
        assert like(other) - like(THEORY) == pytest.approx(exact, abs=0.15)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ({("g", "g"): BLUE}, r"no spectrum \('z_E', 'z_E'\).* each of z_E, g"),
        (THEORY | {("g", "g"): 0 * BLUE}, r"band_shape\['g', 'g'\] is 0 at l = 2"),
        (THEORY | {("g", "g"): BLUE[:5]}, r"band_shape\['g', 'g'\] has shape \(5,\)"),
    ],
)
def test_a_theory_that_gives_no_shape_is_refused(shape, message):
    with pytest.raises(ValueError, match=message):
        almanac.Model(model_of().maps, lmax=LMAX, bands=EDGES, band_shape=shape, cross="parity")
