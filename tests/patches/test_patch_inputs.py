"""Patches, and the maps and models that take them: their geometry, their multipoles and their errors."""

import re

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord

import almanac
from almanac import Patch
from almanac._catalogues.points import passes
from helpers.patch_cases import CENTRE, EDGES, EE, LMAX, NOISE, RADIUS, in_field, small_field, small_map
from helpers.point_cases import field_at
from helpers.support import heard

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")


@pytest.mark.parametrize("centre", [(150, 2), (0.2, -30), (10, 89.7), (0, -90)])
@pytest.mark.parametrize("height", [None, 0.3])
def test_a_patch_around_points_just_holds_them_in_any_order(centre, height):
    ra, dec = in_field(centre, 50_000, np.random.default_rng(0), 1.0, height)
    patch = Patch.around(ra, dec)
    distances = SkyCoord(ra, dec, unit="deg").separation(SkyCoord(patch.lon, patch.lat, unit="deg")).deg
    assert distances.max() < patch.radius < 1.04
    assert patch.zoom == 33
    assert repr(Patch.around((ra[::-1] * units.deg).to("rad"), dec[::-1] * units.deg)) == repr(patch)
    patch.zoom = 20
    assert repr(eval(repr(patch))) == repr(Patch.around(ra, dec, zoom=20))


def test_the_magnification_keeps_areas_and_can_be_undone():
    zoom, (ra, dec) = Patch(*CENTRE, RADIUS)._record, small_field()[0][:2]
    lon, lat, _ = zoom.magnified(ra, dec)
    np.testing.assert_allclose(zoom.true_places(lon, lat), [ra, dec], atol=1e-10)
    distances = SkyCoord(ra, dec, unit="deg").separation(SkyCoord(*CENTRE, unit="deg")).rad
    np.testing.assert_allclose(1 - np.sin(np.radians(lat)), 16 * (1 - np.cos(distances)), atol=1e-12)


def test_a_maps_summary_and_a_models_multipoles_are_the_true_ones():
    observed, plain = small_map(), small_map(patch=None)
    area = (1 - np.cos(np.radians(RADIUS))) / 2
    assert observed.f_sky == pytest.approx(area, rel=0.1)
    power = float(re.search(r"with the power (\S+)", repr(observed))[1])
    assert power == pytest.approx(NOISE**2 * 4 * np.pi * area / 8000, rel=0.1)
    assert "up to lmax 107" in repr(observed)
    assert "patch" not in repr(almanac.Model(plain, bands=[2, *EDGES]))
    for options, edges in [
        ({"bands": [2, 20, 50, 75, 108]}, [32, 52, 76, 108]),
        ({"bands": [41, 70, 100], "lmax": 100}, [40, 72, 100]),
        ({"bands": 30, "lmin": 45}, [44, 76, 108]),
    ]:
        model = almanac.Model(observed, **options)
        assert (model.band_edges.tolist(), model.lmin, model.lmax) == (edges, edges[0], edges[-1] - 1)
        assert np.all(np.abs(model.ell - (model.band_edges[1:] + model.band_edges[:-1]) / 2) <= 2)
    leak = float(re.search(r"with a zoom of 4, which turns (\S+)% of E into B", repr(model))[1]) / 100
    assert leak == pytest.approx(2 / 3 * (np.log((1 - 16 * area) / (1 - area)) / 2) ** 2, rel=0.2)  # over a disc
    assert np.all(almanac.Model(observed).band_edges % 4 == 0)


def test_blocks_and_pieces_of_rows_change_nothing(monkeypatch):
    whole = small_map(marginalize_mean=True)._record.points
    monkeypatch.setattr(passes, "BLOCK_ROWS", 3000)
    monkeypatch.setattr(passes, "PIECE_ROWS", 700)
    parts = small_map(marginalize_mean=True)._record.points
    np.testing.assert_allclose(parts.b, whole.b, atol=1e-8 * np.abs(whole.b).max())


def test_a_zoom_that_could_move_a_band_warns_and_names_one_that_does_not():
    (ra, dec, *_), modes = small_field()
    columns = ra, dec, *np.random.default_rng(1).normal(field_at([modes, 0 * modes], ra, dec), NOISE / 3)
    patch = Patch(*CENTRE, RADIUS + 0.01, zoom=6)
    with heard() as texts:
        almanac.Model(small_map(columns, patch=patch), bands=[48, 108])
    patch.zoom = int(re.search(r"a zoom of 6 distorts .* from E into B.*zoom=(\d) or less", " ".join(texts))[1])
    almanac.Model(small_map(columns, patch=patch, lmax=119), bands=[60, 120])


