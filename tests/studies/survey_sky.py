"""A survey like KiDS, on disk: five bins of GLASS's lognormal fields, which ducc0 evaluates at the galaxies."""

from functools import cache
from pathlib import Path

import ducc0
import glass
import h5py
import healpy as hp
import numpy as np
import pyccl

from helpers import surveys
from helpers.point_cases import field_at

TRUTH = {"S8": 0.76, "Omega_m": 0.3}
GALAXIES, SHAPE_NOISE = 20_000_000, 0.27
NSIDE, TOP = 1024, 2600  # of the lognormal maps, and their last multipole
ELL = np.arange(TOP + 1)
FOLDER = Path(__file__).resolve().parents[2] / "build" / "survey"


def edges(lmax):
    return [edge for edge in (2, 60, 100, 150, 220, 300, 400, 513, 700, 950, 1200) if edge < 0.9 * lmax] + [lmax + 1]


@cache
def redshifts():
    """Each bin's (z, n(z)): those of KiDS-1000, or made-up ones."""
    if (path := surveys.DATA / "kids_nz.txt").exists():
        z, *curves = np.loadtxt(path).T
    else:
        z = np.arange(0.025, 3, 0.05)
        curves = [np.exp(-(((z - mean) / 0.2) ** 2) / 2) for mean in (0.25, 0.4, 0.55, 0.8, 1)]
    return {f"z{number}": (z, curve) for number, curve in enumerate(curves, 1)}


def theory(S8, Omega_m):
    fixed = {"Omega_b": 0.049, "h": 0.67, "n_s": 0.965, "transfer_function": "eisenstein_hu"}
    cosmology = pyccl.Cosmology(Omega_c=Omega_m - 0.049, sigma8=S8 * np.sqrt(0.3 / Omega_m), **fixed)
    tracers = {f"{name}_E": pyccl.WeakLensingTracer(cosmology, dndz=nz) for name, nz in redshifts().items()}
    knots = np.unique(np.geomspace(2, TOP, 100).round())

    def spectrum(a, b):
        logs = np.log(pyccl.angular_cl(cosmology, tracers[a], tracers[b], knots))
        return np.append([0, 0], np.exp(np.interp(np.log(ELL[2:]), np.log(knots), logs)))

    return {(a, b): spectrum(a, b) for a in tracers for b in tracers if a <= b}


def shear_modes(rng):
    """Each bin's E modes."""
    truth, to_shear = theory(**TRUTH), np.sqrt((ELL + 2) * np.maximum(ELL - 1, 0) / np.maximum(ELL * (ELL + 1), 1))
    shifts = [glass.lognormal_shift_hilbert2011(np.average(z, weights=n)) for z, n in redshifts().values()]
    fields, names = [glass.grf.Lognormal(shift) for shift in shifts], [f"{name}_E" for name in redshifts()]
    spectra = [truth[names[j], names[i]] / np.maximum(to_shear, 0.1) ** 2 for i, j in glass.spectra_indices(len(names))]
    filled = [np.where(ELL == 1, cl[2], cl) for cl in spectra]  # no lognormal field has an empty dipole
    gaussian = glass.regularized_spectra(glass.solve_gaussian_spectra(fields, filled), method="clip")
    rings = ducc0.healpix.Healpix_Base(NSIDE, "RING").sht_info()
    for kappa in glass.generate(fields, gaussian, NSIDE, rng=rng):
        (sums,) = ducc0.sht.adjoint_synthesis(map=kappa[None], lmax=TOP, spin=0, **rings)
        yield hp.almxfl(sums, to_shear * hp.nside2pixarea(NSIDE))


def write():
    """An HDF5 file for each bin, with its true E modes beside it. The weights are the shapes' inverse variances."""
    rng = np.random.default_rng(25)
    for name, modes in zip(redshifts(), shear_modes(rng), strict=True):
        ra, dec, weights = surveys.galaxies(surveys.with_holes("kids"), GALAXIES // len(redshifts()), rng)
        noise = SHAPE_NOISE * np.sqrt(weights.mean() / weights) * rng.standard_normal((2, ra.size))
        q, u = field_at([modes, 0 * modes], ra, dec, 1e-5) + noise
        np.save(FOLDER / f"{name}_truth.npy", modes)
        with h5py.File(FOLDER / f"{name}.h5", "w") as file:
            file.update({"ra": ra, "dec": dec, "weights": weights, "e1": -q, "e2": u})


def catalogues():
    """Each bin's file. They are made at the first call."""
    paths = {name: FOLDER / f"{name}.h5" for name in redshifts()}
    if not all(path.exists() for path in paths.values()):
        FOLDER.mkdir(parents=True, exist_ok=True)
        write()
    return paths
