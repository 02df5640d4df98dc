"""Four masked skies, and a theory with an amplitude and a tilt, for the second stage's tests and study."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

import almanac
from almanac import toy
from helpers.dense import grid_moments

NAMES = ("T", "E", "T+E", "shear")


@dataclass
class Case:
    model: almanac.Model
    spectra: dict
    ranges: list

    def theory(self, ln_a, tilt):
        ell = np.maximum(np.arange(self.model.lmax + 1), 1)
        factor = np.exp(ln_a) * (ell / (0.55 * self.model.lmax)) ** tilt
        return {pair: cl * factor for pair, cl in self.spectra.items()}

    @property
    def priors(self):
        return {name: stats.uniform(a, b - a) for name, (a, b) in zip(("ln_a", "tilt"), self.ranges, strict=True)}

    def moments(self, log_likelihood, points=9):
        return grid_moments(lambda *theta: log_likelihood(self.theory(*theta)), self.ranges, points)

    def cobaya_theory(self):
        """A class that gives the spectra for ln_a, as a Boltzmann code would."""
        import cobaya

        theory, zero = self.theory, {"bb": np.zeros(self.model.lmax + 1)}

        class Toy(cobaya.Theory):
            def get_can_support_params(self):
                return ["ln_a"]

            def calculate(self, state, want_derived=True, **params):
                state["Cl"] = zero | {"".join(pair).lower(): cl for pair, cl in theory(params["ln_a"], 0).items()}

            def get_Cl(self, ell_factor, units):
                assert not ell_factor
                return self.current_state["Cl"]

        return Toy

    def binned(self, log_likelihood):
        """The same function of only what the model's bands keep of a theory."""
        edges, ell = self.model.band_edges, np.arange(2, self.model.lmax + 1)

        def in_bands(cl):
            level = np.add.reduceat((2 * ell + 1) * ell * (ell + 1) * cl[2:], edges[:-1] - 2) / np.diff(edges**2)
            return np.append([0, 0], np.repeat(level, np.diff(edges)) / (ell * (ell + 1)))

        return lambda theory: log_likelihood({pair: in_bands(cl) for pair, cl in theory.items()})


def make(name, nside, seed, f_sky=0.75, **options):
    """The noise power is 1, so the spectra read as signal-to-noise ratios."""
    lmax = 2 * nside
    red = lmax * (lmax + 1) / np.maximum(np.arange(lmax + 1) * np.arange(1, lmax + 2), 6)
    spectra = {
        "T": {("T", "T"): red},
        "E": {("E", "E"): 2 * red**0.5, ("B", "B"): 1e-3 * red**0},
        "T+E": {("T", "T"): 3 * red, ("E", "E"): 0.5 * red**0.5, ("T", "E"): 0.6 * red**0.75},
        "shear": {("z1_E", "z1_E"): 0.3 * red**0.6, ("z2_E", "z2_E"): red**0.6, ("z1_E", "z2_E"): 0.49 * red**0.6},
    }[name]
    noise = np.sqrt(12 * nside**2 / (4 * np.pi))
    sky = almanac.simulate(spectra, nside, noise_std=noise, mask=toy.galactic_cut(nside, f_sky), seed=seed)
    reach = 14 / lmax / np.sqrt(f_sky)
    return Case(almanac.Model(sky.maps, **options), spectra, [(-reach, reach), (-1.7 * reach, 1.7 * reach)])


def misfit(measured, exact):
    """The means' offsets in σ, and the widths' fractional errors."""
    return (measured[0] - exact[0]) / exact[1], measured[1] / exact[1] - 1
