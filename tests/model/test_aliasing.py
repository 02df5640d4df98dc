"""The bias from power that pixels fold onto the bands: its estimate, and who is told."""

import re
import warnings
from functools import cache

import healpy as hp
import numpy as np
import pytest
from scipy import stats

import almanac
from almanac import toy
from almanac._model.aliasing import aliasing_of
from helpers.outside_skies import gaussian_alm, ragged, synthesis
from helpers.support import power_law, unit_noise
from helpers.tomography import estimate

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
NSIDE = 16
CL = power_law(12 * NSIDE, 30 / 6, -1)  # 30 times the noise at 2·nside
ALIASED = r"Aliasing would raise an amplitude by about 0\.[4-9]σ.*lmax=\d+ are safe"


def averaged(spin, seed, cl=CL, nside=NSIDE, mask=None):
    """Each multipole has exactly its power, so that few skies show a mean."""
    rng = np.random.default_rng(seed)
    alm = gaussian_alm(cl, rng)
    alm = hp.almxfl(alm, np.sqrt(cl / np.maximum(hp.alm2cl(alm), 1e-30)))
    data = almanac.Map(synthesis([alm, 0 * alm][: 1 + spin // 2], 8 * nside), noise_std=1).regrade(nside).data
    data = data + unit_noise(nside) * rng.standard_normal(data.shape)
    return almanac.Map(
        data, noise_std=unit_noise(nside), mask=toy.galactic_cut(nside) if mask is None else mask, pixwin=True
    )


@cache
def aliased(spin):
    model = almanac.Model(averaged(spin, 0), bands=[2, 12, 19, 26, 33], band_shape=CL, tail=True, cross="none")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", almanac.AlmanacWarning)
        return estimate(model, {model.spectra[0]: CL})


@pytest.mark.study
def test_the_estimated_bias_is_that_of_many_skies():
    for spin, pair in (0, ("T", "T")), (2, ("B", "B")):
        bands = aliased(spin)
        truth = bands.windows[pair] @ CL[:33] * (not spin)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the fiducial is far")  # it is, since aliasing doubles the power in B
            offsets = [bands.apply([averaged(spin, seed)]).cl[pair] - truth for seed in range(1, 81)]
        stated, error = bands.windows[pair] @ bands.model._record.alias_power[-1], stats.sem(offsets)
        assert error[-1] < 0.25 * stated[-1]
        assert np.all(abs(np.mean(offsets, axis=0) - stated) < 3 * error + 0.4 * stated)


def test_every_route_warns_and_the_lmax_that_it_names_does_not(tmp_path):
    bands, options = aliased(0), {"draws": 200, "chains": 2, "seed": 1, "progress": False}
    with pytest.warns(almanac.AlmanacWarning, match=ALIASED):
        result = almanac.sample(bands.model, store=tmp_path, **options)
    routes = [
        lambda: almanac.Likelihood(bands),
        lambda: almanac.Likelihood(almanac.load(tmp_path), method="blackwell-rao"),
        lambda: bands.to_sacc(nz={"T": ([0, 1], [1, 1])}),
        lambda: almanac.sample_parameters(
            bands.model, lambda a: {("T", "T"): a * CL}, {"a": stats.uniform(0.5, 1)}, tune=100, **options
        ),
    ]
    for route in routes:
        with pytest.warns(almanac.AlmanacWarning, match=ALIASED):
            route()
    safe = int(re.search(r"lmax=(\d+) are safe", repr(bands))[1])
    assert almanac.Likelihood(bands, lmax=safe).lmax == safe
    assert result.diagnostics().aliased["T", "T"].tolist() == (bands.band_edges[1:] > safe + 1).tolist()


@pytest.mark.long
def test_the_bb_test_blames_pixels_only_for_what_they_could_have_made():
    assert re.search("BB test fails, but binning in pixels.*finer pixels", repr(aliased(2)))
    (observed,), rng = aliased(2).model.maps, np.random.default_rng(1)
    b = gaussian_alm(CL[:33], rng)
    real = almanac.Map(observed.data + synthesis([0 * b, b], NSIDE), inv_var=observed.inv_var, pixwin=True)
    model = almanac.Model(real, lmax=20, bands=[2, 12, 21], tail=True, cross="none")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", almanac.AlmanacWarning)
        bands = estimate(model, {("E", "E"): CL})
    assert bands.null_tests["BB"].pte < 1e-4
    assert "binning in pixels" not in repr(bands)


@pytest.mark.parametrize("spin", [0, 2])
def test_holes_templates_and_resolution_do_not_change_the_measure(spin):
    def measured(observed):
        return almanac.Model(observed, cross="none")._record.alias_power[0, -1]

    rng, cl = np.random.default_rng(0), power_law(8 * 24, 1, -1.5)
    whole = averaged(spin, 0, cl, 24, np.ones(12 * 24**2))
    template, options = rng.standard_normal(whole.data.shape), {"inv_var": whole.inv_var, "pixwin": True}
    holey = almanac.Map(whole.data, mask=ragged(24, rng, holes=0.2), **options)
    spoilt = almanac.Map(whole.data + 1e4 * template, templates=template, **options)
    assert measured(whole) > 0
    assert [measured(holey), measured(spoilt)] == pytest.approx([measured(whole)] * 2, rel=0.25)


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize(("top", "pixels_in_beam"), [(2, 0), (3, 0), (8, 2.5)])
def test_a_sky_that_ends_or_a_beam_folds_nothing(spin, top, pixels_in_beam):
    nside, rng = 64, np.random.default_rng(0)
    width, cl = pixels_in_beam * hp.nside2resol(nside), power_law(top * nside - 1, 1e3)
    alm = hp.almxfl(gaussian_alm(cl, rng), hp.gauss_beam(width, len(cl) - 1))
    data = synthesis([alm, 0 * alm][: 1 + spin // 2], nside)
    data += unit_noise(nside) * rng.standard_normal(data.shape)
    observed = almanac.Map(data, noise_std=unit_noise(nside), fwhm_arcmin=np.degrees(width) * 60)
    assert np.all(almanac.Model(observed)._record.alias_power[:, 2:] < 1e-4 * cl[127])


def test_the_planck_map_is_not_aliased(real_data):
    options = {"mask": real_data / "planck_mask_n128.fits", "fwhm_arcmin": 60, "pixwin": True, "noise_std": 0.1}
    model = almanac.Model(almanac.Map.read(real_data / "planck_smica_n128.fits", **options), lmax=300)._record
    theory = almanac.read_spectra(real_data / "planck_theory.txt")["T", "T"]
    assert aliasing_of(model, theory[None, 2:301]).warning() is None
