"""Band powers with no prior."""

import time
from collections.abc import Mapping
from dataclasses import replace

from almanac._base.errors import warn
from almanac._base.facade import facade_over, record_of
from almanac._base.machine import thread_count
from almanac._model.model import Model, model_record
from almanac._model.record import ModelRecord
from almanac._model.theory import Theory
from almanac._quadratic.band_powers import BandPowers
from almanac._quadratic.estimator import departure, measure_response
from almanac._quadratic.fiducial import checked_fiducial
from almanac._quadratic.footprint import resolved_edges
from almanac._quadratic.null_tests import b_modes_from_pixels
from almanac._quadratic.record import EstimateRecord
from almanac._quadratic.relative import far_fiducial
from almanac._quadratic.smoothing import smooth_estimate, smooth_result
from almanac._quadratic.solves import solving
from almanac._quadratic.tail_fiducial import with_measured_tail
from almanac._results.result import Result
from almanac._run.settings import choose_seed


def _theory(model: ModelRecord, fiducial: Theory | Result | BandPowers) -> tuple[Theory, str | None]:
    """With any warning about its smoothing."""
    if isinstance(fiducial, Mapping):
        return fiducial, None
    if not isinstance(fiducial, Result | BandPowers):
        raise TypeError(
            f"fiducial is a {type(fiducial).__name__}; give spectra such as {{('T', 'T'): cl}}, or a result of "
            "almanac.sample or almanac.estimate"
        )
    if fiducial.model.lmax < model.lmax:
        raise ValueError(
            f"the fiducial ends at l = {fiducial.model.lmax}, below lmax = {model.lmax}; give one that goes as far"
        )
    smooth = smooth_result(fiducial) if isinstance(fiducial, Result) else smooth_estimate(record_of(fiducial))
    wanted = {pair: cl for pair, cl in smooth.spectra.items() if pair in model.spectra or pair[::-1] in model.spectra}
    return wanted, smooth.warning


def estimate(
    model: Model,
    fiducial: Theory | Result | BandPowers,
    *,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> BandPowers:
    """The quadratic maximum-likelihood band powers of a model, with their covariance and windows.

    They are unbiased for any fiducial, and their errors are those at the fiducial. It warns if that is far from the
    data. The model's prior plays no part. Ctrl-C abandons the estimate.

    Parameters
    ----------
    fiducial
        Smooth C_l from l = 0, as in ``{("T", "T"): cl}``, where absent B and cross-spectra are zero. Or what `sample`
        or `estimate` gave, which is smoothed. In the tail, one that is far off gives way to the data.
    seed
        Of the probes. On one machine the same seed gives the same numbers, whatever `threads` is.
    """
    record, seed, threads, start = model_record(model), choose_seed(seed), thread_count(threads), time.perf_counter()
    theory, misfit = _theory(record, fiducial)
    spectra = checked_fiducial(record, resolved_edges(record), theory)
    with solving(spectra, seed, threads, progress) as solves:
        response, power = measure_response(with_measured_tail(spectra, solves), solves), solves.power()
        counts = solves.counts()
    made = EstimateRecord(response, departure(response, power), seed, counts["solves"], time.perf_counter() - start)
    problems = [misfit, far_fiducial(made), made.aliasing.warning(), b_modes_from_pixels(made)]
    if counts["unconverged"]:
        problems.append(
            f"{counts['unconverged']:,} of {counts['solves']:,} solves did not converge, so the band powers and their "
            "errors may be wrong. Check that the fiducial is in the maps' units; if it is, lower the signal-to-noise "
            "by adding white noise to the deepest pixels and to their noise_std"
        )
    made = replace(made, problems=tuple(filter(None, problems)))
    for problem in made.problems:
        warn(problem)
    return facade_over(BandPowers, made)
