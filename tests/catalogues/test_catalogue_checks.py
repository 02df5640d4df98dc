"""Repeated and shared galaxies, footprints that do not fit, and weights that vary over the sky."""

import re

import healpy as hp
import numpy as np
import pytest

import almanac
from almanac._maps.repeats import shared_fraction

# These catalogues fill only a part of their footprints.
pytestmark = pytest.mark.filterwarnings("error::almanac.AlmanacWarning", "ignore:.*footprint have no galaxies")
ROWS = 200_000


def catalogue(seed=0, rows=ROWS, side=60):
    rng = np.random.default_rng(seed)
    return np.array([*rng.uniform(-side / 2, side / 2, (2, rows)), *rng.normal(0, 0.3, (2, rows))])


def shear(columns, **options):
    return almanac.shear_map(*columns, nside=8, signs=(1, 1), **options)


def density(columns, **options):
    return almanac.density_map(*columns[:2], np.ones(768), **options)


def rounded(columns, digits):
    return np.vstack([np.round(columns[:2], digits), columns[2:]])


def percent(caught):
    (warning,) = (one for one in caught if "no galaxies" not in str(one.message))
    return float(re.search(r"about ([\d.]+)%", str(warning.message))[1])


@pytest.mark.parametrize("make", [shear, density])
@pytest.mark.parametrize(("share", "digits"), [(0.005, 12), (0.05, 12), (0.05, 3), (1, 4)])
def test_repeated_rows_are_reported_with_their_fraction(make, share, digits):
    once = rounded(catalogue(), digits)
    again = once[:, np.random.default_rng(1).permutation(ROWS)[: int(share * ROWS)]]
    again[0] %= 360
    with pytest.warns(almanac.AlmanacWarning, match="repeat another row") as caught:
        make(stacked := np.hstack([once, again]))
    assert percent(caught) == pytest.approx(100 * share / (1 + share), rel=0.3)
    make(stacked[:, np.unique(stacked[0] % 360 + 1j * stacked[1], return_index=True)[1]])
    with pytest.warns(almanac.AlmanacWarning, match="repeat another row"):
        make(stacked.astype(np.float32))


def test_galaxies_measured_twice_and_copies_on_a_coarse_grid_are_found():
    once = catalogue()
    with pytest.warns(almanac.AlmanacWarning, match="about [45].*% of the rows"):
        shear(np.hstack([once, once[:, :10_000] + np.array([[0], [0], [0.01], [0]])]))
    with pytest.warns(almanac.AlmanacWarning, match="about [45].*% of the rows"):
        shear(rounded(np.hstack([once, once[:, :10_000]]), 1))


def clustered(columns):
    rng = np.random.default_rng(3)
    columns[:2] = columns[:2, rng.integers(300, size=ROWS)] + rng.normal(0, 0.3, (2, ROWS))
    return rounded(columns, 2)


def on_pixel_centres(columns, nside):
    columns[1] += 55
    return np.vstack([hp.pix2ang(nside, hp.ang2pix(nside, *columns[:2], lonlat=True), lonlat=True), columns[2:]])


COINCIDING = {
    **{f"{digits} digits": lambda columns, digits=digits: rounded(columns, digits) for digits in range(5)},
    "arcminutes": lambda columns: np.vstack([np.round(60 * columns[:2]) / 60, columns[2:]]),
    "single precision in a small field": lambda c: (c * [[1e-3], [1e-3], [1], [1]] + [[300], [70], [0], [0]]).astype(
        "f4"
    ),
    "clusters": clustered,
    **{f"nside {nside}": lambda columns, nside=nside: on_pixel_centres(columns, nside) for nside in (32, 512, 4096)},
}


@pytest.mark.parametrize("make", [shear, density])
@pytest.mark.parametrize("how", COINCIDING)
def test_coordinates_that_merely_coincide_pass(make, how):
    columns = COINCIDING[how](catalogue())
    maps = [make(columns[:, i::2], name=name) for i, name in enumerate("ab")]
    assert shared_fraction(*(m._record.sketch for m in maps)) == 0


