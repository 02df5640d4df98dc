"""Band powers of patches, on skies that ducc0 draws on the true sphere: two shear bins and a density.

At a signal-to-noise of 0.3 the density is that of galaxies, with randoms. At 10 that would take 170,000 galaxies for
each sky, so it is the field itself at points, with Gaussian noise. Where a model warns of its zoom, the safe one that
it names is taken. The argument is the number of skies.
"""

import re
import sys
from unittest import mock

import numpy as np
from scipy import stats

import almanac
from almanac._model import magnification
from almanac._quadratic.fiducial import probes
from helpers.patch_cases import in_field
from helpers.point_cases import field_at
from helpers.support import heard
from helpers.tomography import draw_alms, estimate, scores

RADIUS, LMAX, TOP, SOURCES, RANDOMS_EACH = 3.0, 615, 900, 5000, 20
NAMES, CORRELATIONS = ("z1_E", "z2_E", "lens"), np.array([[1, 0.7, 0.4], [0.7, 1, 0.5], [0.4, 0.5, 1]])
AT_LMAX = np.array([1e-9, 2e-9, 5e-7])
SHAPE = ((np.arange(TOP + 1) + 60) / (LMAX + 60)) ** -1.3 * (np.arange(TOP + 1) > 1)  # it levels off, as lensing's does
TRUTH = {
    (NAMES[i], NAMES[j]): CORRELATIONS[i, j] * np.sqrt(AT_LMAX[i] * AT_LMAX[j]) * SHAPE
    for i, j in zip(*np.triu_indices(3), strict=True)
}
PLACES = {"off the equator": (150, 40), "over a pole": (70, -89), "across ra = 0": (0.5, -20)}
SHAPES = {"round": (None, [2, 220, 400, 616]), "long": (1.6, [2, 340, 616])}  # the height, and the edges
FEWER_HIDDEN = 4


class Case:
    def __init__(self, shape, place, signal, rng):
        (height, self.edges), centre = SHAPES[shape], PLACES[place]
        self.label, self.signal, self.rng = f"{shape}, {place}, {signal}", signal, rng
        area = np.radians(1) ** 2 * (np.pi * RADIUS**2 if height is None else 2 * RADIUS * height)
        self.scatter = lambda count: in_field(centre, count, rng, RADIUS, height)
        self.sources = [self.scatter(SOURCES) for _ in NAMES]
        self.noises = np.sqrt(AT_LMAX / signal * SOURCES / area)
        self.galaxies = round(signal / AT_LMAX[2] * area) if signal < 1 else 0
        self.randoms = self.scatter(RANDOMS_EACH * self.galaxies) if self.galaxies else None
        self.patch, self.first, self.found = almanac.Patch(*centre, 1.001 * RADIUS), {}, {}

    def places(self):
        """For this sky's three fields. Galaxies are drawn from among the last."""
        self.candidates = self.scatter(self.rng.poisson(2 * self.galaxies)) if self.galaxies else self.sources[2]
        return [*self.sources[:2], self.candidates]

    def maps(self, values):
        options, rng = {"lmax": LMAX, "patch": self.patch, "progress": False}, self.rng
        maps = [
            almanac.shear_map(*places, *rng.normal(shear, noise), shape_noise=noise, signs=(1, 1), name=name, **options)
            for name, places, shear, noise in zip(("z1", "z2"), self.sources, values, self.noises, strict=False)
        ]
        (delta,), noise = values[2], self.noises[2]
        if not self.galaxies:
            noisy = rng.normal(delta, noise)
            return [*maps, almanac.Map.from_points(*self.candidates, noisy, noise_std=noise, name="lens", **options)]
        ra, dec = np.array(self.candidates)[:, rng.uniform(0, 2, delta.size) < 1 + delta]
        return [*maps, almanac.density_map(ra, dec, randoms=self.randoms, name="lens", **options)]

    def model(self, maps):
        return almanac.Model(maps, bands=self.edges, band_shape=TRUTH, cross="parity")

    def begin(self, values):
        with heard() as texts:
            model = self.model(maps := self.maps(values))
        if safe := re.search(r"zoom=(\d+) or less", " ".join(texts)):
            self.patch.zoom = int(safe[1])
            self.edges = [model.lmin, *self.edges[1:-1], (LMAX + 1) // self.patch.zoom * self.patch.zoom]
            model = self.model(maps := self.maps(values))
        self.first["as it is"] = estimate(model, TRUTH, threads=1)
        if "off the equator" in self.label:
            with mock.patch.object(magnification, "HIDDEN_BELOW", FEWER_HIDDEN):
                self.first[f"hidden below {FEWER_HIDDEN}"] = estimate(self.model(maps), TRUTH, threads=1)

    def observe(self, values):
        maps = self.maps(values)
        for kind, first in self.first.items():
            bands = first.apply(maps, threads=1)
            self.found.setdefault(kind, []).append((scores(bands, TRUTH), bands.null_tests["BB"].pte))

    def report(self):
        """It returns the worst offset, and the chance that the BB tests are uniform."""
        for kind, found in reversed(self.found.items()):
            pulls, chances = (np.array(column) for column in zip(*found, strict=True))
            means, scatters, uniform = pulls.mean(axis=0), pulls.std(axis=0), stats.kstest(chances, "uniform").pvalue
            lowest = means[:, 0].flat[np.abs(means[:, 0]).argmax()]
            offsets = f"{np.abs(means).max():.2f} | {np.sqrt(np.mean(means**2)):.2f} | {lowest:+.2f}"
            spread = f"{scatters.min():.2f}, {np.sqrt(np.mean(scatters**2)):.2f}, {scatters.max():.2f}"
            print(f"| {self.label} | {kind} | {self.patch.zoom} | {offsets} | {spread} | {uniform:.3f} |")
        return np.abs(means).max(), uniform


def draw_sky(cases, rng):
    """For each case, the three fields at its places."""
    alms, places, values = draw_alms(TRUTH, NAMES, TOP, rng), [case.places() for case in cases], []
    for name, own in zip(NAMES, zip(*places, strict=True), strict=True):
        modes = [alms[name], 0 * alms[name]] if name.endswith("_E") else [alms[name]]
        ends = np.cumsum([len(ra) for ra, _ in own])[:-1]
        values.append(np.split(field_at(modes, *np.hstack(own), 1e-5), ends, axis=1))
    return zip(*values, strict=True)


# Errors and windows that are good to 2%, and not 0.7%, take a fifth of the time. They can only add to the offsets.
@mock.patch.object(probes, "_ERROR_OF_ERROR_BARS", probes.Aim(0.02, 0.02))
def main(skies=100):
    rng, signals = np.random.default_rng(33), iter([0.3, 10, 0.3, 10, 0.3, 10])
    cases = [Case(shape, place, next(signals), rng) for shape in SHAPES for place in PLACES]
    with heard():
        for case, values in zip(cases, draw_sky(cases, rng), strict=True):
            case.begin(values)
            print(f"{case.label}: a zoom of {case.patch.zoom}, and the edges {case.first['as it is'].band_edges}")
    for done in range(1, skies + 1):
        with heard():
            for case, values in zip(cases, draw_sky(cases, rng), strict=True):
                case.observe(values)
        if done % 25 == 0 or done == skies:
            print(f"{done} skies, so each mean offset is good to {done**-0.5:.2f}σ")
            print(
                "| field, S/N | lmin | zoom | worst offset | rms | worst in the lowest band | scatters | BB uniform |"
            )
            offsets, chances = np.transpose([case.report() for case in cases])
    assert offsets.max() < 0.3
    assert chances.min() > 0.002


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
