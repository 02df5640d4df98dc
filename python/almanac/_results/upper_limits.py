"""Which band powers the data do not set apart from zero, so that they owe their height to the prior and the cut."""

import numpy as np

from almanac._base.types import Array, BoolArray
from almanac._model.bands import mode_counts
from almanac._model.theory import matrices
from almanac._store.records import RunRecord

_MOST_DRAWS, _MOST_VALUES = 500, 10**7  # that are used of each chain
_BAND_SIGMAS, _SPECTRUM_SIGMAS = 2.0, 3.5
_NEAR_ZERO = 0.15  # the 2.3% quantile over the median, for a normal that peaks 2σ above its cut
# Beyond both of these, that quantile shows a detection: over the noise, and over the median. A posterior that is level
# down to zero has about half the second, and that of three modes of pure signal has more.
_FAR_ABOVE_NOISE, _OFF_ZERO = 30, 0.08


def _significances(run: RunRecord, group: tuple[str, ...]) -> Array:
    """Shaped (component, band): each auto-spectrum where the likelihood peaks, over its error if it were zero.

    On a full sky the peak is at C + 2 T G T/ν, for any C, where T = C + N and G is the recorded gradient.
    """
    model = run.model
    stride = max(run.draws // _MOST_DRAWS, run.draws * len(model.ell) * len(group) ** 2 // _MOST_VALUES) | 1
    first = model.spectrum_index((group[0], group[0]))
    own = np.s_[::stride, first : first + len(group) * (len(group) + 1) // 2]
    noise = np.array([model.noise_floor(name)[model.shown] for name in group]).T
    unit = np.sqrt(noise[:, :, None] * noise[:, None, :])
    modes = mode_counts(model.band_edges)[:, None] * [model.field_of(name).f_sky for name in group]
    peaks = []
    for spectra, scores in zip(run.views("cl"), run.views("score"), strict=True):
        power, score = matrices(spectra[own]) / unit, matrices(scores[own]) * unit
        total = power + np.eye(len(group))
        peaks.append(
            np.nanmean(np.einsum("dbii->dbi", power) + 2 * np.sum(total @ score * total, axis=-1) / modes, axis=0)
        )
    return np.asarray(np.mean(peaks, axis=0) * np.sqrt(modes / 2)).T


def _lower_tails(run: RunRecord, name: str) -> tuple[BoolArray, BoolArray]:
    """By band: whether the posterior reaches down to zero, and whether it is far from doing so.

    They overrule the gradient, which misses leakage between E and B, and is erratic for a few modes of pure signal.
    """
    model, stride = run.model, run.draws // _MOST_DRAWS | 1
    draws = [rows[::stride, model.spectrum_index((name, name))] for rows in run.views("cl")]
    low, median = np.quantile(draws, [0.023, 0.5], axis=(0, 1))
    noise = model.noise_floor(name)[model.shown]
    return low < _NEAR_ZERO * np.minimum(median, noise), low > np.maximum(_FAR_ABOVE_NOISE * noise, _OFF_ZERO * median)


def upper_limits(run: RunRecord) -> BoolArray:
    """Shaped (spectrum, band). In a spectrum that shows nothing as a whole, a chance 2σ is no detection either."""
    model = run.model
    flags = np.zeros((len(model.spectra), len(model.ell)), bool)
    for group in model.groups:
        for name, sigmas in zip(group, _significances(run, group), strict=True):
            whole = sigmas.sum() / np.sqrt(len(sigmas))
            threshold = _BAND_SIGMAS if whole > _SPECTRUM_SIGMAS else _SPECTRUM_SIGMAS + np.log10(len(sigmas))
            reaches_zero, detected = _lower_tails(run, name)
            flags[model.spectrum_index((name, name))] = ((sigmas < threshold) & ~detected) | reaches_zero
    return flags
