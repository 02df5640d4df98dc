"""A survey like KiDS, on disk: GLASS's lognormal fields, with five bins of sources, two of lenses, and randoms."""

from pathlib import Path

import ducc0
import glass
import h5py
import healpy as hp
import numpy as np

import almanac
from helpers import surveys
from helpers.outside_skies import gaussian_alm, synthesis
from helpers.point_cases import field_at
from studies.survey_theory import COMPONENTS, LENSES, SOURCES, TOP, TRUTH, pyccl_theory, redshifts

GALAXIES, SHAPE_NOISE = 20_000_000, 0.27
LENSES_IN_A_BIN, RANDOMS = 150_000, 3_000_000
TEMPLATES = {"psf": 0.02, "c1": 3e-4, "c2": -5e-4}  # their amplitudes in the calibrated shapes
NSIDE, ELL = surveys.HOLES_NSIDE, np.arange(TOP + 1)
TO_SHEAR = np.sqrt((ELL + 2) * np.maximum(ELL - 1, 0) / np.maximum(ELL * (ELL + 1), 1))
FOLDER = Path(__file__).resolve().parents[2] / "build" / "survey"


def edges(lmax):
    return [edge for edge in (2, 60, 100, 150, 220, 300, 400, 513, 700, 950, 1200) if edge < 0.9 * lmax] + [lmax + 1]


def lognormal_maps(rng):
    """The convergence of each bin of sources, with its alignments, and then the density of each bin of lenses."""
    truth, means = (
        pyccl_theory(**TRUTH),
        [np.average(redshifts()[name][0], weights=redshifts()[name][1]) for name in SOURCES],
    )
    shifts = [glass.lognormal_shift_hilbert2011(mean) for mean in means] + [1.0] * len(LENSES)
    fields = [glass.grf.Lognormal(shift) for shift in shifts]
    window = np.exp(-ELL * (ELL + 1) * hp.nside2pixarea(NSIDE) / 23)  # lenses are spread evenly over a pixel
    seen = [np.maximum(TO_SHEAR, 0.1)] * len(SOURCES) + [window] * len(LENSES)
    spectra = [truth[COMPONENTS[j], COMPONENTS[i]] / seen[i] / seen[j] for i, j in glass.spectra_indices(len(fields))]
    filled = [np.where(ELL == 1, cl[2], cl) for cl in spectra]  # no lognormal field has an empty dipole
    gaussian = glass.regularized_spectra(glass.solve_gaussian_spectra(fields, filled), method="clip")
    return glass.generate(fields, gaussian, NSIDE, rng=rng)


def e_modes(kappa):
    rings = ducc0.healpix.Healpix_Base(NSIDE, "RING").sht_info()
    (sums,) = ducc0.sht.adjoint_synthesis(map=kappa[None], lmax=TOP, spin=0, **rings)
    return hp.almxfl(sums, TO_SHEAR * hp.nside2pixarea(NSIDE))


def sources(number, modes, psf_maps, rng):
    """One bin's columns. The weights are the shapes' inverse variances, and the response falls with the bin."""
    ra, dec, weight = surveys.galaxies(surveys.with_holes("kids"), GALAXIES // len(SOURCES), rng)
    noise = SHAPE_NOISE * np.sqrt(weight.mean() / weight) * rng.standard_normal((2, ra.size))
    psf = psf_maps[:, hp.ang2pix(NSIDE, ra, dec, lonlat=True)] + np.array([[0.01], [0.005]])
    additive = TEMPLATES["psf"] * psf + [[TEMPLATES["c1"]], [TEMPLATES["c2"]]]
    response = 0.85 - 0.05 * number
    e1, e2 = response * (np.array([[-1], [1]]) * field_at([modes, 0 * modes], ra, dec, 1e-5) + noise + additive)
    measured = {"e1": e1, "e2": e2, "weight": weight, "psf_e1": psf[0], "psf_e2": psf[1]}
    measured["response"] = rng.normal(response, 0.3, ra.size)
    columns = {"ra": ra, "dec": dec, "bin": np.full(ra.size, number, np.int8)}
    return columns | {name: np.float32(column) for name, column in measured.items()}


def positions(count, delta, selection, rng):
    per_arcmin2 = count / selection.sum() / hp.nside2pixarea(NSIDE, degrees=True) / 3600
    batches = list(glass.positions_from_delta(per_arcmin2, delta, vis=selection, rng=rng))
    return {name: np.concatenate([batch[i] for batch in batches]) for i, name in enumerate(("ra", "dec"))}


def write_bins(path, bins):
    """As one table, in order of right ascension."""
    order = np.argsort(np.concatenate([columns["ra"] for columns in bins]))
    with h5py.File(partial := path.with_suffix(".partial"), "w") as file:
        for name in bins[0]:
            file[name] = np.concatenate([columns[name] for columns in bins])[order]
    partial.rename(path)


def write():
    """The three files, with each bin's true E modes beside them."""
    rng = np.random.default_rng(25)
    maps, bins = lognormal_maps(rng), []
    psf_maps = synthesis([gaussian_alm(1e-4 / (ELL[:1001] + 20.0) ** 2, rng) for _ in "EB"], NSIDE)
    for number, name in enumerate(SOURCES, 1):
        np.save(FOLDER / f"{name}_truth.npy", modes := e_modes(next(maps)))
        bins.append(sources(number, modes, psf_maps, rng))
    write_bins(FOLDER / "shear.h5", bins)
    selection = surveys.with_holes("kids") * surveys.depth(*hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True))
    bins = [positions(LENSES_IN_A_BIN, delta, selection, rng) for delta in maps]
    write_bins(FOLDER / "lenses.h5", [own | {"bin": np.full(own["ra"].size, i)} for i, own in enumerate(bins, 1)])
    write_bins(FOLDER / "randoms.h5", [positions(RANDOMS, 0 * selection, selection, rng)])


def catalogues():
    """The files of the shear, the lenses and the randoms. They are made at the first call."""
    paths = [FOLDER / f"{name}.h5" for name in ("shear", "lenses", "randoms")]
    if not all(path.exists() for path in paths):
        FOLDER.mkdir(parents=True, exist_ok=True)
        write()
    return paths


def shear_maps(lmax):
    """For the benchmarks: each bin of sources, with no templates."""
    maps = []
    with h5py.File(catalogues()[0]) as file:
        columns = [file[name] for name in ("ra", "dec", "e1", "e2")]
        options = {"weights": file["weight"], "response": file["response"], "signs": (-1, 1), "progress": False}
        for number, name in enumerate(SOURCES, 1):
            maps.append(almanac.shear_map(*columns, rows=file["bin"][:] == number, lmax=lmax, name=name, **options))
    return maps
