import healpy as hp
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Column

import almanac
from almanac import Map, Model, toy

# The catalogue fills only a part of its footprints.
pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning", "ignore:.*footprint have no galaxies")
RNG = np.random.default_rng(0)
SKY, ONE = RNG.normal(size=768), np.ones(768)
RA, DEC, E = RNG.uniform(10, 90, 5000), RNG.uniform(-50, -10, 5000), RNG.normal(0, 0.3, (2, 5000))


def write(path, values, **options):
    hp.write_map(path, values, dtype=np.float64, **options)
    return path


def shear(ra=RA, dec=DEC, e=E, **options):
    return almanac.shear_map(ra, dec, *e, nside=8, signs=(1, 1), **options)


@pytest.mark.parametrize(
    "noise",
    [{"noise_std": 10 * u.uK}, {"noise_var": 1e-4 * ONE * u.mK**2}, {"inv_var": Column(ONE / 100, unit="uK-2")}],
)
def test_noise_is_converted_to_the_datas_unit(noise, tmp_path):
    assert Map(SKY * u.K, **noise).inv_var == pytest.approx(1e10)
    path = write(tmp_path / "t.fits", SKY, column_units="mK, thermodynamic")
    assert Map.read(path, scale=1e3, **noise).inv_var == pytest.approx(1e-2)
    with pytest.raises(ValueError, match="the data have no unit"):
        Map(SKY, **noise)


def test_units_of_files(tmp_path):
    sky = write(tmp_path / "t.fits", SKY, column_units="K_CMB")
    for i, (level, unit) in enumerate([(10, "muK"), (1e-5, "K_CMB"), (0.01, "mK_cmb"), (10, None), (10, "unknown")]):
        noise = write(tmp_path / f"{i}.fits", level * ONE, column_units=unit)
        assert Map.read(sky, scale=1e6, noise_std=noise).inv_var == pytest.approx(1e-2)
    for unit in "K^2", "K_RJ":
        with pytest.warns(almanac.AlmanacWarning, match="should be in K"):
            Map.read(sky, noise_std=write(tmp_path / f"{unit}.fits", ONE, column_units=unit))


def test_rows_channels_beams_masks_and_theories_with_units():
    np.testing.assert_allclose(Map([SKY * u.K, SKY * u.mK], noise_std=1).data, [SKY, SKY / 1000])
    assert "120′" in repr(Map(SKY, noise_std=1, fwhm_arcmin=2 * u.deg))
    assert Map(SKY, noise_std=1, mask=100 * ONE * u.percent).f_sky == 1
    for options, message in [
        ({"data": [SKY * u.K, SKY]}, "rows in K and no unit"),
        ({"data": SKY * u.K, "noise_std": 1 * u.K**2}, "should be in K"),
        ({"fwhm_arcmin": 1 * u.m}, "must be in arcmin"),
        ({"beam": np.ones(30) * u.sr}, "must be a pure number"),
    ]:
        with pytest.raises(ValueError, match=message):
            Map(**{"data": SKY, "noise_std": 1, **options})
    with pytest.raises(ValueError, match="channels of T are in K and in uK"):
        Model([Map(SKY * u.K, noise_std=1), Map(SKY * u.uK, noise_std=1)])
    with pytest.raises(ValueError, match="is in K2"):
        almanac.simulate({("T", "T"): np.ones(17) * u.K**2}, 8, noise_std=1)


def test_angles_are_converted():
    position = SkyCoord(RA * u.deg, DEC * u.deg)
    for ra, dec in [
        (position.ra.to(u.hourangle), position.dec.to(u.rad)),
        (Column(np.radians(RA), unit="rad"), Column(DEC, unit="degrees")),
    ]:
        assert np.array_equal(shear(ra, dec).data, shear().data)
        assert np.array_equal(almanac.density_map(ra, dec, ONE).data, almanac.density_map(RA, DEC, ONE).data)
    with pytest.warns(almanac.AlmanacWarning, match="For radians"):
        shear(np.radians(RA), np.radians(DEC))
    with pytest.raises(ValueError, match="ra is in Mpc"):
        shear(RA * u.Mpc)


def test_shape_noise_for_each_galaxy():
    deviation, pixel = np.linspace(0.1, 0.5, RA.size), hp.ang2pix(8, RA, DEC, lonlat=True)
    inside = pixel == pixel[0]
    assert shear(e=E * deviation / 0.3, shape_noise=deviation).inv_var[pixel[0]] == pytest.approx(
        inside.sum() ** 2 / np.sum(deviation[inside] ** 2)
    )
    with pytest.raises(ValueError, match="shape_noise must be finite and positive"):
        shear(shape_noise=-0.3)


def test_catalogues_footprints_and_skycoord_have_frames(tmp_path):
    cut = toy.galactic_cut(8) * 1.0
    galactic, equatorial = (write(tmp_path / f"{frame}.fits", cut, coord=frame) for frame in "GC")
    wmap = write(tmp_path / "wmap.fits", cut, extra_header=[("SKYCOORD", "Galactic")])
    for attempt in [
        lambda: Model([shear(), Map.read(galactic, noise_std=1)]),
        lambda: shear(mask=galactic),
        lambda: almanac.density_map(RA, DEC, galactic),
        lambda: Model([almanac.density_map(RA, DEC, galactic, frame="galactic"), Map.read(equatorial, noise_std=1)]),
        lambda: Map.read(wmap, noise_std=1, mask=equatorial),
        lambda: Map.read(equatorial, noise_std=1, templates=galactic),
    ]:
        with pytest.raises(ValueError, match=r"coordinate systems.*galactic"):
            attempt()
    assert Model([shear(mask=wmap, frame="galactic"), Map.read(galactic, noise_std=1)]).components == ("E", "B", "T")
    with pytest.raises(ValueError, match="frame is 'gal actic'"):
        shear(frame="gal actic")
