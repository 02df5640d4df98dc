"""From GLASS catalogues to SACC files, and from those to S₈ with sacc and pyccl alone.

Three bins of lognormal convergence have pyccl's spectra up to 8·nside. Each galaxy stands for many, so its shape
noise is that of 3 for each square arcminute. The skies share their galaxies' positions, and so one Fisher matrix.
"""

import sys
import tempfile
from functools import cache
from itertools import pairwise
from pathlib import Path

import glass
import healpy as hp
import numpy as np
import pyccl
import sacc
from scipy import optimize

import almanac
from helpers.outside_skies import ragged, synthesis
from helpers.tomography import estimate
from many_skies import over_skies
from pseudo_cl import PseudoCl

NSIDE, FINE, EDGES, PER_PIXEL = 64, 256, [2, 12, 22, 34, 48, 63, 79, 97], 30
TRUTH, FIDUCIAL = (0.80, 0.30), (0.83, 0.32)  # S₈ and Ω_m
ELL, Z = np.arange(8 * NSIDE + 1), np.linspace(0, 3, 151)
NZ = {f"z{i + 1}": (Z, np.exp(-(((Z - mean) / 0.2) ** 2) / 2)) for i, mean in enumerate((0.5, 0.8, 1.2))}
FIELDS = [glass.grf.Lognormal(shift) for shift in (0.012, 0.024, 0.042)]
TO_SHEAR = (ELL + 2) * np.maximum(ELL - 1, 0) / np.maximum(ELL * (ELL + 1), 1)  # EE over the convergence's power
SHAPE_NOISE = 0.26 * np.sqrt(PER_PIXEL / (3 * 3600 * hp.nside2pixarea(NSIDE, degrees=True)))


def shear_spectra(parameters, nz, ell):
    """EE for each pair of names, in either order."""
    s8, matter = parameters
    options = {"Omega_b": 0.049, "h": 0.67, "n_s": 0.965, "transfer_function": "eisenstein_hu"}
    cosmology = pyccl.Cosmology(Omega_c=matter - 0.049, sigma8=s8 * np.sqrt(0.3 / matter), **options)
    tracers = {name: pyccl.WeakLensingTracer(cosmology, dndz=curve) for name, curve in nz.items()}
    return {(a, b): pyccl.angular_cl(cosmology, tracers[a], tracers[b], ell) for a in nz for b in nz}


def theory(parameters):
    return {(f"{a}_E", f"{b}_E"): cl for (a, b), cl in shear_spectra(parameters, NZ, ELL).items() if a <= b}


@cache
def gaussian_spectra():
    """GLASS's maps hold pixel averages, so they get the fine pixels' nearly Gaussian window."""
    names, lifted = list(NZ), np.maximum(ELL, 2)  # a lognormal field needs a dipole
    spectra = {pair: cl[lifted] for pair, cl in shear_spectra(TRUTH, NZ, ELL).items()}
    factor = np.exp(-ELL * (ELL + 1) * hp.nside2pixarea(FINE) / 11.5) / np.where(ELL > 1, TO_SHEAR, 1)
    return glass.solve_gaussian_spectra(
        FIELDS, [spectra[names[i], names[j]] * factor for i, j in glass.spectra_indices(3)]
    )


@cache
def positions():
    rng = np.random.default_rng(0)
    visible = hp.ud_grade(1.0 * ragged(NSIDE, rng, holes=0.02), FINE)
    per_arcmin2, found = PER_PIXEL / hp.nside2pixarea(NSIDE, degrees=True) / 3600, []
    for _ in NZ:
        batches = list(glass.positions_from_delta(per_arcmin2, np.zeros(visible.size), vis=visible, rng=rng))
        found.append([np.concatenate([batch[i] for batch in batches]) for i in (0, 1)])
    return found


