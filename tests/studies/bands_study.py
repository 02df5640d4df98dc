"""Band powers of shear bins: bias, coverage and null tests; parameters; the probes' own errors; reuse; and scale cuts.

Name parts on the command line to make only those: skies, parameters, probes, scatter, cuts.
"""

import sys
import warnings

import healpy as hp
import numpy as np
from scipy import stats

import almanac
from almanac._quadratic.fiducial import probes as probe_counts
from helpers import amplitude_tilt
from helpers.support import power_law, unit_noise
from helpers.surveys import des_like
from helpers.tomography import estimate, scores, shear_maps, shear_spectra, survey_noise
from many_skies import over_skies

BINS = 5


def skies(nside=32, count=200):
    lmax, noises = 2 * nside, survey_noise(nside, BINS)
    truth = shear_spectra(lmax, BINS)
    maps = [shear_maps(truth, noises, lmax, seed) for seed in range(count)]
    model = almanac.Model(maps[0], bands=[2, 12, 19, 26, 33, 41, 49, 57, 65])
    print("| fiducial | worst mean offset: EE | EB | BB | 68.3% | 95.4% | KS p-value: BB | EB | p < 5%: BB | EB |")
    for factor in 1.1, 1:
        first = estimate(model, {pair: factor * cl for pair, cl in truth.items()})
        found = [first.apply(sky) for sky in maps]
        offsets = np.array([scores(bands, truth) for bands in found])
        b_count = np.array([sum(name.endswith("B") for name in pair) for pair in model.spectra])
        worst = [np.abs(offsets.mean(axis=(0, 2))[b_count == kind]).max() for kind in range(3)]
        chances = [np.array([bands.null_tests[name].pte for bands in found]) for name in ("BB", "EB")]
        coverage, uniform = (
            [np.mean(abs(offsets) < k) for k in (1, 2)],
            [stats.kstest(p, "uniform")[1] for p in chances],
        )
        cells = [*(f"{x:.3f}" for x in worst), *(f"{x:.1%}" for x in coverage), *(f"{x:.2f}" for x in uniform)]
        print(
            f"| {factor:g} × the truth |",
            *(f"{cell} |" for cell in cells),
            *(f"{np.mean(p < 0.05):.1%} |" for p in chances),
        )
        assert max(worst) < 0.1
    assert 0.66 < coverage[0] < 0.7
    assert min(uniform) > 0.01


def two_parameters(seed, nside=64):
    lmax = 2 * nside
    truth = shear_spectra(lmax, BINS)
    maps = shear_maps(truth, survey_noise(nside, BINS), lmax, seed)
    edges = [*range(2, 35, 4), 39, 44, 50, 56, 63, 70, 78, 86, 94, 102, 111, 120, 129]
    model = almanac.Model(maps, bands=edges, band_shape=truth["z1_E", "z1_E"], cross="parity")
    return amplitude_tilt.Case(model, truth, [(-0.15, 0.15), (-0.25, 0.25)])


def direct_fit(seed):
    case, options = two_parameters(seed), {"draws": 12_000, "chains": 1, "threads": 1, "progress": False}
    table = almanac.sample_parameters(case.model, case.theory, case.priors, seed=seed, **options).table()
    return table["mean"], table["std"], table["ess"]


def parameters(count=4):
    fits, cases, misfits = over_skies(direct_fit, count), [two_parameters(seed) for seed in range(count)], []
    first = estimate(cases[0].model, cases[0].theory(0.1, 0))
    print("| sky | offsets of the amplitude and the tilt, in σ | errors of their widths | Monte Carlo error, in σ |")
    for seed, (case, (*exact, ess)) in enumerate(zip(cases, fits, strict=True)):
        ours = case.moments(almanac.Likelihood(first.apply(case.model.maps)))
        misfits.append(amplitude_tilt.misfit(ours, exact))
        print(f"| {seed} |", *(f"{cell.round(3)} |" for cell in (*misfits[-1], ess**-0.5)))
    assert np.all(np.abs(misfits).max(axis=(0, 2)) < [0.15, 0.1])


