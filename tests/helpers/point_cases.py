"""Values at points: dense algebra from ducc0's harmonics, and catalogues of skies that ducc0 evaluates."""

import ducc0
import healpy as hp
import numpy as np
from scipy import linalg

import almanac
from helpers.dense import Dense, real_modes


def field_at(alms, lon, lat, epsilon=1e-12):
    """One set of coefficients gives a scalar, and two give Q and U. Shaped (component, point)."""
    places = np.column_stack([np.radians(90 - lat), np.radians(lon % 360)])
    options = {"spin": 2 * len(alms) - 2, "lmax": hp.Alm.getlmax(len(alms[0])), "loc": places, "epsilon": epsilon}
    return ducc0.sht.synthesis_general(alm=np.array(alms), **options)


def harmonics_at(lon, lat, lmax, spin):
    """Shaped (component and point, component and mode)."""
    alm = real_modes(lmax)[1]
    each = [[row] for row in alm] if not spin else [*([row, 0 * row] for row in alm), *([0 * row, row] for row in alm)]
    return np.array([field_at(alms, lon, lat).ravel() for alms in each]).T


def scattered(count, rng, lon=(0, 360), lat=(-90, 90)):
    return rng.uniform(*lon, count), np.degrees(np.arcsin(rng.uniform(*np.sin(np.radians(lat)), count)))


def dipoles(lon, lat):
    return [np.ones(len(lon)), *hp.ang2vec(lon, lat, lonlat=True).T]


class DensePoints(Dense):
    """For a model of one field. Each catalogue is (lon, lat, values, noise deviations, templates, beam)."""

    def __init__(self, model, *catalogues):
        self.model, self.ell, self.h, self.b, self.chi2_of_zero = model, real_modes(model.lmax)[0], 0, 0, 0
        for lon, lat, values, noise, templates, beam in catalogues:
            root = np.ravel(np.ones(np.shape(values)) / noise)
            response = root[:, None] * harmonics_at(lon, lat, model.lmax, 2 * np.ndim(values) - 2)
            response, data = response * np.resize(beam[self.ell], response.shape[1]), root * np.ravel(values)
            if len(templates):
                basis = linalg.orth(np.transpose([root * np.ravel(template) for template in templates]))
                response, data = response - basis @ (basis.T @ response), data - basis @ (basis.T @ data)
            self.h, self.b = self.h + response.T @ response, self.b + response.T @ data
            self.chi2_of_zero += data @ data


def stripe(order=slice(None), scale=1):
    """A model of noise on a narrow stripe, with uneven depth and a template; and a fiducial for it."""
    rng = np.random.default_rng(28)
    ra, dec = scattered(12_000, rng, lat=(-33, -30))
    weights = rng.uniform(0.5, 1, ra.size) * np.where(ra < 100, 1, 2)
    shapes, psf = rng.normal(0, np.where(ra < 200, 0.2, 0.3), (2, 2, ra.size))[..., order]
    options = {"weights": scale * weights[order], "templates": psf, "lmax": 40, "signs": (1, 1)}
    observed = almanac.shear_map(ra[order], dec[order], *shapes, **options)
    return almanac.Model(observed, bands=[2, 41], cross="none"), {("E", "E"): np.full(41, 1e-7)}
