"""Band powers with no prior."""

from __future__ import annotations  # or help() would spell out each ArrayLike

import time
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace

from almanac._base.checks import choose_seed
from almanac._base.errors import warn
from almanac._base.facade import facade_over, record_of
from almanac._base.machine import thread_count
from almanac._base.precision import checked_precision, safe_precision, too_deep_for_single
from almanac._base.progress import ProgressDisplay
from almanac._base.types import PathLike
from almanac._inputs.model import Model, model_record
from almanac._model.record import ModelRecord
from almanac._model.theory import Theory
from almanac._quadratic.band_powers import BandPowers
from almanac._quadratic.fiducial.footprint import resolved_edges
from almanac._quadratic.fiducial.spectra import Fiducial, checked_fiducial
from almanac._quadratic.products.problems import problems, too_little_noise
from almanac._quadratic.products.record import Cost, EstimateRecord, all_measured
from almanac._quadratic.products.smoothing import smooth_estimate, smooth_result
from almanac._quadratic.solving.estimator import measure_response
from almanac._quadratic.solving.solves import Solves
from almanac._quadratic.solving.store import EstimateStore
from almanac._quadratic.solving.tail_fiducial import measure_tail
from almanac._quadratic.solving.template_tests import fitted_templates
from almanac._results.result import Result
from almanac._run.settings import check_executor


def _theory(model: ModelRecord, fiducial: Theory | Result | BandPowers) -> tuple[Theory, str | None]:
    """With any warning about its smoothing."""
    if isinstance(fiducial, Mapping):
        return fiducial, None
    if not isinstance(fiducial, Result | BandPowers):
        raise TypeError(
            f"fiducial is a {type(fiducial).__name__}; give spectra such as {{('T', 'T'): cl}}, or a result of "
            "almanac.sample or almanac.estimate"
        )
    if fiducial.model.lmax < model.true_lmax:
        raise ValueError(
            f"the fiducial ends at l = {fiducial.model.lmax}, below lmax = {model.true_lmax}; give one that goes as far"
        )
    smooth = smooth_result(fiducial) if isinstance(fiducial, Result) else smooth_estimate(record_of(fiducial))
    in_true_ell = record_of(fiducial.model).zoom.repeated
    wanted = {pair: in_true_ell(cl) for pair, cl in smooth.spectra.items() if {pair, pair[::-1]} & set(model.spectra)}
    return wanted, smooth.warning


def _at_precision(fiducial: Fiducial, precision: str) -> Fiducial:
    if precision == "single" and (rounding := too_deep_for_single(fiducial.peaks.max())):
        warn(rounding)
    return replace(fiducial, precision=safe_precision(fiducial.peaks.max()) if precision == "auto" else precision)


def estimate(
    model: Model,
    fiducial: Theory | Result | BandPowers,
    *,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    store: PathLike | None = None,
    executor: Executor | None = None,
    precision: str = "auto",
) -> BandPowers:
    """The quadratic maximum-likelihood band powers of a model, with their covariance and windows.

    They are unbiased for any fiducial, and their errors are those at the fiducial. It warns if that is far from the
    data. The model's prior plays no part.

    Parameters
    ----------
    fiducial
        Smooth C_l from l = 0, as in ``{("T", "T"): cl}``, where absent B and cross-spectra are zero. Or what `sample`
        or `estimate` gave, which is smoothed. In the tail, one that is far off gives way to the data.
    seed
        Of the probes. On one machine the same seed gives the same numbers, whatever `threads`, `store` and
        `executor` are.
    store
        A folder that keeps the finished probes, and at the end the band powers. After Ctrl-C or a kill, the same call
        goes on from there. Without one, Ctrl-C abandons the estimate.
    executor
        As in `sample`: the probes run as its tasks, each on `threads`. Its workers read the model from the store, if
        there is one. Otherwise it is sent with every task.
    precision
        As in `sample`, but "auto" goes by the fiducial's signal-to-noise.
    """
    record, start = model_record(model), time.perf_counter()
    thread_count(threads)
    check_executor(executor)
    executor = getattr(executor, "get_executor", lambda: executor)()  # a Dask client's own futures cannot be waited for
    theory, fiducial_warning = _theory(record, fiducial)
    spectra = _at_precision(checked_fiducial(record, resolved_edges(record), theory), checked_precision(precision))
    folder = None if store is None else EstimateStore(store)

    def solved(spectra: Fiducial, seed: int) -> EstimateRecord:
        if slow := too_little_noise(spectra):
            warn(slow)
        with (
            closing(ProgressDisplay(progress, "solve")) as display,
            closing(Solves(spectra, seed, threads, display, folder, executor)) as solves,
        ):
            measure_tail(solves)
            response = measure_response(solves)
            sums = solves.data()
        cost = Cost(int(solves.cost[0]), int(solves.cost[1]), solves.cost[2], time.perf_counter() - start)
        templates = fitted_templates(spectra.model, response.templates, sums, spectra.model.maps)
        departure = response.departure(sums["power"])
        return EstimateRecord(
            response, departure, all_measured(record), seed, cost, fiducial_warning, templates=templates
        )

    if folder is None:
        made = solved(spectra, choose_seed(seed))
    else:
        made = folder.complete(spectra, None if seed is None else choose_seed(seed), precision, solved)
    for problem in problems(made):
        warn(problem)
    return facade_over(BandPowers, made)
