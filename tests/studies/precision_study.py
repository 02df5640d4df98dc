"""Single precision beside double: the operator up to lmax 5000, and the band move at the simulated survey's size.

Name parts on the command line to run only those: operator, survey.
"""

import sys

import healpy as hp
import numpy as np

import almanac
from helpers.support import all_spectra, run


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


def survey(lmax=1500):
    """With one seed the two chains take the same moves, and warm-up sets the kicks by each move's acceptance."""
    from studies import survey_sky
    from studies.survey_theory import GUESS, theory

    maps, shape = survey_sky.shear_maps(lmax), theory(**GUESS)
    model = almanac.Model(maps, bands=survey_sky.edges(lmax), band_shape=shape, cross="parity")
    draws, moves = {}, {}
    for precision in "auto", "double":
        result = run(model, draws=12, tune=14, chains=1, std_maps=0, map_samples=0, precision=precision)
        kind = result._record.settings.precision
        draws[kind], moves[kind] = all_spectra(result)[0], result._record.chains[0].state["band_move"]
        kick_time, _, _, accepted, rejected = moves[kind]
        print(f"{kind}: kicks {kick_time:.6f} apart, {accepted:.0f} moves accepted and {rejected:.0f} rejected")
        print(f"{result.seconds / result.evaluations:.2f} s for each application of H")
    worst = np.max(np.abs(draws["single"] - draws["double"]) / draws["double"].std(axis=0))
    print(f"The draws of the band powers differ by at most {worst:.1e} of their scatter")
    assert np.allclose(moves["single"], moves["double"], rtol=0.01)
    assert worst < 0.02


if __name__ == "__main__":
    for part in sys.argv[1:] or ("operator", "survey"):
        globals()[part]()
