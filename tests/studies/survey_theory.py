"""The theory of the simulated survey: shear and clustering with twelve parameters, by pyccl and by a quick stand-in.

A sampler asks for some 10⁵ spectra, and pyccl takes about half a second for each set. So `theory` does Limber's
integral itself, over tables of pyccl's that it interpolates in S₈ and Ω_m.
"""

from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np
import pyccl
from numpy.polynomial import chebyshev
from scipy import stats
from scipy.interpolate import CubicSpline

from helpers import surveys

TOP = 2600  # the last multipole
SOURCES, LENSES = ("z1", "z2", "z3", "z4", "z5"), ("lens1", "lens2")
PRIORS = {
    "S8": stats.uniform(0.6, 0.35),
    "Omega_m": stats.uniform(0.15, 0.35),
    "A_IA": stats.uniform(-3, 6),
    "eta_IA": stats.norm(0, 2),
    "m": stats.norm(0, 0.02),
    **{f"shift_{name}": stats.norm(0, 0.01) for name in SOURCES},
    **{f"bias_{name}": stats.uniform(0.8, 2) for name in LENSES},
}
GUESS = dict.fromkeys(PRIORS, 0.0) | {"S8": 0.78, "Omega_m": 0.31, "A_IA": 0.5, "bias_lens1": 1.4, "bias_lens2": 1.7}
TRUTH = GUESS | {"S8": 0.76, "Omega_m": 0.3, "A_IA": 0.8, "m": 0.01, "shift_z2": 0.01, "shift_z4": -0.01}

Z, Z_STEP = np.linspace(0.005, 3.995, 400, retstep=True)
PIVOT = 0.62  # the redshift at which A_IA is the alignments' amplitude
KNOTS = np.unique(np.geomspace(2, TOP, 90).round())
DEGREES = 4, 8  # of the interpolation in S₈ and in Ω_m
COMPONENTS = [f"{name}_E" for name in SOURCES] + list(LENSES)
PAIRS = list(combinations_with_replacement(COMPONENTS, 2))


@cache
def redshifts():
    """Each bin's (z, n(z)). The sources' are those of KiDS-1000, or made up."""
    if (path := surveys.DATA / "kids_nz.txt").exists():
        z, *published = np.loadtxt(path).T
        sources = [np.interp(Z, [0, *z], [0, *curve]) for curve in published]
    else:
        sources = [Z * stats.norm.pdf(Z, mean, 0.2) for mean in (0.2, 0.35, 0.5, 0.75, 1)]
    lenses = [stats.norm.pdf(Z, mean, 0.07) for mean in (0.35, 0.6)]
    return {name: (Z, curve) for name, curve in zip(SOURCES + LENSES, sources + lenses, strict=True)}


def cosmology_at(point):
    fixed = {"Omega_b": 0.049, "h": 0.67, "n_s": 0.965, "transfer_function": "eisenstein_hu"}
    sigma8 = point["S8"] * np.sqrt(0.3 / point["Omega_m"])
    return pyccl.Cosmology(Omega_c=point["Omega_m"] - fixed["Omega_b"], sigma8=sigma8, **fixed)


def _shifted(z, curve, shift):
    return np.interp(z - shift, z, curve, left=0, right=0)


def _alignment(z, point):
    return point["A_IA"] * ((1 + z) / (1 + PIVOT)) ** point["eta_IA"]


def tracers_at(point, cosmology, nz):
    """pyccl's, by map's name. They lack the factor 1 + m."""
    tracers = {}
    for name, (z, curve) in nz.items():
        if name in LENSES:
            bias = np.full(len(z), point[f"bias_{name}"])
            tracers[name] = pyccl.NumberCountsTracer(cosmology, dndz=(z, curve), bias=(z, bias), has_rsd=False)
        else:
            shifted = _shifted(z, curve, point[f"shift_{name}"])
            tracers[name] = pyccl.WeakLensingTracer(cosmology, dndz=(z, shifted), ia_bias=(z, _alignment(z, point)))
    return tracers


