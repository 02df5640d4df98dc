"""Made-up files in the layouts of KiDS-1000, DES Y3 and HSC, of one sky, with a catalogue of lenses and its randoms."""

import h5py
import numpy as np
from astropy.table import Table

from helpers.outside_skies import gaussian_alm
from helpers.point_cases import field_at, scattered
from helpers.randoms_cases import REGION, galaxies, randoms

LMAX, EDGES, ROWS, NOISE = 8, [2, 9], 4000, 0.05
EE, CLUSTERING, LEAKAGE = np.full(LMAX + 1, 2e-4), np.full(LMAX + 1, 4e-3), 0.2
KIDS_BIAS = np.array([-0.009, -0.011, -0.015, 0.002, 0.007])
E_MODES = gaussian_alm(EE, np.random.default_rng(0))


def _sources(rng, rows):
    """Their positions, their weights, and healpy's Q and U with noise."""
    ra, dec = scattered(rows, rng, **REGION)
    return ra, dec, rng.uniform(0.5, 1.5, rows), rng.normal(field_at([E_MODES, 0 * E_MODES], ra, dec), NOISE)


def _write_kids(rng):
    ra, dec, weight, (q, u) = _sources(rng, 5 * ROWS)
    hundredths, psf = rng.integers(5, 130, ra.size), rng.normal(0, 0.03, (2, ra.size))
    bins = np.searchsorted([10, 30, 50, 70, 90, 120], hundredths) - 1
    factor = np.where((bins >= 0) & (bins < 5), 1 + KIDS_BIAS[bins.clip(0, 4)], np.nan)
    e1, e2 = factor * (np.array([-q, u]) + LEAKAGE * psf + [[0.01], [-0.02]])
    columns = {"ALPHA_J2000": ra, "DELTA_J2000": dec, "e1": e1, "e2": e2, "weight": weight}
    Table(columns | {"Z_B": np.float32(hundredths / 100), "PSF_e1": psf[0], "PSF_e2": psf[1]}).write("kids.fits")
    return np.bincount(bins + 1)[1:6]


def _write_des(rng):
    ra, dec, weight, (q, u) = _sources(rng, 2 * ROWS)
    rows, responses = rng.permutation(ra.size)[:ROWS], rng.normal([[0.65], [0.75]], 0.3, (2, ra.size))
    factor = np.full(ra.size, np.nan)
    factor[rows] = 0.7 + 0.05
    columns = {"ra": ra, "dec": dec, "e_1": -q * factor + 0.01, "e_2": u * factor, "weight": weight}
    with h5py.File("des.h5", "w") as file:
        file.create_group("catalog/metacal/unsheared").update(columns | {"R11": responses[0], "R22": responses[1]})
        file["index/select_bin1"] = rows


def _write_hsc(rng):
    ra, dec, weight, shear = _sources(rng, 2 * ROWS)
    bins, rms, m = rng.integers(1, 3, ra.size), rng.uniform(0.3, 0.5, ra.size), rng.normal(-0.1, 0.03, ra.size)
    c = rng.normal(0.03, 0.03, (2, ra.size))
    e1, e2 = 2 * (1 - np.mean(rms**2)) * (-0.9 * shear + c) * np.where(bins == 1, 1, np.nan)
    columns = {"ra": ra, "dec": dec, "e1": e1, "e2": e2, "weight": weight, "rms": rms, "m": m, "bin": bins}
    Table(columns | {"c1": c[0], "c2": c[1]}).write("hsc.fits")


def write_survey_files():
    """Into the working folder. It returns what the manual's page asks its reader to bring, and KiDS's counts."""
    rng = np.random.default_rng(1)
    counts = _write_kids(rng)
    _write_des(rng)
    _write_hsc(rng)
    bins = [np.array(galaxies(1500, rng, gaussian_alm(CLUSTERING, rng))) for _ in range(2)]
    numbers = np.repeat([1, 2], [own.shape[1] for own in bins])
    Table([*np.hstack(bins), numbers], names=("ra", "dec", "weight", "bin")).write("lenses.fits")
    Table(list(randoms(10_000, rng)[:2]), names=("ra", "dec")).write("randoms.fits")
    theory = {("lens1", "lens1"): CLUSTERING, ("lens2", "lens2"): CLUSTERING, ("z5_E", "z5_E"): EE}
    return {"lmax": LMAX, "edges": EDGES, "theory": theory, "selection_response": 0.05, "kids_counts": counts}
