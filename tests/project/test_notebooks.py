"""The notebooks run at a small size, and are kept with their outputs."""

import json
import re
from pathlib import Path

import healpy as hp
import nbformat
import numpy as np
import pytest
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

from almanac import toy
from helpers.run_notebook import execute

FOLDER = Path(__file__).parents[2] / "notebooks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))
SMALL = {
    "1-temperature": "nside, draws = 8, 100",
    "2-polarisation": "nside, draws, bands = 8, 100, 5",
    "3-shear": "nside, draws, bands = 8, 100, [2, 10, 17]",
    "4-hmc": "nside, draws, tune = 4, 100, 100",
    "5-parameters": "nside, draws, grid_points = 8, 150, 15",
    "6-planck": "nside, fwhm_arcmin, draws = 16, 480, 100",
    "7-catalogues": "fine, edges, galaxies, grid_points, live_points = 32, [2, 8, 13], 30_000, 3, 60",
    "8-cosmos": "edges, draws, galaxies = [320, 700, 1200], 60, 5000",
}


@pytest.fixture(scope="module")
def kernel():
    """One for all the notebooks, since their imports take longer than they do."""
    manager = AsyncKernelManager()
    yield manager
    if manager.has_kernel:
        run_sync(manager.shutdown_kernel)(now=True)


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def run_small(name, folder, kernel, first=""):
    notebook = read(name)
    (sizes,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    afresh = f"%reset -f\n%matplotlib inline\n%cd {folder}\n%env ALMANAC_DATA={folder}"
    sizes.source = "\n".join([afresh, first, SMALL[name]])
    return execute(notebook, folder, kernel)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.long
def test_it_runs_and_draws_the_figures_that_it_is_kept_with(name, tmp_path, kernel):
    assert figures(run_small(name, tmp_path, kernel)) == figures(read(name)) > 0


@pytest.mark.parametrize("name", NAMES)
def test_it_is_kept_executed_small_and_free_of_paths(name):
    counts = [cell.execution_count for cell in read(name).cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert (FOLDER / f"{name}.ipynb").stat().st_size < 500_000
    printed = json.dumps([output.get("text", "") for output in outputs(read(name))])
    assert not re.search(r"/\w+/\w+", printed)


@pytest.mark.long
def test_planck_files_are_smoothed_and_give_their_amplitude(tmp_path, kernel):
    """They have the public files' layout, a coarser grid, and 1.1 times the theory's power."""
    nside, lmax, rng = 64, 128, np.random.default_rng(0)
    cl, (ell, m) = toy.cmb_spectra(lmax)["T", "T"], hp.Alm.getlm(lmax)
    real, imaginary = rng.standard_normal((2, ell.size)) * np.sqrt(1.1 * cl[ell] / (1 + (m > 0)))
    sky, mask = 1e-6 * hp.alm2map(real + 1j * imaginary * (m > 0), nside), toy.galactic_cut(nside, 0.9)
    columns = {"I_STOKES": sky + ~mask, "TMASK": mask, "I_STOKES_INP": sky}
    layout = {"nest": True, "coord": "G", "dtype": np.float32}
    nested = hp.reorder(list(columns.values()), r2n=True)
    hp.write_map(tmp_path / "COM_CMB_IQU-smica_2048_R3.00_full.fits", nested, column_names=list(columns), **layout)
    hp.write_map(tmp_path / "COM_Mask_CMB-common-Mask-Int_2048_R3.00.fits", nested[1], column_names=["TMASK"], **layout)
    ell = np.arange(lmax + 1)
    np.savetxt(tmp_path / "planck_theory.txt", np.c_[ell, cl * ell * (ell + 1) / (2 * np.pi)][2:], header="L TT")
    no_download = """
import almanac, healpy
healpy.pixwin = lambda nside, lmax: almanac.Map([0] * 12 * nside**2, noise_std=1, pixwin=True)._record.transfer(lmax)
"""
    printed = "".join(
        output.get("text", "") for output in outputs(run_small("6-planck", tmp_path, kernel, no_download))
    )
    assert "Using the SMICA map" in printed
    amplitude, error = map(float, re.search(r"amplitude is (\S+) ± (\d\.\d+)", printed).groups())
    assert abs(amplitude - 1.1) < 3 * error < 0.3
