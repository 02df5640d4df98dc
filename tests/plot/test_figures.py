"""The figures of a run and of band powers."""

import healpy as hp
import numpy as np
import pytest
from matplotlib import pyplot

import almanac
from almanac import plot
from almanac.plot import _layout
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


def titled(figure):
    return {ax.get_title() or ax.get_title("left"): ax for ax in figure.axes}


FOOTPRINTS = {
    "across 0": lambda lon, lat: ((lon + 30) % 360 < 70) & (abs(lat + 20) < 20),
    "two stripes": lambda lon, lat: (abs(lon - 190) < 45) & (abs(lat) < 6) | (lon < 80) & (abs(lat + 30) < 6),
    "pole": lambda lon, lat: lat > 60,
    "most": lambda lon, lat: abs(lat) > 15,
}


@pytest.mark.parametrize("footprint", FOOTPRINTS)
def test_maps_frame_a_small_footprint_and_fade_the_rest(footprint, monkeypatch):
    monkeypatch.setattr(plot._frames, "_PIXELS", 5000)
    mask = FOOTPRINTS[footprint](*hp.pix2ang(16, np.arange(3072), lonlat=True))
    data = np.random.default_rng(0).normal(size=(2, 3072))
    result = run(
        almanac.Model(almanac.Map(data, noise_std=1, mask=mask), lmax=12, bands=11), draws=30, tune=5, chains=2
    )
    figure = plot.maps(result, ["Q", "E"], {"Q": data[0]}, significance=True, labels={"E": "scalar"})
    assert all(ax.images for ax in figure.axes)
    kinds = ["mean", "sample", "deviation", "mean / deviation"]
    expected = [f"Q: {kind}" for kind in ("data", "truth", *kinds)] + [f"scalar: {kind}" for kind in kinds]
    assert [title for title in titled(figure) if title] == expected
    assert len(figure.axes) == len(expected) * (2 if footprint == "two stripes" else 1)
    ax = titled(figure)["scalar: mean"]
    (image, veil), (left, right, bottom, top) = ax.images, ax.images[0].get_extent()
    assert (ax.axison, 0.05 < np.mean(veil.get_array()[..., 3] > 0) < 0.7) == (footprint != "most", True)
    rows, columns = image.get_array().shape
    x, y = left + (right - left) * 9.5 / columns, bottom + (top - bottom) * (rows // 2 + 3.5) / rows
    if footprint == "pole":  # seen from inside, with the meridian of 0° running down from the pole
        x, y = np.degrees(np.arctan2(x, -y)), 90 - np.hypot(x, y)
    elif footprint == "most":
        x, y = hp.projector.MollweideProj().xy2ang(x, y, lonlat=True)
    else:
        assert 60 < left - right < 120
    assert image.get_array()[rows // 2 + 3, 9] == pytest.approx(result.maps["E"].at(x, y).mean, rel=1e-5)
    pyplot.close(figure)


def test_the_colours_reach_a_lone_peak():
    data = np.random.default_rng(0).normal(0, 0.1, 12 * 8**2)
    data[400] = 100
    result = run(almanac.Model(almanac.Map(data, noise_std=0.1), bands=8), draws=60, tune=30)
    mean = result.maps["T"].mean
    assert mean.max() > 5 * mean.std()
    assert plot.maps(result).axes[1].images[0].get_clim()[1] == pytest.approx(mean.max(), rel=0.1)
    pyplot.close("all")


def test_maps_are_smoothed_with_their_truth():
    sky, result = two_bin_run()
    panels = titled(plot.maps(result, ["z2_U", "z2_kappa"], sky.truth, fwhm_arcmin=1500))
    assert "z2_U: data" not in panels
    for name in "z2_U", "z2_kappa":
        truth, mean = (panels[f"{name}: {kind}"].images[0].get_array().compressed() for kind in ("truth", "mean"))
        assert np.corrcoef(truth, mean)[0, 1] > 0.9
        assert mean.std() == pytest.approx(result.maps[name].smoothed(1500).mean.std(), rel=0.02)
        assert truth.std() == pytest.approx(mean.std(), rel=0.2)
    with pytest.raises(ValueError, match="only one of z2_Q and z2_U"):
        plot.maps(result, "z2_U", {"z2_U": sky.truth["z2_U"]}, fwhm_arcmin=100)


def test_spectra_take_labels_and_show_residuals():
    (bands, theory), pair = two_bins(), ("z1_E", "z2_E")
    labels = {"z1_E": "near", ("z2_E", "z2_E"): "far", "fiducial": "best fit"}
    figure = plot.spectra(bands, theory, residuals=True, labels=labels, log_ell=True)
    panels = [ax.get_title() for ax in figure.axes if ax.get_visible()]
    assert panels[:3] == ["near × near", "near × z2_E", "far"]  # and B comes last
    assert "best fit" in [text.get_text() for text in figure.legends[0].texts]
    ax = titled(figure)["near × z2_E"]
    expected = (bands.cl[pair] - bands.windows[pair] @ theory[pair]) / bands.std[pair]
    np.testing.assert_allclose(ax.containers[0].lines[0].get_ydata(), expected)
    assert ax.get_xscale() == "log"
    with pytest.raises(ValueError, match="labels has the key 'z1'; give pairs of components, or any of z1_E"):
        plot.spectra(bands, labels={"z1": "near"})
    with pytest.raises(ValueError, match="needs a theory"):
        plot.spectra(bands, residuals=True)


def test_a_posteriors_residuals_vanish_at_its_own_median():
    result, pair, ell = two_bin_run()[1], ("z1_E", "z1_E"), np.arange(2, 17)
    heights = np.median(result.cl[pair], axis=(0, 1)) * result.ell * (result.ell + 1)
    theory = {pair: np.append([0, 0], np.repeat(heights, 5) / ell / (ell + 1))}
    (ax,) = plot.spectra(result, theory, [pair], residuals=True).axes
    _, inner, median = (patch.get_data() for patch in ax.patches[:3])
    np.testing.assert_allclose([median.values, inner.values - inner.baseline], [[0] * 3, [2] * 3], atol=1e-9)


def test_many_bins_show_e_alone_and_logarithmic_bands_get_such_an_axis():
    model = almanac.Model([almanac.Map(np.zeros((2, 768)), noise_std=1, name=f"z{i}") for i in range(4)], bands=15)
    assert len(model.spectra) == 36
    shown = _layout.by_default(model._record, list(model.spectra))
    assert shown == [pair for pair in model.spectra if pair[0][-1] == pair[1][-1] == "E"]
    assert _layout.are_logarithmic(np.array([2, 60, 100, 150, 220, 300, 400, 513]))
    for edges in [2, 10, 18, 26, 34, 37], [2, 6, 8, *range(9, 40)], [2, 30, 90]:
        assert not _layout.are_logarithmic(np.array(edges))