@cache
def _from_knots():
    """The matrix that takes a spectrum at the knots to every l. It interpolates l·C_l, which is nearly flat."""
    ell = np.arange(2, TOP + 1)
    return np.pad(CubicSpline(np.log(KNOTS), np.diag(KNOTS))(np.log(ell)).T / ell, ((0, 0), (2, 0)))


def pyccl_spectrum(point, cosmology, tracers, a, b):
    """Of two maps, from l = 0."""
    calibration = (1 + point["m"]) ** sum(name in SOURCES for name in (a, b))
    at_knots = pyccl.angular_cl(cosmology, tracers[a], tracers[b], KNOTS, limber_integration_method="spline")
    return calibration * at_knots @ _from_knots()


def pyccl_theory(**point):
    cosmology = cosmology_at(point)
    tracers = tracers_at(point, cosmology, redshifts())
    return {
        pair: pyccl_spectrum(point, cosmology, tracers, *(name.removesuffix("_E") for name in pair)) for pair in PAIRS
    }


def _logarithms(cosmology):
    """Of χ, dχ/dz, the growth and then P((l + ½)/χ) for each knot, as rows over z."""
    scale_factors = 1 / (1 + Z)
    chi = cosmology.comoving_radial_distance(scale_factors)
    slope = pyccl.physical_constants.CLIGHT_HMPC / cosmology["h"] / cosmology.h_over_h0(scale_factors)
    power = [cosmology.nonlin_matter_power((KNOTS + 0.5) / x, a) for x, a in zip(chi, scale_factors, strict=True)]
    return np.log([chi, slope, cosmology.growth_factor(scale_factors), *np.transpose(power)])


@cache
def _tables():
    """Their Chebyshev coefficients, over the priors of S₈ and Ω_m."""
    nodes = np.array(list(product(*(chebyshev.chebpts1(degree + 1) for degree in DEGREES))))
    points = [{"S8": PRIORS["S8"].ppf(x), "Omega_m": PRIORS["Omega_m"].ppf(y)} for x, y in (nodes + 1) / 2]
    values = np.array([_logarithms(cosmology_at(point)) for point in points])
    return np.tensordot(np.linalg.inv(chebyshev.chebvander2d(*nodes.T, DEGREES)), values, 1)


def _from_above(values):
    """∫ dz′ from each z up."""
    return (np.cumsum(values[::-1])[::-1] - values / 2) * Z_STEP


def theory(**point):
    place = [2 * PRIORS[name].cdf(point[name]) - 1 for name in ("S8", "Omega_m")]
    tables = np.exp(np.tensordot(chebyshev.chebvander2d(*place, DEGREES)[0], _tables(), 1))
    (chi, slope, growth), power = tables[:3], tables[3:]
    lensing = 1.5 * point["Omega_m"] * (0.67 / pyccl.physical_constants.CLIGHT_HMPC) ** 2 * chi * (1 + Z)
    aligned = -5e-14 * pyccl.physical_constants.RHO_CRITICAL * point["Omega_m"] * _alignment(Z, point) / growth
    spin_2 = np.sqrt((KNOTS + 2) * (KNOTS + 1) * KNOTS * (KNOTS - 1)) / (KNOTS + 0.5) ** 2
    kernels, factors = [], []
    for name, (_, curve) in redshifts().items():
        n = _shifted(Z, curve, point.get(f"shift_{name}", 0))
        n /= n.sum() * Z_STEP
        if name in LENSES:
            kernels.append(n / slope)
            factors.append(np.full(len(KNOTS), point[f"bias_{name}"]))
        else:
            kernels.append(lensing * (_from_above(n) - chi * _from_above(n / chi)) + aligned * n / slope)
            factors.append((1 + point["m"]) * spin_2)
    kernels, factors, (a, b) = np.array(kernels), np.array(factors), np.triu_indices(len(COMPONENTS))
    at_knots = factors[a] * factors[b] * (kernels[a] * kernels[b] * slope * Z_STEP / chi**2 @ power.T)
    return dict(zip(PAIRS, at_knots @ _from_knots(), strict=True))
