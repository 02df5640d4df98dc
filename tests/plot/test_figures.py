"""The figures of a run and of band powers."""

import numpy as np
import pytest
from matplotlib import pyplot

from almanac import plot
from helpers.band_cases import two_bins
from helpers.support import run, small_model, two_bin_run


def test_figures(tmp_path):
    sky, result = two_bin_run()
    triangle = plot.spectra(result, sky.spectra)
    shown = np.reshape([ax.get_visible() for ax in triangle.axes], (4, 4))
    assert np.array_equal(shown, np.tri(4))
    np.testing.assert_allclose(
        triangle.axes[0].lines[0].get_ydata()[8], 110 * sky.spectra["z1_E", "z1_E"][10] / (2 * np.pi)
    )
    hamiltonian = run(small_model(), method="hmc", draws=50, tune=100)
    figures = [plot.maps(result, "z2_Q", sky.truth), plot.eb_contours(result, [5], name="z2"), plot.energy(hamiltonian)]
    figures += [plot.trace(result), plot.convergence(result), plot.eb_correlation(result)]
    for figure in figures:
        figure.savefig(tmp_path / "figure.png", dpi=30)
        assert all(ax.has_data() for ax in figure.axes)
    pyplot.close("all")
    with pytest.raises(ValueError, match="only HMC"):
        plot.energy(result)
    with pytest.raises(ValueError, match="no spin-2 map"):
        plot.eb_contours(hamiltonian)


def test_band_powers_are_drawn_alone_or_over_a_posterior():
    bands, theory = two_bins()
    result, factor = run(bands.model, draws=50, chains=1), bands.ell * (bands.ell + 1) / (2 * np.pi)
    for figure in plot.spectra(bands, theory), plot.spectra(result, bands=bands):
        (ax,) = (ax for ax in figure.axes if ax.get_title() == plot._canvas.title(("z1_B", "z1_B")))
        drawn = ax.containers[0].lines[0].get_ydata()
        np.testing.assert_allclose(drawn, bands.cl["z1_B", "z1_B"] * factor)
        assert ax.get_ylim()[0] < drawn.min()
    assert ax.patches
    (ax,) = plot.spectra(bands, theory, [pair := ("z1_E", "z2_E")]).axes
    (ticks,) = (line for line in ax.lines if line.get_label() == "through the windows")
    np.testing.assert_allclose(ticks.get_ydata(), bands.windows[pair] @ theory[pair] * factor)
