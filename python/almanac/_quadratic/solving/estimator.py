"""Runs the solves of an estimate, and puts their sums together."""

import numpy as np

from almanac._quadratic.fiducial.fisher import invert
from almanac._quadratic.fiducial.footprint import overlaps, too_narrow
from almanac._quadratic.fiducial.probes import band_colours
from almanac._quadratic.products.record import Response
from almanac._quadratic.solving.band_sums import probe_bands
from almanac._quadratic.solving.noise_bias import measure_noise_bias
from almanac._quadratic.solving.shared_noise import with_shared_noise
from almanac._quadratic.solving.solves import Solves
from almanac._quadratic.solving.template_tests import probe_templates


def measure_response(solves: Solves) -> Response:
    fiducial, model = solves.fiducial, solves.fiducial.model
    pairs = overlaps(model, np.min(fiducial.variances / fiducial.noise - 1, axis=1))
    products, exact = probe_bands(solves, band_colours(fiducial, pairs))
    try:
        fisher = invert(fiducial, products)
    except np.linalg.LinAlgError:
        labels = tuple(observed.label for observed in model.maps)
        raise too_narrow(model, pairs, labels, 2 * int(np.median(np.diff(model.band_edges)))) from None
    del products
    bias, f_sky = measure_noise_bias(solves, fisher, exact), min(pair.f_sky for pair in pairs)
    covariance, templates = fisher.covariance + bias.covariance, probe_templates(solves)
    return with_shared_noise(
        solves, Response(fiducial, fisher.gain, fisher.windows, bias.total, covariance, f_sky, templates)
    )
