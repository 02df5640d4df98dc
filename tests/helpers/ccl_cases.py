"""Band powers of shear, galaxies and CMB lensing on given footprints, and pyccl's own covariance of them."""

from functools import cache

import healpy as hp
import numpy as np
import pyccl
from scipy.interpolate import CubicSpline

import almanac
from helpers.tomography import estimate

Z = np.linspace(0, 2, 200)
BIASES = {"z": 1.0, "lens": 1.6, "kappa": 1.0}


@cache
def cosmology():
    return pyccl.Cosmology(Omega_c=0.25, Omega_b=0.05, h=0.67, n_s=0.96, sigma8=0.8, transfer_function="eisenstein_hu")


def tracers(bias):
    counts = {"dndz": (Z, np.exp(-(((Z - 0.4) / 0.1) ** 2) / 2)), "bias": (Z, bias + 0 * Z), "has_rsd": False}
    return {
        "z": pyccl.WeakLensingTracer(cosmology(), dndz=(Z, Z**2 * np.exp(-((Z / 0.5) ** 1.5)))),
        "lens": pyccl.NumberCountsTracer(cosmology(), **counts),
        "kappa": pyccl.CMBLensingTracer(cosmology(), z_source=1100),
    }


def band_powers(masks, edges):
    """Of empty maps with much noise, for their windows."""
    maps = [
        almanac.Map(np.zeros((2, mask.size) if name == "z" else mask.size), noise_std=1, mask=mask, name=name)
        for name, mask in masks.items()
    ]
    ell = np.arange(edges[-1])
    model = almanac.Model(maps, lmax=edges[-1] - 1, bands=edges, band_shape=1 / (ell + 1), b_modes=False)
    return estimate(model, {(name, name): 0 * ell for name in model.components})


@cache
def _halos():
    mass = {"mass_def": "200m"}
    return {
        "hmc": pyccl.halos.HMCalculator(mass_function="Tinker08", halo_bias="Tinker10", **mass),
        "prof": pyccl.halos.HaloProfileNFW(concentration="Duffy08", **mass),
        "a_arr": np.linspace(0.1, 1, 20),
    }


@cache
def _one_halo():
    return pyccl.halos.halomod_Tk3D_1h(cosmology(), **_halos(), lk_arr=np.linspace(-9, 5, 70))


def pyccl_terms(masks, names, ell):
    """Both terms between the spectra of four maps, as TJPCov asks pyccl for them."""
    first, second = (1.0 * masks[a] * masks[b] for a, b in (names[:2], names[2:]))
    first, second = (mask / mask.sum() / hp.nside2pixarea(hp.get_nside(mask)) for mask in (first, second))
    power, scale_factors = hp.anafast(first, second, iter=0), np.linspace(0.1, 1, 120)
    variance = pyccl.sigma2_B_from_mask(cosmology(), scale_factors, mask_wl=(2 * np.arange(len(power)) + 1) * power)
    biases = {f"bias{i}": BIASES[name] for i, name in enumerate(names, 1)}
    biases |= {f"is_number_counts{i}": name == "lens" for i, name in enumerate(names, 1)}
    response = pyccl.halos.halomod_Tk3D_SSC_linear_bias(
        cosmology(), **_halos(), **biases, lk_arr=np.linspace(-9, 5, 600)
    )
    options = {f"tracer{i}": tracers(1.0)[name] for i, name in enumerate(names, 1)}
    options |= {"ell": ell, "integration_method": "spline"}
    f_sky = 1 / (4 * np.pi * first @ second * hp.nside2pixarea(hp.get_nside(first)))
    connected = pyccl.angular_cl_cov_cNG(cosmology(), t_of_kk_a=_one_halo(), fsky=f_sky, **options)
    super_sample = pyccl.angular_cl_cov_SSC(
        cosmology(), t_of_kk_a=response, sigma2_B=(scale_factors, variance), **options
    )
    return super_sample.T, connected.T * np.prod([BIASES[name] for name in names])


def ratios_to_pyccl(bands, masks, pairs_of_spectra):
    """Of each term, for each pair of spectra, shaped (term, pair, band, band). pyccl's go through the same windows."""
    arguments = bands, cosmology(), tracers(BIASES["lens"])
    super_sample = almanac.ccl.covariance(*arguments, connected=False)
    ours, spectra = np.array([super_sample, almanac.ccl.covariance(*arguments) - super_sample]), list(bands.cl)
    blocks = ours.reshape(2, len(spectra), len(bands.ell), len(spectra), -1)
    ratios, ell = [], np.arange(2, bands.band_edges[-1])
    knots = np.linspace(2**0.5, ell[-1] ** 0.5, int(3 * ell[-1] ** 0.5)) ** 2
    spline = CubicSpline(knots, np.diag(knots))(ell) / ell[:, None]
    for first, second in pairs_of_spectra:
        names = [name.removesuffix("_E") for name in (*first, *second)]
        left, right = (bands.windows[pair][:, 2:] @ spline for pair in (first, second))
        theirs = left @ np.array(pyccl_terms(masks, names, knots)) @ right.T
        ratios.append(blocks[:, spectra.index(first), :, spectra.index(second)] / theirs)
    return np.swapaxes(ratios, 0, 1)
