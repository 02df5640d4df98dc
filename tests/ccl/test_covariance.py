"""The super-sample and connected terms, against pyccl's own integrals."""

import sys
from functools import cache

import healpy as hp
import numpy as np
import pytest

import almanac
from helpers import ccl_cases
from helpers.band_cases import two_bins
from helpers.ccl_cases import cosmology, tracers

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
EE, GG, EG, KG, KK = ("z_E", "z_E"), ("lens", "lens"), ("z_E", "lens"), ("lens", "kappa"), ("kappa", "kappa")


@cache
def discs():
    """Each map has its own."""
    x, _, z = hp.pix2vec(16, np.arange(3072))
    masks = {"z": z > 0.1, "lens": z + x > 0.2, "kappa": z > -0.6}
    return ccl_cases.band_powers(masks, [2, 9, 15, 21]), masks


@pytest.mark.long
def test_both_terms_match_pyccls_own_for_each_pairs_footprint():
    ratios = ccl_cases.ratios_to_pyccl(*discs(), [(EE, EE), (GG, GG), (EE, GG), (EG, KG), (KK, EE)])
    np.testing.assert_allclose(ratios, 1, atol=0.1)


def test_it_follows_a_selection_and_gives_b_nothing():
    bands, lensing = two_bins()[0], dict.fromkeys(("z1", "z2"), tracers(1.0)["z"])
    whole, table = almanac.ccl.covariance(bands, cosmology(), lensing), bands.table()
    has_b = np.char.find(table["spectrum"], "_B") >= 0
    assert not whole[has_b].any()
    assert np.all(np.diag(whole)[~has_b] > 0)
    cut = bands.select([("z2_E", "z2_E"), ("z1_B", "z1_B")], lmin=bands.band_edges[1])
    rows = np.isin(table["spectrum"], cut.table()["spectrum"]) & (table["lmin"] >= bands.band_edges[1])
    part = almanac.ccl.covariance(cut, cosmology(), {"z2": lensing["z2"]})
    np.testing.assert_allclose(part, whole[np.ix_(rows, rows)], rtol=1e-9)
    assert not almanac.ccl.covariance(bands.select(("z1_B", "z1_B")), cosmology(), {}).any()


def test_bad_arguments_are_named(monkeypatch):
    bands, good = discs()[0], tracers(1.0)
    for arguments, error, message in [
        ((bands.model, cosmology(), good), TypeError, "bands is a Model"),
        ((bands, {"h": 0.7}, good), TypeError, "give a pyccl.Cosmology"),
        ((bands, cosmology(), list(good.values())), TypeError, "a dictionary with the keys z, lens, kappa"),
        ((bands, cosmology(), {"z_E": good["z"]}), ValueError, "tracers lacks z, lens, kappa"),
        ((bands, cosmology(), good | {"z": (1, 2)}), TypeError, r"tracers\['z'\] is .* a tuple"),
        ((bands, cosmology(), good | {"z": good["lens"]}), ValueError, "spin 2; give a WeakLensingTracer"),
        ((bands, cosmology(), good | {"lens": good["z"]}), ValueError, "spin 0; give a NumberCountsTracer"),
    ]:
        with pytest.raises(error, match=message):
            almanac.ccl.covariance(*arguments)
    monkeypatch.setitem(sys.modules, "pyccl", None)
    with pytest.raises(ImportError, match="pip install pyccl"):
        almanac.ccl.covariance(bands, cosmology(), good)
