"""Public files, each in its own role."""

import healpy as hp
import numpy as np
import pytest

import almanac
from almanac import Map, Model

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")


def transfer(spin, beam):
    return Model(Map(np.zeros((2, 768) if spin else 768), noise_std=1, beam=beam))._record.transfers[0][2:]


def test_wmap_and_planck_maps_with_their_masks(real_data):
    for sky, mask, field in [
        ("wmap_w_iqu_n32", "wmap_mask_n32", 0),
        ("wmap_w_iqu_n32", "wmap_mask_n32", (1, 2)),
        ("planck_smica_n128", "planck_mask_n128", 0),
    ]:
        sky, mask = real_data / f"{sky}.fits", real_data / f"{mask}.fits"
        observed = Map.read(sky, field=field, mask=mask, noise_std=1)
        assert np.array_equal(observed.data, hp.read_map(sky, field) * hp.read_map(mask))


def test_hits_as_weights_and_a_selection_function_as_a_footprint(real_data):
    hits, selection = real_data / "so_hits_n64.fits", real_data / "quaia_selection_n64.fits"
    assert np.array_equal(Map(np.zeros((2, 49152)), inv_var=hits).inv_var, hp.read_map(hits))
    pixels = np.repeat(np.arange(49152), np.random.default_rng(0).poisson(30 * hp.read_map(selection)))
    fine = hp.ring2nest(64, pixels) * 4**10 + np.random.default_rng(1).integers(4**10, size=pixels.size)
    observed = almanac.density_map(*hp.pix2ang(64 * 2**10, fine, nest=True, lonlat=True), selection)
    assert np.array_equal(observed.mask, hp.read_map(selection) > 0)


@pytest.mark.parametrize("spin", [0, 2])
def test_beams(real_data, spin):
    act = np.loadtxt(real_data / "act_beam.txt")[:, 1]
    with pytest.warns(almanac.AlmanacWarning, match=r"7\.785e-08 at l = 0.*divided"):
        np.testing.assert_allclose(transfer(spin, real_data / "act_beam.txt"), act[2:17] / act[0])
    for path in (real_data / f"pixel_window_n{nside}.txt" for nside in (8, 32, 256)):
        assert np.array_equal(transfer(spin, path), np.loadtxt(path)[2:17, 1 + spin // 2])
    for name in "planck_tt.txt", "planck_theory.txt", "planck_smica_n128.fits", "wmap_w_posterior.txt":
        with pytest.raises(ValueError, match=r"beam|B_l"):
            transfer(spin, real_data / name)


def test_planck_spectra(real_data):
    theory, measured = (almanac.read_spectra(real_data / f"planck_{name}.txt") for name in ("theory", "tt"))
    assert {pair: cl[2] * 3 / np.pi for pair, cl in theory.items()} == pytest.approx(
        {("T", "T"): 1016.73, ("T", "E"): 2.61753, ("E", "E"): 0.0308827, ("B", "B"): 1.81847e-6}
    )
    assert list(measured) == [("T", "T")]
    assert np.mean(measured["T", "T"][30:385] / theory["T", "T"][30:385]) == pytest.approx(1, abs=0.02)
