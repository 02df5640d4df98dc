"""The mean of several splits of one observation, with the noise that their differences show."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from almanac._base.types import Array
from almanac._base.units import factor_between
from almanac._maps.frames import common_frame
from almanac._maps.noise_fit import fit_noise
from almanac._maps.pixel_map import PixelMap


def _check_alike(splits: Sequence[PixelMap]) -> None:
    first = splits[0]
    for number, split in enumerate(splits):
        if split.noise_cl is not None:
            raise ValueError(f"split {number} has a noise_cl, which from_splits measures itself; leave it out")
        same = {
            "name": split.name == first.name,
            "nside or spin": split.data.shape == first.data.shape,
            "beam": split.beam.equals(first.beam),
            "unit": split.unit is None
            or first.unit is None
            or 0.99 < (factor_between(split.unit, first.unit) or 0) < 1.01,
            "number of templates": len(split.templates) == len(first.templates),
            "the names of their templates": split.template_names == first.template_names,
        }
        if differing := [what for what, holds in same.items() if not holds]:
            raise ValueError(
                f"splits 0 and {number} differ in {differing[0]}, so the sky would not cancel between them; make them "
                "alike, or give them to Model as channels"
            )


def _contrasts(data: Sequence[Array], weights: Sequence[Array]) -> tuple[Array, list[Array]]:
    """The weighted mean, and independent maps without the sky, each of which has the mean's noise."""
    mean, so_far, total, nulls = data[0], weights[0], np.sum(weights, axis=0), []
    for values, weight in zip(data[1:], weights[1:], strict=True):
        nulls.append((mean - values) * np.sqrt(so_far / (so_far + weight) * weight / total))
        mean, so_far = mean + (values - mean) * weight / (so_far + weight), so_far + weight
    return mean, nulls


def mean_of_splits(splits: Sequence[PixelMap]) -> PixelMap:
    _check_alike(splits)
    frame = common_frame({f"split {number}": split.frame for number, split in enumerate(splits)})
    kept = np.all([split.mask for split in splits], axis=0)
    if not kept.any():
        raise ValueError("no pixel is kept in every split, so they have no difference; check their masks")
    # One weight for Q and U keeps the mean a spin-2 field.
    weights = [np.where(kept, 1 / np.atleast_2d(split.variances()).mean(axis=0), 1) for split in splits]
    mean, nulls = _contrasts([split.data for split in splits], weights)
    shares = np.array(weights) / np.sum(weights, axis=0)
    covariance = np.sum(
        [share**2 * split.full_covariance() for share, split in zip(shares, splits, strict=True)], axis=0
    )
    templates = np.sum([share * split.templates for share, split in zip(shares, splits, strict=True)], axis=0) * kept
    stated = replace(splits[0], data=mean * kept, templates=templates, frame=frame).with_covariance(covariance, kept)
    level, noise_cl = fit_noise(stated, [null * kept for null in nulls])
    return replace(stated.with_covariance(level * covariance, kept), noise_cl=noise_cl, measured_noise=True)