@pytest.mark.parametrize("make", [shear, density])
def test_bins_that_share_galaxies_are_reported(make):
    columns = catalogue(rows=500_000, side=170)
    large, small = make(columns[:, :410_000], name="a"), make(columns[:, 400_000:], name="b")
    with pytest.warns(almanac.AlmanacWarning, match="catalogues of a and b share") as caught:
        almanac.Model([large, small.regrade(4)], tail=False)
    assert percent(caught) == pytest.approx(10, rel=0.2)
    almanac.Model([shear(columns), density(columns)], tail=False)


@pytest.mark.parametrize("cut", [-0.7, 0, 0.7])
def test_a_footprint_in_the_other_order_is_named_and_nest_mends_it(cut):
    ring, columns = (
        1.0 * (hp.pix2vec(8, np.arange(768))[0] > cut),
        catalogue(rows=20_000, side=170) * [[2], [1], [1], [1]],
    )
    columns, nested = columns[:, ring[hp.ang2pix(8, *columns[:2], lonlat=True)] > 0], hp.reorder(ring, r2n=True)
    template = np.random.default_rng(0).standard_normal((2, 768))

    def both(footprint, templates, **options):
        yield lambda: almanac.density_map(*columns[:2], footprint, templates=templates[0], **options)
        yield lambda: shear(columns, mask=footprint, templates=templates, **options)

    for clean, mended in zip(
        both(ring, template), both(nested, hp.reorder(template, r2n=True), nest=True), strict=True
    ):
        for name in "data", "inv_var", "templates":
            assert np.array_equal(getattr(clean(), name), getattr(mended(), name))
    for wrong in both(nested, template):
        with pytest.warns(almanac.AlmanacWarning, match=r"\d+% of the galaxies lie outside.*NESTED.*nest=True"):
            wrong()
    for wrong in both(ring, template, nest=True):
        with pytest.warns(almanac.AlmanacWarning, match="RING.*nest=False"):
            wrong()


def test_a_mask_that_misses_many_galaxies_or_all():
    columns, height = catalogue(rows=5000), hp.pix2vec(8, np.arange(768))[2]
    shear(columns, mask=height > -0.4)
    with pytest.warns(almanac.AlmanacWarning, match=r"5\d% of the galaxies lie outside the mask.*frame"):
        shear(columns, mask=height > 0)
    with pytest.raises(ValueError, match=r"keeps 1\d% of the sky, but none of the 5,000 galaxies.*(frame|order)"):
        shear(columns, mask=height > 0.7)


@pytest.mark.parametrize("nside", [12, 16])
@pytest.mark.parametrize("pattern", ["regions", "gradient", "pixels", "none"])
def test_shot_noise_follows_the_squared_weights(nside, pattern):
    rng, height = np.random.default_rng(0), hp.pix2vec(nside, np.arange(12 * nside**2))[2]
    patterns = {"regions": height < 0.4, "gradient": (height + 1) / 2, "pixels": rng.random(height.size), "none": 1}
    completeness, rows = 0.2 + 0.8 * patterns[pattern] + 0 * height, 200 * height.size
    ra, dec = rng.uniform(0, 360, rows), np.degrees(np.arcsin(rng.uniform(-1, 1, rows)))
    chance = completeness[hp.ang2pix(nside, ra, dec, lonlat=True)]
    found = rng.random(rows) < chance
    weights = rng.uniform(0.3, 1.7, found.sum()) / chance[found]
    observed = almanac.density_map(ra[found], dec[found], np.ones(height.size), weights=weights)
    ratio = observed.inv_var * (1 + 1.4**2 / 12) / (200 * completeness)
    assert np.median(ratio) == pytest.approx(1, abs=0.02)
    assert np.quantile(abs(ratio - 1), 0.95) < (0.01 if pattern == "none" else 0.12)
