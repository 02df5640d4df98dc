"""Runs the solves of an estimate, and puts their sums together."""

import numpy as np

from almanac._base.types import Array, BoolArray
from almanac._model.bands import mode_counts
from almanac._quadratic import probes
from almanac._quadratic.fiducial import Fiducial
from almanac._quadratic.fisher import Fisher, invert
from almanac._quadratic.footprint import overlaps, too_narrow
from almanac._quadratic.record import Response
from almanac._quadratic.solves import Solves


def _controlled(rows: Array) -> Array:
    """Each probe's traces, less their regression on the control variate."""
    traces, control = rows[:, 0], rows[:, 1]
    centred = control - control.mean(axis=0)
    spread = np.sum(centred**2, axis=0)
    usable = spread > 1e-12 * np.sum((traces - traces.mean(axis=0)) ** 2, axis=0)
    return np.asarray(traces - control * np.sum(centred * traces, axis=0) * usable / np.where(usable, spread, 1))


def _totals(fiducial: Fiducial, solves: Solves, fisher: Fisher, traces: Array, exact: BoolArray) -> Array:
    """θ of signal and noise from each probe, of which there are enough to know the mean well."""
    errors = np.sqrt(np.diag(fisher.covariance))
    rows, wanted = np.zeros((0, 2, *traces.shape)), 0 if exact.all() else probes.FIRST_TRACE_PROBES
    totals = fisher.solve(traces)[None]
    while wanted > len(rows):
        solves.expected = solves.counts()["solves"] + wanted - len(rows) + 1  # the last is the data's
        rows = np.concatenate([rows, solves.probe_traces(len(rows), wanted - len(rows))])
        totals = fisher.solve(np.where(exact, traces, _controlled(rows)))
        wanted = probes.trace_probes(fiducial, totals.std(axis=0).ravel() / errors / np.sqrt(len(rows)), len(rows))
    return totals


def measure_response(fiducial: Fiducial, solves: Solves) -> Response:
    model, pairs = fiducial.model, overlaps(fiducial.model, np.min(fiducial.variances / fiducial.noise - 1, axis=1))
    colours = probes.band_colours(fiducial, pairs)
    exact = colours == mode_counts(fiducial.edges)
    solves.expected += (
        solves.counts()["solves"]
        + len(model.components) * int(colours.sum())
        + probes.FIRST_TRACE_PROBES * (not exact.all())
    )
    products, traces = solves.probe_bands(colours)
    try:
        fisher = invert(fiducial, products)
    except np.linalg.LinAlgError:
        labels = tuple(observed.label for observed in model.maps)
        raise too_narrow(model, pairs, labels, 2 * int(np.median(np.diff(model.band_edges)))) from None
    del products
    totals = _totals(fiducial, solves, fisher, fiducial.summed(traces), exact)
    scatter = (totals - totals.mean(axis=0)).reshape(len(totals), -1) / len(totals)
    covariance, f_sky = fisher.covariance + scatter.T @ scatter, min(pair.f_sky for pair in pairs)
    return Response(fiducial, fisher.gain, fisher.windows, totals.mean(axis=0), covariance, f_sky)


def departure(response: Response, power: Array) -> Array:
    """θ of the data less the fiducial's, from the power of the filtered data."""
    return np.asarray(np.tensordot(response.gain, response.fiducial.summed(power)) - response.total)
