"""Single precision beside double: the operator up to lmax 5000, and the band move at the simulated survey's size.

Name parts on the command line to run only those: operator, energy, chains.
"""

import sys

import healpy as hp
import numpy as np

import almanac
from almanac._base.coefficients import gaussian_alm
from almanac._catalogues.points.record import nside_showing
from almanac._native import Handle, call
from helpers.support import all_spectra, run
from studies import survey_sky
from studies.survey_theory import GUESS, theory


def operator():
    """Each weighting is uneven, between two colatitudes."""
    print("| nside | lmax | colatitudes | spin 0: white | as l⁻⁴ | spin 2: white | as l⁻⁴ |")
    for nside, lmax in (512, 1024), (4096, 5000):
        rng, (ell, order) = np.random.default_rng(0), hp.Alm.getlm(lmax)
        white = rng.standard_normal((2, len(ell))) + 1j * rng.standard_normal((2, len(ell))) * (order > 0)
        for low, high in (0, 180), (0, 1), (7, 10):
            weights, pixels = np.zeros(12 * nside**2), 6 * nside**2 * (1 - np.cos(np.radians([low, high])))
            inside = weights[slice(*pixels.round().astype(int))]
            inside[:] = rng.uniform(0.5, 1.5, len(inside))
            errors = []
            for spin in 0, 2:
                alm = np.array([white, white / (ell + 1.0) ** 2])[:, : 1 + spin // 2]
                single, double = (
                    almanac.sht.WeightedOperator(weights, lmax, spin, precision=kind)(alm)
                    for kind in ("single", "double")
                )
                errors += [np.linalg.norm(x - y) / np.linalg.norm(y) for x, y in zip(single, double, strict=True)]
            print(f"| {nside} | {lmax} | {low}° to {high}° |", *(f"{error:.1e} |" for error in errors))
            assert max(errors) < 1e-5


def _h_times(points, alm, precision):
    field = {"nside": nside_showing(points.lmax), "lmax": points.reach, "spin": 2, "threads": 2, "precision": precision}
    sums, image = points.weight_sums.view(np.float64), np.empty_like(alm)
    operator = Handle(call("transform.new", field | points.rings, sums), sums)
    operator.call("transform.apply", None, image.view(np.float64), alm.view(np.float64))
    return image


def energy(lmax=1500):
    """Rounding enters the Metropolis test through Δχ²/2 = (a′ − a)ᵀ(H(a′ + a) − 2b)/2.

    a and a′ are independent skies here, which lie further apart than any move's ends.
    """
    rng, spectra, errors = np.random.default_rng(0), theory(**GUESS), []
    for observed in survey_sky.shear_maps(lmax):
        points, name = observed._record.points, f"{observed.name}_E"
        power, twice = spectra[name, name][: points.reach + 1], 1 + (hp.Alm.getlm(points.reach)[1] > 0)
        old, new = (gaussian_alm(np.array([power, 0 * power]), rng) for _ in range(2))
        rounding = _h_times(points, new + old, "single") - _h_times(points, new + old, "double")
        errors.append(np.sum(twice * ((new - old).conj() * rounding).real) / 2)
    print(f"Single precision moves the energy by {np.linalg.norm(errors):.1e}, with the bins' errors in quadrature")
    assert 0 < np.abs(errors).sum() < 0.01


def chains(lmax=512, draws=150):
    """With one seed the chains start alike. A difference in their last digits then grows, until they part."""
    maps, shape = survey_sky.shear_maps(lmax), theory(**GUESS)
    model = almanac.Model(maps, bands=survey_sky.edges(lmax), band_shape=shape, cross="parity")
    first, rates, variance = {}, {}, 0.0
    for precision in "auto", "double":
        options = {"chains": 1, "std_maps": 0, "map_samples": 0, "precision": precision}
        result = run(model, draws=draws, tune=50, **options)
        kind, deviation = result._record.settings.precision, all_spectra(result)[0].std(axis=0)
        kick_time, _, _, accepted, rejected = result._record.chains[0].state["band_move"]
        print(f"{kind}: kicks {kick_time:.3f} apart, {accepted:.0f} moves accepted and {rejected:.0f} rejected")
        rates[kind] = accepted / (accepted + rejected)
        variance += rates[kind] * (1 - rates[kind]) / (accepted + rejected)
        first[kind] = all_spectra(run(model, draws=6, tune=0, **options))[0]
    apart = np.max(np.abs(first["single"] - first["double"]) / deviation, axis=1)
    print("The first draws differ by at most, in σ:", *(f"{worst:.1e}" for worst in apart))
    assert apart[0] < 0.02
    assert abs(rates["single"] - rates["double"]) < 3 * np.sqrt(variance) < 0.35


if __name__ == "__main__":
    for part in sys.argv[1:] or ("operator", "energy", "chains"):
        globals()[part]()
