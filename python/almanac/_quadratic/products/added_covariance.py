"""A covariance that a user adds to that of a Gaussian sky."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from almanac._base.summary import Rows
from almanac._base.types import Array
from almanac._quadratic.products.record import EstimateRecord
from almanac._results.spectra import label

_ASYMMETRY, _LEAST_EIGENVALUE = 1e-4, 1e-6  # in units of the errors; of the total over the covariance so far


def _row_name(estimate: EstimateRecord, row: int) -> str:
    spectrum, band = np.argwhere(estimate.kept)[row]
    return f"row {row} ({label(estimate.model.spectra[spectrum])} at l = {estimate.model.true_ell[band]})"


def _checked(estimate: EstimateRecord, given: ArrayLike) -> Array:
    from scipy.linalg import eigh

    extra, errors, kept = np.array(given, np.float64), estimate.errors[estimate.kept], estimate.kept.ravel()
    if extra.shape != (len(errors),) * 2:
        otherwise = "One that has more rows must be added before select"
        advice = "For variances alone, give numpy.diag(extra)" if extra.shape == errors.shape else otherwise
        raise ValueError(
            f"extra has shape {extra.shape}, but these band powers have {len(errors)} rows; give a matrix like "
            f"covariance(), in the order of table(). {advice}"
        )
    if not np.isfinite(extra).all():
        raise ValueError(f"extra has {np.sum(~np.isfinite(extra))} values that are not finite; mend those")
    relative, so_far = (
        matrix / np.outer(errors, errors) for matrix in (extra, estimate.covariance[np.ix_(kept, kept)])
    )
    if (gaps := np.abs(relative - relative.T)).max() > _ASYMMETRY * max(np.abs(relative).max(), 1):
        row, column = np.unravel_index(np.argmax(gaps), gaps.shape)
        raise ValueError(
            f"extra is not symmetric: [{row}, {column}] is {extra[row, column]:.4g}, and [{column}, {row}] is "
            f"{extra[column, row]:.4g}; fill in both of its triangles"
        )
    (least,), direction = eigh(so_far + relative, so_far, subset_by_index=(0, 0))
    if least < _LEAST_EIGENVALUE:
        worst = int(np.argmax(np.abs(direction)))
        raise ValueError(
            f"extra leaves the covariance indefinite: a mix of the band powers, mostly {_row_name(estimate, worst)}, "
            f"would have {least:.2g} times its variance. Check the order of its rows against table(); if it was "
            "measured from simulations, set its negative eigenvalues to zero"
        )
    return np.asarray((extra + extra.T) / 2)


def with_added(estimate: EstimateRecord, extra: ArrayLike) -> EstimateRecord:
    """The rows that are not kept get their regression on it, so that the whole stays definite."""
    checked = _checked(estimate, extra)
    spread = np.eye(estimate.kept.size)[:, estimate.kept.ravel()]
    spread[~estimate.kept.ravel()] = estimate.regression(~estimate.kept)
    whole = spread @ checked @ spread.T
    return replace(estimate, added=whole if estimate.added is None else estimate.added + whole)


def described_addition(estimate: EstimateRecord) -> Rows:
    if estimate.added is None:
        return []
    ratios = (estimate.errors / replace(estimate, added=None).errors)[estimate.kept]
    return [
        (
            "covariance",
            f"with an added term: the errors are {ratios.min():.2f} to {ratios.max():.2f} times the Gaussian",
        )
    ]