def hard_models(nside=64):
    lmax, npix = 2 * nside, 12 * nside**2
    x, _, z = hp.pix2vec(nside, np.arange(npix))
    cut, scan = almanac.toy.galactic_cut(nside), (1.002 - (0.5 * z + 0.866 * x) ** 2) ** -0.5
    polarised = {("E", "E"): power_law(lmax, 30, -1), ("B", "B"): power_law(lmax, 0.1, 0)}
    for name, spectra, depth, width in [
        ("T, galactic cut, S/N 1e7 to 1e3", {("T", "T"): power_law(lmax, 2e3)}, cut, 8),
        ("T, uneven depth", {("T", "T"): power_law(lmax, 0.1)}, cut * scan / scan.mean(), 8),
        ("E and B, 10% of the sky", polarised, x > 0.8, 10),
    ]:
        with np.errstate(divide="ignore"):
            sky = almanac.simulate(spectra, nside, noise_std=unit_noise(nside) / np.sqrt(depth), seed=1)
        yield name, almanac.Model(sky.maps, bands=width), spectra
    spectra = shear_spectra(lmax, 2)
    yield "two shear bins", almanac.Model(shear_maps(spectra, survey_noise(nside, 2), lmax, 0), bands=14), spectra


def probes(seeds=4):
    """With as few as a large model gets."""
    probe_counts._CHEAP_COEFFICIENTS = 0
    print("| sky | solves | scatter of the values, in σ: rms | worst | of the errors: rms | worst |")
    for name, model, spectra in hard_models():
        found = [estimate(model, spectra, seed=seed) for seed in range(seeds)]
        values, errors = (np.array([bands.table()[column] for bands in found]) for column in ("cl", "std"))
        cells = []
        for table, style in (values, ".3f"), (errors, ".2%"):
            offsets = (table - table.mean(axis=0)) / errors.mean(axis=0) * np.sqrt(seeds / (seeds - 1))
            cells += [f"{np.sqrt(np.mean(offsets**2)):{style}}", f"{np.abs(offsets).max():{style}}"]
        print(f"| {name} | {found[0]._record.cost.solves} | {' | '.join(cells)} |")


def scatter(count=500):
    """Of further skies on the DES footprint, over the stated errors."""
    maps, truth = des_like(128, 2)
    first = estimate(almanac.Model(maps, bands=20), truth)
    offsets = np.array([scores(first.apply(des_like(128, 2, seed)[0]), truth) for seed in range(1, count + 1)])
    print(f"Over {count} skies the scatter is {offsets.std(axis=0).mean():.3f} of the stated errors.")
    for name, axis in ("spectrum", 1), ("band", 0):
        print(f"By {name}:", (ratios := np.sqrt(offsets.var(axis=0).mean(axis=axis))).round(3))
        assert np.abs(ratios - 1).max() < 0.05
    print(f"Single ratios scatter by {offsets.std(axis=0).std():.3f}, and by chance {(2 * count) ** -0.5:.3f}.")
    print(f"The worst mean offset is {np.abs(offsets.mean(axis=0)).max():.2f}σ.")


def cuts(count=500, nside=32):
    """The skies have 30% more power than the theory above l = 56, and a false B mode. No spectrum keeps those."""
    lmax, noises, ell = 2 * nside, survey_noise(nside, 3), np.arange(2 * nside + 1)
    clean, edges = shear_spectra(lmax, 3), [2, 12, 19, 26, 33, 41, 49, 57, 65]
    truth = {pair: cl * np.where(ell > 56, 1.3, 1) for pair, cl in clean.items()} | {("z1_B", "z1_B"): 0.2 * (ell > 1)}
    model = almanac.Model(shear_maps(truth, noises, lmax, 0), bands=edges, band_shape=clean["z1_E", "z1_E"])
    highest, lowest = (
        dict(zip(clean, [32, 40, 56, 48, 40, 56], strict=True)),
        dict(zip(clean, [2, 12, 2, 19, 2, 12], strict=True)),
    )
    case, whole = amplitude_tilt.Case(model, clean, [(-0.5, 0.5), (-0.7, 0.7)]), estimate(model, clean)
    print("| bands | mean offsets of the amplitude and the tilt, in σ | within 1σ | within 2σ |")
    for name, first, skies in ("all", whole, count // 10), ("selected", whole.select(clean, lowest, highest), count):
        with warnings.catch_warnings(action="ignore", category=almanac.AlmanacWarning):
            found = [first.apply(shear_maps(truth, noises, lmax, seed)) for seed in range(1, skies + 1)]
        offsets = np.array([np.divide(*case.moments(almanac.Likelihood(bands))) for bands in found])
        coverage = [np.mean(abs(offsets) < k, axis=0) for k in (1, 2)]
        print(f"| {name} | {offsets.mean(axis=0).round(2)} ± {skies**-0.5:.2f} | {coverage[0]} | {coverage[1]} |")
    assert np.abs(offsets.mean(axis=0)).max() < 0.15
    assert np.abs(coverage[0] - 0.683).max() < 3 * np.sqrt(0.22 / count)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("skies", "parameters", "probes", "scatter", "cuts"):
        globals()[part]()