def catalogue_maps(seed):
    rng, maps = np.random.default_rng([1, seed]), []
    for name, (ra, dec), kappa in zip(
        NZ, positions(), glass.generate(FIELDS, gaussian_spectra(), FINE, rng=rng), strict=True
    ):
        e_modes = hp.almxfl(hp.map2alm(kappa, ELL[-1], iter=1), np.sqrt(TO_SHEAR))
        intrinsic = glass.ellipticity_intnorm(ra.size, SHAPE_NOISE, rng=rng, xp=np)
        e = glass.galaxy_shear(ra, dec, intrinsic, kappa, *synthesis([e_modes, 0 * e_modes], FINE), reduced_shear=False)
        maps.append(almanac.shear_map(ra, dec, e.real, e.imag, nside=NSIDE, signs=(1, 1), name=name))
    return maps


def fit_file(path):
    """S₈ and its error, at the true Ω_m, with χ² and the number of values. Nothing of Almanac's is used."""
    data = sacc.Sacc.load_fits(path)
    data.keep_selection("galaxy_shear_cl_ee")
    nz = {name: (tracer.z, tracer.nz) for name, tracer in data.tracers.items()}
    whitener = np.linalg.inv(np.linalg.cholesky(data.covariance.dense))
    at = {pair: data.indices(tracers=pair) for pair in data.get_tracer_combinations()}
    windows = {pair: data.get_bandpower_windows(indices) for pair, indices in at.items()}

    def residuals(s8):
        spectra = shear_spectra((s8[0], TRUTH[1]), nz, next(iter(windows.values())).values)
        mean = np.zeros(len(data.mean))
        for pair, window in windows.items():
            mean[at[pair]] = spectra[pair] @ window.weight
        return whitener @ (data.mean - mean)

    fit = optimize.least_squares(residuals, [0.75], diff_step=1e-3, xtol=1e-3)
    return fit.x[0], 1 / np.linalg.norm(fit.jac), 2 * fit.cost, len(data.mean)


def galaxies(count, folder):
    skies = over_skies(catalogue_maps, count)
    first = estimate(almanac.Model(skies[0], lmax=EDGES[-1] - 1, bands=EDGES), theory(FIDUCIAL))
    print(first)
    found, fits = [first, *(first.apply(maps) for maps in skies[1:])], []
    for bands in found:
        bands.to_sacc(nz=NZ).save_fits(str(folder / "shear.fits"), overwrite=True)
        fits.append(fit_file(str(folder / "shear.fits")))
    s8, error, chi2, values = np.transpose(fits)
    print(f"The first sky has S₈ = {s8[0]:.4f} ± {error[0]:.4f}, for a true {TRUTH[0]}.")
    print(f"The mean is {s8.mean():.4f} ± {s8.std() / np.sqrt(count):.4f}, and the scatter {s8.std(ddof=1):.4f}.")
    print(f"χ² is {chi2.mean():.1f} for {values[0]:.0f} values.")
    print(
        "BB and EB fail at 5% in",
        *(f"{np.mean([b.null_tests[k].pte < 0.05 for b in found]):.0%}" for k in ("BB", "EB")),
    )
    print("| our scatter over that of pseudo-C_l |", *(f"{low}–{high - 1} |" for low, high in pairwise(EDGES)))
    transfer = np.exp(-ELL * (ELL + 1) * hp.nside2pixarea(NSIDE) / 23)
    for i, name in enumerate(NZ):
        # Further bands take up what the mask scatters down from above lmax.
        pseudo = PseudoCl(skies[0][i].inv_var, [*EDGES, 120, 150, 3 * NSIDE], transfer)
        theirs = np.std([pseudo(maps[i].data)[: len(EDGES) - 1] for maps in skies], axis=0)
        ours = np.std([bands.cl[f"{name}_E", f"{name}_E"] for bands in found], axis=0)
        print(f"| {name} |", *(f"{ratio:.2f} |" for ratio in ours / theirs))
    assert abs(s8.mean() - TRUTH[0]) < 0.15 * error[0] + 3 * s8.std() / np.sqrt(count)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        galaxies(int(sys.argv[1]) if sys.argv[1:] else 60, Path(scratch))
