"""read_spectra, on tables that CAMB wrote and on the layouts of CLASS and Planck."""

import camb
import numpy as np
import pytest

import almanac

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
ELL = np.arange(2, 201)


@pytest.fixture(scope="module")
def solved():
    return camb.get_results(camb.set_params(H0=67.4, ombh2=0.0224, omch2=0.12, lmax=200, lens_potential_accuracy=0))


@pytest.fixture(scope="module")
def columns(solved):
    dl = solved.get_total_cls(200, CMB_unit="muK")[2:].T
    return dict(zip(("TT", "EE", "BB", "TE"), dl, strict=True)) | {"PP": 1e-7 * ELL**-0.1}


def assert_theory(path, solved, names="TT EE BB TE", **options):
    spectra = almanac.read_spectra(path, **options)
    truth = dict(zip(("TT", "EE", "BB", "TE"), solved.get_total_cls(200, CMB_unit="muK", raw_cl=True).T, strict=True))
    assert set(spectra) == {tuple(name) for name in names.split()}
    for name in names.split():
        np.testing.assert_allclose(spectra[tuple(name)], truth[name], rtol=1e-6)


def save(path, columns, order, header="", factor=1):
    np.savetxt(path, np.transpose([ELL, *(factor * columns[name] for name in order.split())]), header=header)
    return path


def test_camb(solved, tmp_path):
    solved.save_cmb_power_spectra(tmp_path / "camb.txt", lmax=200)
    assert_theory(tmp_path / "camb.txt", solved)


CLASS = "dimensionless total lensed [l(l+1)/2pi] C_l's\nfor l=2 to 200, i.e. number of multipoles equal to 199\n\n"


@pytest.mark.parametrize(
    ("order", "header", "factor"),
    [
        ("TT EE TE BB PP", CLASS + "1:l   2:TT   3:EE   4:TE   5:BB   6:phiphi", 2.7255e6**-2),
        ("TT EE BB TE PP", CLASS + "1:l   2:TT   3:EE   4:BB   5:TE   6:dd", 1),
        ("TT TE EE BB PP", "   L    TT    TE    EE    BB    PP", 1),
        ("TT TE TE EE BB", "L TxT TxE ExT ExE BxB", 1),
        ("TT EE BB TE", "ell Dl_TT Dl_EE Dl_BB Dl_TE", 1),
        ("TT EE BB TE", "ell Cl_TT Cl_EE Cl_BB Cl_TE", 2 * np.pi / (ELL * (ELL + 1))),
        ("TT EE BB TE", "", 1),
        ("TT TE EE BB PP", "", 1),
    ],
)
def test_published_layouts(solved, columns, tmp_path, order, header, factor):
    assert_theory(save(tmp_path / "cl.dat", columns, order, header, factor), solved)


def test_a_measured_spectrum_is_named_by_its_file(solved, columns, tmp_path):
    for name, which in ("COM_PowerSpect_CMB-EE-full_R3.01.txt", "EE"), ("download.txt", "TT"):
        assert_theory(save(tmp_path / name, columns, f"{which} PP PP", "l Dl -dDl +dDl"), solved, which)


@pytest.mark.parametrize(
    ("order", "header", "factor", "message", "remedy"),
    [
        ("EE TT", "", 1, "which column is which", {"columns": ("EE", "TT")}),
        ("EE PP PP", "l Dl -dDl +dDl", 1, "which spectrum it holds", {"columns": ("EE",)}),
        ("TT TE EE", "l TT EE TE", 1, "EE is negative", {"columns": ("TT", "TE", "EE")}),
        ("TT EE", "l TT EE", 2 * np.pi / (ELL * (ELL + 1)), "falls as C_l does", {"dl": False}),
        ("TT EE", "l C_l^TT C_l^EE", 1, "heading says C_l", {"dl": True}),
    ],
)
def test_doubt_is_refused_and_the_remedy_works(solved, columns, tmp_path, order, header, factor, message, remedy):
    path = save(tmp_path / "cl.dat", columns, order, header, factor)
    with pytest.raises(ValueError, match=f"{message}.*{next(iter(remedy))}="):
        almanac.read_spectra(path)
    assert_theory(path, solved, order.replace(" PP", ""), **remedy)


def test_binned_tables_and_unknown_units(columns, tmp_path):
    (tmp_path / "binned.txt").write_text("# l Dl\n47.7 1479\n76.5 2035\n")
    with pytest.raises(ValueError, match="every l in order"):
        almanac.read_spectra(tmp_path / "binned.txt")
    with pytest.warns(almanac.AlmanacWarning, match="too small to be in µK²"):
        almanac.read_spectra(save(tmp_path / "kelvin.txt", columns, "TT", "l TT", 1e-12))
