"""Limber's integrals of the halo model's responses and trispectrum (Takada & Hu 2013; Krause & Eifler 2017).

For spectra s and t, with K = q_a q_b/χ² the product of a spectrum's two kernels and k = (l + ½)/χ:

    super-sample   ∫dχ K_s K_t R_s(k) R_t(k′) σ²_st(χ),      σ²_st = Σ_LM W_s conj(W_t) P_linear((L + ½)/χ)/χ²
    connected      ∫dχ K_s K_t T(k, k′)/χ² · ∫W_s W_t

R is the response of the matter's power to a background density, less b·P for each map of counts, whose mean is taken
within the survey. pyccl gives R, P and T once. Its own integrator would take them afresh for each pair of spectra.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from almanac._base.types import Array, Pair

_FARTHEST_REDSHIFT = 6.0  # structure beyond it is all but Gaussian
_NEAR, _STEP = np.geomspace(0.5, 100, 60)[:-1], 8.0  # Mpc
_SCALE_FACTORS = np.linspace(1 / (1.1 + _FARTHEST_REDSHIFT), 1, 16)
_LN_K = np.linspace(np.log(1e-4), np.log(300), 401)  # per Mpc. The response has the baryons' wiggles.
_LN_K_OF_BIAS = np.log(0.1)
_DENSITY, _LENSING = 0, -1  # pyccl's codes for a kernel's Bessel function. Redshift-space terms vanish in this limit.


@dataclass(frozen=True, eq=False)
class LineOfSight:
    cosmology: Any
    distances: Array  # χ
    scale_factors: Array
    ln_k: Array  # (knot, χ)
    kernels: Array  # K √dχ, shaped (spectrum, knot, χ)
    counted_biases: Array  # (spectrum, χ): the sum of b over those of its two maps that are counts


def _kernel_and_bias(tracer: Any, knots: Array, distances: Array, scale_factors: Array) -> tuple[Array, Array]:
    """q, shaped (knot, χ); and b if it is of counts, or else zeros."""
    import pyccl

    kinds, transfers = tracer.get_bessel_derivative(), tracer.get_transfer(_LN_K_OF_BIAS, scale_factors)
    by_ell = tracer.get_f_ell(knots) * [(kind == _DENSITY) + (kind == _LENSING) / (knots + 0.5) ** 2 for kind in kinds]
    counts = isinstance(tracer, pyccl.NzTracer) and _DENSITY in kinds
    bias = transfers[list(kinds).index(_DENSITY)] if counts else np.zeros(len(distances))
    within = (tracer.chi_min <= distances) & (distances <= tracer.chi_max)  # an n(z)'s tail at z = 0 would diverge
    return by_ell.T @ (tracer.get_kernel(distances) * transfers * within), bias


def line_of_sight(cosmology: Any, tracers: Mapping[str, Any], pairs: Sequence[Pair], knots: Array) -> LineOfSight:
    farthest = cosmology.comoving_radial_distance(1 / (1 + _FARTHEST_REDSHIFT))
    end = min(max(tracer.chi_max for tracer in tracers.values()), farthest)
    distances = np.concatenate([_NEAR, np.arange(100, max(end, 100) + _STEP, _STEP)])
    scale_factors = cosmology.scale_factor_of_chi(distances)
    parts = {name: _kernel_and_bias(tracer, knots, distances, scale_factors) for name, tracer in tracers.items()}
    kernels = np.array([parts[a][0] * parts[b][0] for a, b in pairs]) * np.sqrt(np.gradient(distances)) / distances**2
    ln_k = np.log((knots[:, None] + 0.5) / distances).clip(_LN_K[0], _LN_K[-1])
    biases = np.array([parts[a][1] + parts[b][1] for a, b in pairs])
    return LineOfSight(cosmology, distances, scale_factors, ln_k, kernels, biases)


def _halo_model(cosmology: Any) -> dict[str, Any]:
    """Tinker's mass function and bias, and NFW profiles with Duffy's concentrations, as TJPCov has them."""
    from pyccl import halos

    mass = {"mass_def": halos.MassDef200m}
    calculator = halos.HMCalculator(
        mass_function=halos.MassFuncTinker08(**mass), halo_bias=halos.HaloBiasTinker10(**mass), **mass
    )
    profile = halos.HaloProfileNFW(concentration=halos.ConcentrationDuffy08(**mass), **mass)
    return {"cosmo": cosmology, "hmc": calculator, "prof": profile, "a_arr": _SCALE_FACTORS}


def super_sample_term(sight: LineOfSight, footprint_spectra: Array) -> Array:
    """Shaped (spectrum, knot, spectrum, knot)."""
    from pyccl import halos
    from scipy.interpolate import RectBivariateSpline

    tables = halos.halomod_Tk3D_SSC_linear_bias(
        **_halo_model(sight.cosmology), lk_arr=_LN_K, is_number_counts1=True, use_log=False
    )
    less_power, of_matter = tables.get_spline_arrays()[-1]
    response, power = (
        np.exp(RectBivariateSpline(_SCALE_FACTORS, _LN_K, np.log(table)).ev(sight.scale_factors, sight.ln_k))
        for table in (of_matter, of_matter - less_power)
    )
    responses = sight.kernels * (response - sight.counted_biases[:, None] * power)
    half_orders = np.arange(footprint_spectra.shape[-1]) + 0.5
    places = zip(sight.distances, sight.scale_factors, strict=True)
    linear = np.array([sight.cosmology.linear_matter_power(half_orders / chi, a) / chi**2 for chi, a in places])
    variances = footprint_spectra @ linear.T  # (spectrum, spectrum, χ)
    return np.array(
        [np.tensordot(own, responses * row[:, None], (1, 2)) for own, row in zip(responses, variances, strict=True)]
    )


def connected_term(sight: LineOfSight, inverse_areas: Array) -> Array:
    """Shaped (spectrum, knot, spectrum, knot)."""
    from pyccl import halos

    table = halos.halomod_Tk3D_1h(**_halo_model(sight.cosmology), lk_arr=_LN_K[::8], use_log=True)
    places = zip(sight.ln_k.T, sight.scale_factors, sight.distances, strict=True)
    trispectra = np.stack([table(np.exp(ln_k), a) / chi**2 for ln_k, a, chi in places], axis=-1)  # (knot, knot, χ)
    by_knot = [np.tensordot(sight.kernels[:, i], sight.kernels * row, (1, 2)) for i, row in enumerate(trispectra)]
    return np.asarray(np.stack(by_knot, axis=1) * inverse_areas[:, None, :, None])
