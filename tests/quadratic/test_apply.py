"""Band powers of other data with the same weights, and their file."""

import json
import re

import numpy as np
import pytest

import almanac
from almanac._files.archives import read_arrays, write_arrays
from helpers.band_cases import DL, EDGES, LMAX, NSIDE, cmb_bands, shear, two_bins
from helpers.dense import Dense
from helpers.dense_estimate import dense_estimate
from helpers.outside_skies import gaussian_alm
from helpers.point_cases import field_at, scattered
from helpers.support import power_law, same_bands, unit_noise
from helpers.tomography import estimate

pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
NPIX, THEORY = 12 * NSIDE**2, {("T", "T"): power_law(LMAX, 1)}


@pytest.mark.long
def test_other_data_get_their_own_estimate_in_any_order():
    (bands, theory), other = two_bins(), shear(2, seed=7)[0]
    dense, again = dense_estimate(Dense(other), theory, EDGES, DL), bands.apply(other.maps[::-1])
    assert np.abs((list(again.cl.values()) - dense.values) / dense.errors).max() < 0.01
    assert same_bands(again.apply(bands.model.maps), bands)
    assert "1 solve " in repr(again)


def observed(seed=0, nside=NSIDE, **changes):
    (sky,) = almanac.simulate(THEORY, nside, lmax=LMAX, noise_std=unit_noise(nside), seed=seed).maps
    options = {"noise_std": unit_noise(nside), "mask": np.arange(12 * nside**2) > 99, "fwhm_arcmin": 60}
    return almanac.Map(sky.data, **options | {"templates": [np.arange(12 * nside**2) % 5]} | changes)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"name": "other"}, r"maps are other \(spin 0\), but these band powers are of T"),
        ({"nside": 16}, "nside 16 against nside 8"),
        ({"noise_std": 1.001 * unit_noise(NSIDE)}, "1.002001 times the noise variance"),
        ({"noise_std": unit_noise(NSIDE) * (1 + 0.01 * (np.arange(NPIX) == 500))}, "pattern of its weights"),
        ({"mask": np.arange(NPIX) > 102}, "mask, in 3 pixels"),
        ({"fwhm_arcmin": 61}, "beam or pixel window"),
        ({"pixwin": True}, "beam or pixel window"),
        ({"marginalize_dipole": False}, "marginalize_dipole"),
        ({"templates": [np.arange(NPIX) % 7]}, "templates"),
        ({"templates": None}, "templates"),
        ({"noise_cl": np.full(LMAX + 1, 0.1)}, "noise_cl"),
    ],
)
def test_another_survey_is_refused_with_what_differs(changes, named):
    bands = estimate(almanac.Model(observed(), bands=EDGES), THEORY)
    bands.apply(observed(1, noise_std=np.float32(unit_noise(NSIDE)), templates=[-3 * (np.arange(NPIX) % 5)]))
    with pytest.raises(ValueError, match=named):
        bands.apply(observed(1, **changes))


@pytest.mark.parametrize("route", [{"lmax": 8}, {"nside": 8}], ids=str)
def test_a_catalogue_may_have_new_shapes_but_not_new_galaxies(route, tmp_path):
    rng, cl = np.random.default_rng(0), power_law(8, 1e-4, -1)
    (ra, dec), weights = scattered(20_000, rng, lat=(-20, 90)), rng.uniform(0.5, 1.5, 20_000)

    def shapes(noise=0.3):
        return field_at([alm := gaussian_alm(cl, rng), 0 * alm], ra, dec) + rng.normal(0, noise, (2, ra.size))

    def made(shapes, ra=ra, weights=weights):
        return almanac.shear_map(ra, dec, *shapes, weights=weights, signs=(1, 1), **route)

    def analysed(survey):
        return estimate(almanac.Model(survey, lmax=8, bands=[2, 9], cross="parity"), {("E", "E"): cl})

    analysed(made(shapes())).save(tmp_path / "bands.npz")
    bands, second = almanac.BandPowers.load(tmp_path / "bands.npz"), made(shapes())
    fresh, reused = analysed(second).table(), bands.apply(second).table()
    assert np.all(np.abs(reused["cl"] - fresh["cl"]) < 0.2 * fresh["std"])
    assert np.any(np.abs(reused["cl"] - bands.table()["cl"]) > 0.4 * fresh["std"])
    for change in {"ra": ra + 1e-3}, {"weights": weights[::-1]}:
        with pytest.raises(ValueError, match="positions or weights of its rows"):
            bands.apply(made(shapes(), **change))
    with pytest.warns(almanac.AlmanacWarning, match=r"noise variance of P is 1\.[12]\d* times"):
        bands.apply(made(shapes(0.33)))


def test_a_saved_file_holds_everything(tmp_path):
    (first, theory), nz = two_bins(), dict.fromkeys(["z1", "z2"], ([0, 1, 2], [0, 1, 0]))
    bands, maps = first.select(lmax={("z1_E", "z2_E"): 11}), shear(2, seed=7)[0].maps
    bands.save(tmp_path / "bands")
    loaded = almanac.BandPowers.load(tmp_path / "bands")
    assert same_bands(loaded, bands)
    assert same_bands(loaded.apply(maps), bands.apply(maps))
    assert (repr(loaded), almanac.Likelihood(loaded)(theory)) == (repr(bands), almanac.Likelihood(bands)(theory))
    assert np.array_equal(loaded.to_sacc(nz).mean, bands.to_sacc(nz).mean)
    with np.load(tmp_path / "bands", allow_pickle=False) as file:
        assert json.loads(str(dict(file)["manifest"]))["format"] == 2


def test_damage_is_an_error_or_changes_nothing(tmp_path):
    bands, path, rng = cmb_bands()[1], tmp_path / "bands.npz", np.random.default_rng(0)
    bands.save(path)
    whole, refused = np.fromfile(path, np.uint8), 0
    ends = np.r_[rng.integers(0, 300, 60), len(whole) - rng.integers(1, 1500, 100)]  # headers, and the directory
    cuts = [whole[:size] for size in (0, 1, 100, len(whole) // 2, len(whole) - 1)]
    flips = [whole ^ np.uint8(0x55) * (np.arange(len(whole)) == at) for at in [*ends, *rng.integers(0, len(whole), 60)]]
    for damaged in cuts + flips:
        damaged.tofile(path)
        try:
            assert same_bands(almanac.BandPowers.load(path), bands)
        except ValueError as error:
            refused += bool(re.search("is damaged.*save again", str(error)))
            assert "is damaged" in str(error)
    assert refused > 100


def test_other_files_and_newer_formats_are_named(tmp_path):
    bands, path = cmb_bands()[1], tmp_path / "file.npz"
    with pytest.raises(FileNotFoundError, match="does not exist"):
        almanac.BandPowers.load(path)
    almanac.Likelihood(bands).save(path)
    with pytest.raises(ValueError, match=r"not written by BandPowers\.save"):
        almanac.BandPowers.load(path)
    bands.save(path)
    with pytest.raises(ValueError, match=r"not written by Likelihood\.save"):
        almanac.Likelihood.load(path)
    arrays = read_arrays(path)
    with path.open("wb") as file:
        write_arrays(
            file, arrays | {"manifest": np.array(str(arrays["manifest"]).replace('"format": 2', '"format": 3'))}
        )
    with pytest.raises(ValueError, match=r"format 3.*upgrade"):
        almanac.BandPowers.load(path)
