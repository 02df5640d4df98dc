"""SACC files of band powers."""

import sys

import numpy as np
import pytest
import sacc

import almanac
from helpers.band_cases import cmb_bands, galaxy_bands
from helpers.tomography import estimate

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
Z = np.linspace(0, 2, 30)


def reread(data, tmp_path):
    data.save_fits(str(tmp_path / "sacc.fits"), overwrite=True)
    return sacc.Sacc.load_fits(str(tmp_path / "sacc.fits"))


def assert_holds(data, entries, bands, factor):
    """Each entry's residual from a theory must have the χ² that the band powers themselves give."""
    rng, theirs, ours, places = np.random.default_rng(0), [], [], []
    for entry, pair in entries.items():
        cl = bands.std[pair][-1] * rng.random(bands.model.lmax + 1)
        ell, values, at = data.get_ell_cl(*entry, return_ind=True)
        window = data.get_bandpower_windows(at)
        np.testing.assert_allclose(window.weight.sum(axis=0), 1)
        assert ell.tolist() == bands.ell.tolist()
        theirs += [*(values - (factor(window.values) * cl[window.values]) @ window.weight)]
        ours += [*(bands.cl[pair] - bands.windows[pair] @ cl)]
        places += [*at]
    chi2 = theirs @ np.linalg.solve(data.covariance.dense[np.ix_(places, places)], theirs)
    assert chi2 == pytest.approx(ours @ np.linalg.solve(bands.covariance(entries.values()), ours))


def test_galaxies_get_the_standard_types_and_windows_that_sum_to_one(tmp_path):
    bands = galaxy_bands()
    data = reread(
        bands.to_sacc(nz={name: (Z, Z * np.exp(-k * Z)) for k, name in enumerate(["d", "z1", "z2"])}), tmp_path
    )
    entries = {
        ("galaxy_shear_cl_be", "z1", "z2"): ("z1_B", "z2_E"),
        ("galaxy_shear_cl_eb", "z1", "z2"): ("z1_E", "z2_B"),
        ("galaxy_shear_cl_ee", "z1", "z2"): ("z1_E", "z2_E"),
        ("galaxy_shear_cl_bb", "z2", "z2"): ("z2_B", "z2_B"),
        ("galaxy_shearDensity_cl_e", "z2", "d"): ("d", "z2_E"),
        ("galaxy_density_cl", "d", "d"): ("d", "d"),
    }
    assert_holds(data, entries, bands, np.ones_like)
    assert set(data.get_data_types()) <= set(dir(sacc.standard_types))
    np.testing.assert_allclose(data.get_tracer("z1").nz, Z * np.exp(-Z))


def test_the_cmb_is_written_as_d_l_with_a_tracer_for_each_spin(tmp_path):
    bands = cmb_bands()[1]
    data = reread(bands.to_sacc(bandpasses={"LAT_93": 93}), tmp_path)
    t, p = "LAT_93_s0", "LAT_93_s2"
    entries = {
        ("cl_00", t, t): ("T", "T"),
        ("cl_0e", t, p): ("T", "E"),
        ("cl_ee", p, p): ("E", "E"),
        ("cl_eb", p, p): ("E", "B"),
    }
    assert_holds(data, entries, bands, lambda ell: ell * (ell + 1) / (2 * np.pi))
    assert (data.get_tracer(p).spin, data.get_tracer(p).nu.tolist()) == (2, [93])
    assert set(reread(bands.to_sacc(), tmp_path).tracers) == {"cmb_s0", "cmb_s2"}


