"""Turns a theory into band powers, weighting each multipole as the model's own likelihood does."""

import numpy as np

from almanac._base.errors import warn
from almanac._base.types import Array, IntArray
from almanac._second_stage.score_fit import Form
from almanac._store.records import RunRecord

_MOST_MISMATCH = 0.3  # rms within a band, as a fraction of signal plus noise


def plan(run: RunRecord, bands: IntArray) -> Form:
    """The Fisher weight of C_l on its band is (2l + 1)·shape_l over the product of the two total powers."""
    model, edges = run.model, run.model.band_edges[bands[0] : bands[-1] + 2]
    ell, widths = np.arange(edges[0], edges[-1]), np.diff(edges)
    shapes, starts = model.spectrum_shapes[:, ell], edges[:-1] - edges[0]
    total, noise = {}, {}
    for name in model.components:
        noise[name] = model.noise_power(name)[ell]
        median = np.median(run.spectrum(model.spectrum_index((name, name)), bands), axis=(0, 1))
        total[name] = noise[name] + model.shape_of(name)[ell] * np.repeat(median, widths)
    weights = np.array(
        [(2 * ell + 1) * shape / total[a] / total[b] for (a, b), shape in zip(model.spectra, shapes, strict=True)]
    )
    weights /= np.repeat(np.add.reduceat(weights * shapes, starts, axis=1), widths, axis=1)
    floor = np.array([np.sqrt(noise[a]) * np.sqrt(noise[b]) for a, b in model.spectra])
    unit = np.add.reduceat(weights * floor, starts, axis=1)
    of_autos = shapes[0] if model.has_one_shape else shapes[sorted(model.autos)]
    return {"edges": edges, "shape": of_autos, "weights": weights, "noise_by_ell": floor, "noise": unit}


def band_powers(form: Form, cl: Array, autos: IntArray) -> Array:
    """In units of the noise, from spectra over the bands' multipoles. `autos` indexes the auto-spectra."""
    edges = form["edges"]
    starts, widths = edges[:-1] - edges[0], np.diff(edges)
    binned = np.add.reduceat(form["weights"] * cl, starts, axis=1)
    if widths.max() > 1:
        shaped = form["shape"] * np.repeat(binned[autos], widths, axis=1)
        squares = ((cl[autos] - shaped) / (shaped + form["noise_by_ell"][autos])) ** 2
        if np.max(np.add.reduceat(squares, starts, axis=1) / widths) > _MOST_MISMATCH**2:
            warn(
                f"within a band this theory departs from the model's band_shape by more than {_MOST_MISMATCH:.0%}, "
                "which biases Likelihood. Use narrower bands, a theory as band_shape, the windows of almanac.estimate, "
                "or almanac.sample_parameters"
            )
    return np.asarray(binned / form["noise"])