def test_a_small_field_with_a_large_lmax_is_told_of_patches_before_its_sums(monkeypatch):
    def stop(*_):
        raise InterruptedError

    monkeypatch.setattr("almanac._catalogues.points.view.View.require_dense", lambda *_, **__: stop())
    rng = np.random.default_rng(0)
    one, other, wide = (
        np.array(in_field(centre, 3000, rng, r)) for centre, r in [((30, 5), 1), ((200, -40), 1), ((90, 0), 30)]
    )
    for places, lmax, expected in [
        (one, 4000, r"about 1,\d+ times less with patch=almanac.Patch.around\(ra, dec\), since it lies within 1°"),
        (np.hstack([one, other]), 4000, "2 separate fields, around .*give each its own rows"),
        (wide, 4000, None),
        (one, 500, None),
    ]:
        with heard() as texts, pytest.raises(InterruptedError):
            almanac.shear_map(*places, *rng.normal(0, 0.3, places.shape), lmax=lmax, signs=(1, 1))
        assert re.search(expected, texts[0]) if expected else not texts


def test_slips_are_named():
    (ra, dec, *_), rng = small_field()[0], np.random.default_rng(0)
    observed, patch = small_map(name="a"), Patch(*CENTRE, RADIUS + 0.01)
    two_fields = np.hstack([in_field(centre, 500, rng, 0.5) for centre in [(30, 5), (40, 5)]])
    stray = np.append(in_field((30, 5), 90_000, rng, 0.5), [[0], [0]], axis=1)
    for attempt, error, message in [
        (lambda: small_map(patch=Patch(*CENTRE, 7)), ValueError, r"points lie outside Patch\(359, -50, 7, zoom=4\)"),
        (lambda: Patch(0, 0, 20), ValueError, "radius of 20° is too large to gain from a patch"),
        (lambda: Patch(0, 0, 1, zoom=100), ValueError, "zoom is 100.*at most 81"),
        (lambda: Patch(0, 0, 1, zoom=2.5), TypeError, "zoom is 2.5"),
        (lambda: Patch(2, 150, 1), ValueError, "lat is 150"),
        (lambda: Patch(0, 0, 0), ValueError, "radius is 0"),
        (lambda: Patch.around(*two_fields), ValueError, r"2 separate fields, around \(\d0.0\d°, \d.\d\d°\)"),
        (lambda: Patch.around(*stray), ValueError, r"\(0.00°, 0.00°\).*only stray rows"),
        (lambda: small_map(patch=(359, -50, 9)), TypeError, "patch is .*give almanac.Patch"),
        (lambda: small_map(lmax=None, nside=64), TypeError, "a patch has no pixels"),
        (lambda: small_map(lmax=50), ValueError, "below 32 are hidden; give lmax=67 or more, or a patch of zoom=3"),
        (lambda: small_map(lmax=4000), ValueError, r"too sparse for lmax=3999.*on their 0.\d+% of the sky"),
        (lambda: almanac.density_map(ra, dec, np.ones(768), patch=patch), TypeError, "give randoms="),
        (lambda: almanac.Model([observed, small_map(patch=None)]), ValueError, "a has Patch.*P has no patch"),
        (lambda: almanac.Model(observed, lmax=200), ValueError, "lmax is 199.*only for lmax=107"),
        (lambda: almanac.Model(observed, lmax=20), ValueError, "lmin is 32, above lmax = 19; in this patch"),
        (lambda: almanac.Model(observed, bands=[32, 60, 90]), ValueError, "which in this patch is 108"),
        (lambda: almanac.Model(observed, bands=[32, 60, 61, 108]), ValueError, "multiples of 4, and two of them meet"),
        (lambda: almanac.Model(observed, bands=[32, 108], lmin=60), ValueError, "leave lmin out"),
        (lambda: almanac.Model(observed, bands=EDGES, band_shape=EE[:50]), ValueError, "from 0 to 107"),
        (lambda: observed.data, ValueError, "no HEALPix pixels"),
    ]:
        with pytest.raises(error, match=message):
            attempt()
    almanac.Model(small_map(lmax=67), bands=[2, 68])
    small_map(lmax=50, patch=Patch(*CENTRE, RADIUS + 0.01, zoom=3))


def test_randoms_that_miss_some_galaxies_are_reported_at_the_true_place():
    rng, patch = np.random.default_rng(0), Patch(*CENTRE, RADIUS + 0.01)
    galaxies, randoms = in_field(CENTRE, 8000, rng, RADIUS), np.array(in_field(CENTRE, 100_000, rng, RADIUS))
    hole = SkyCoord(3, -47, unit="deg")
    randoms = randoms[:, SkyCoord(*randoms, unit="deg").separation(hole).deg > 2.5]
    with heard() as texts:
        almanac.density_map(*galaxies, randoms=randoms, lmax=LMAX, patch=patch)
    named = re.search(r"around ra = (\S+)°, dec = (\S+)°", texts[0]).groups()
    assert SkyCoord(*map(float, named), unit="deg").separation(hole).deg < 2.5