def test_sacc_says_what_is_missing(monkeypatch):
    bands, good = galaxy_bands(), dict.fromkeys(["d", "z1", "z2"], (Z, Z))
    for nz, message in [
        ({"z1": (Z, Z)}, "nz lacks d, z2"),
        (good | {"z1": (Z, Z[1:])}, r"nz\['z1'\] is .*give two finite arrays"),
        (good | {"d": (Z, 0 * Z)}, "sums to 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            bands.to_sacc(nz)
    monkeypatch.setitem(sys.modules, "sacc", None)
    with pytest.raises(ImportError, match="pip install sacc"):
        bands.to_sacc(good)


@pytest.mark.long
@pytest.mark.parametrize("kinds", [["TT", "TE", "EE"], ["EE"]])
def test_mflike_finds_the_chi2_of_the_band_powers(kinds, tmp_path):
    import mflike

    spectra, ell = almanac.toy.cmb_spectra(16), np.arange(17)
    sky = almanac.simulate(spectra, 8, noise_std={"T": 10, "P": 0.05}, mask=almanac.toy.galactic_cut(8), seed=1)
    bands, pairs = (
        estimate(almanac.Model(sky.maps[-len(kinds) :], bands=5, cross="parity"), spectra),
        list(map(tuple, kinds)),
    )
    (installed := tmp_path / "data" / "MFLike").mkdir(parents=True)  # where Cobaya looks for its data
    bands.to_sacc(bandpasses={"LAT_93": 93}).save_fits(str(installed / "cmb.fits"))
    options = {
        "data_folder": "MFLike",
        "input_file": "cmb.fits",
        "cov_Bbl_file": None,
        "data": {"experiments": ["LAT_93"], "spectra": [{"experiments": ["LAT_93", "LAT_93"]}]},
        "defaults": {"polarizations": kinds, "scales": {kind: [1, 17] for kind in kinds}, "symmetrize": False},
    }
    like = getattr(mflike, "".join(kinds))(options, packages_path=str(tmp_path))
    assert like.bands["LAT_93_s0"]["nu"].tolist() == [93]  # its foregrounds look there
    dl = {kind.lower(): spectra[tuple(kind)] * ell * (ell + 1) / (2 * np.pi) for kind in kinds}
    nuisance = {"calG_all": 1, "cal_LAT_93": 1, "calT_LAT_93": 1, "calE_LAT_93": 1, "alpha_LAT_93": 0}
    theirs = -2 * (like.loglike(dl, np.zeros((len(kinds), 1, 1, 15)), **nuisance) - like.logp_const)
    residual = np.concatenate([bands.cl[pair] - bands.windows[pair] @ spectra[pair] for pair in pairs])
    assert theirs == pytest.approx(residual @ np.linalg.solve(bands.covariance(pairs), residual))


def test_cmb_lensing_goes_beside_galaxies(tmp_path):
    rng, nz = np.random.default_rng(0), dict.fromkeys(["lens", "source"], (Z, Z))

    def bands_with(name):
        shapes = {"source": (2, 48), name: 48, "lens": 48}
        model = almanac.Model(
            [almanac.Map(rng.normal(size=s), noise_std=1, name=n) for n, s in shapes.items()], bands=3
        )
        return estimate(model, {(c, c): np.full(5, 1e-3) for c in model.components})

    for name, options in ("planck_kappa", {}), ("act", {"cmb_lensing": "act"}):
        data = reread((bands := bands_with(name)).to_sacc(nz, **options), tmp_path)
        entries = {
            ("cmb_convergence_cl", name, name): (name, name),
            ("cmbGalaxy_convergenceDensity_cl", name, "lens"): (name, "lens"),
            ("cmbGalaxy_convergenceShear_cl_e", name, "source"): (name, "source_E"),
            ("cmbGalaxy_convergenceShear_cl_b", name, "source"): (name, "source_B"),
        }
        assert_holds(data, entries, bands, np.ones_like)
        tracer = data.get_tracer(name)  # firecrown's reader keeps only NZ tracers
        assert (tracer.tracer_type, tracer.quantity, tracer.z.tolist()) == ("NZ", "cmb_convergence", [1100])
    with pytest.warns(almanac.AlmanacWarning, match=r"ASCII.*rename_tracer\('κ', 'kappa'\)"):
        greek = bands_with("κ").to_sacc(nz)
    greek.rename_tracer("κ", "kappa")
    assert np.array_equal(reread(greek, tmp_path).mean, greek.mean)
    with pytest.raises(ValueError, match=r"nz lacks act.*cmb_lensing="):
        bands.to_sacc(nz)
    with pytest.warns(almanac.AlmanacWarning, match="kappa has an n.z., so it is written as galaxy density"):
        bands_with("kappa").to_sacc(nz | {"kappa": (Z, Z)})
