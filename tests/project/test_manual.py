"""The code blocks of the README and the manual run, on small files that healpy writes."""

import re
import shlex
from functools import partial
from inspect import getmembers, getmodule, isclass, isroutine, signature
from pathlib import Path

import h5py
import healpy as hp
import nautilus
import numpy as np
import pytest
from astropy.io import fits
from scipy import stats

import almanac
from almanac import toy
from almanac._tasks.cli import main
from helpers import ccl_cases, survey_files
from helpers.marks import long
from helpers.pages import BLOCK, SCRIPTS
from helpers.point_cases import field_at, scattered

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
ROOT = Path(__file__).parents[2]
PAGES = {path.name: path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
RUN_BY_TEST_CLUSTER = *SCRIPTS, "#!/bin/bash"
TASKS = re.findall(r"\(docs/(\S+)\)", re.search(r"(?s)\| task \|.*?\n\n", PAGES["README.md"])[0])
NSIDE, DRAWS = 8, 40


def blocks(page):
    found = re.findall(r"^```(python|bash)\n(.*?)^```$", PAGES[page], re.M | re.S)
    return [(language, code) for language, code in found if not code.startswith(RUN_BY_TEST_CLUSTER)]


def write_files():
    """In K, with 30 µK of noise."""
    (i, q, u), mask = 3e-5 * np.random.default_rng(0).standard_normal((3, 12 * NSIDE**2)), toy.galactic_cut(NSIDE)
    variance = np.full(i.size, 9e-10)
    for name, columns in {
        "sky": {"I_STOKES": i},
        "q": {"Q": q},
        "u": {"U": u},
        "iqu": {"I_STOKES": i, "Q_STOKES": q, "U_STOKES": u, "QQ_COV": variance, "QU_COV": 0 * q, "UU_COV": variance},
        "mask": {"MASK": mask},
        "masks": {"TMASK": mask, "PMASK": mask},
        "noise": {"SERROR": variance**0.5},
    }.items():
        hp.write_map(f"{name}.fits", list(columns.values()), column_names=list(columns), dtype=float)
    with fits.open("noise.fits", mode="update") as file:
        file.append(file[1].copy())
    rng = np.random.default_rng(0)
    columns = *scattered(3000, rng, lon=(149.9, 150.1), lat=(2, 2.2)), *rng.normal(0, 0.3, (2, 3000))
    fits.writeto("shear.fits", np.rec.fromarrays(columns, names=["ra", "dec", "e1", "e2"]))


def small_survey(monkeypatch):
    """What survey.md asks its reader to bring. The catalogues hold only noise, and the nested sampling is brief."""
    rng = np.random.default_rng(0)

    def write(path, rows, **columns):
        ra, dec = scattered(rows, rng, lon=(0, 300), lat=(-50, 50))
        with h5py.File(path, "w") as file:
            file.update({"ra": ra, "dec": dec, "bin": np.ones(rows, int), **columns})

    shapes = dict(zip(("e1", "e2", "psf_e1", "psf_e2"), rng.normal(0, 0.3, (4, 9000)), strict=True))
    write("shear.h5", 9000, weight=rng.uniform(0.5, 1, 9000), response=np.full(9000, 0.8), **shapes)
    write("lenses.h5", 3000)
    write("randoms.h5", 20_000)

    def theory(S8, Omega_m):
        return {("z1_E", "z1_E"): np.full(65, 1e-5 * S8), ("lens1", "lens1"): np.full(65, 1e-4 * Omega_m)}

    monkeypatch.setattr(nautilus, "Sampler", BriefSampler)
    curve = ccl_cases.Z, ccl_cases.Z * np.exp(-ccl_cases.Z)
    return {
        "nz": {"z1": curve, "lens1": curve},
        "theory": theory,
        "priors": {"S8": stats.uniform(0, 2), "Omega_m": stats.uniform(0, 1)},
        "biases": {"lens1": 1.0},
        "edges": [2, 7, 10, 13],
        "cuts": {"lens1": 9},
    }


def small_field():
    """What patches.md asks its reader to bring."""
    rng = np.random.default_rng(0)
    (ra, dec), (e1, e2) = scattered(4000, rng, lon=(149, 151), lat=(1, 3)), rng.normal(0, 0.3, (2, 4000))
    return {"ra": ra, "dec": dec, "e1": e1, "e2": e2, "weights": np.ones(4000), "edges": [200, 450]}


class BriefSampler(nautilus.Sampler):
    def __init__(self, prior, likelihood, **options):
        super().__init__(prior, likelihood, **options | {"n_live": 50, "n_networks": 0})

    def run(self, **options):
        return super().run(**options | {"n_eff": 100, "f_live": 0.3})


def shortened(function, *arguments, **options):
    lengths = {name: DRAWS for name in ("draws", "tune") if name in signature(function).parameters}
    return function(**signature(function).bind(*arguments, **options).arguments | lengths)


SLOW_PAGES = "band-powers.md", "patches.md", "parameters.md", "survey.md"
PAGES_WITH_CODE = [page for page in PAGES if blocks(page) and page != "survey-files.md"]


@pytest.mark.parametrize("page", [long(page) if page in SLOW_PAGES else page for page in PAGES_WITH_CODE])
def test_a_pages_blocks_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files()
    for name in "sample", "resume", "sample_parameters":
        monkeypatch.setattr(almanac, name, partial(shortened, getattr(almanac, name)))
    names = small_survey(monkeypatch) if page == "survey.md" else small_field() if page == "patches.md" else {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page, "exec"), names)
            continue
        for program, *arguments in map(partial(shlex.split, comments=True), code.splitlines()):
            assert program == "make" or (program == "almanac" and main(arguments) == 0)
    assert any(isinstance(made, almanac.Model | almanac.Result | almanac.BandPowers) for made in names.values())
    assert all(made.finished for made in names.values() if isinstance(made, almanac.Result))
    for figure in re.findall(r'savefig\("(\S+)"', PAGES[page]):
        assert Path(figure).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", TASKS)
def test_a_task_starts_with_code_and_shows_its_output(page):
    first = BLOCK.search(PAGES[page])
    assert "import almanac" in first["code"]
    assert first["output"]
    assert "```text\n```" not in PAGES[page]


@pytest.mark.filterwarnings("error::almanac.AlmanacWarning")
@pytest.mark.long
def test_each_surveys_recipe_gives_the_calibrated_shear_with_its_sign(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = survey_files.write_survey_files()
    for _, code in blocks("survey-files.md"):
        exec(compile(code, "survey-files.md", "exec"), names)
    assert [observed._record.count for observed in names["sources"]] == names["kids_counts"].tolist()
    for observed in *names["sources"], names["des_z1"], names["hsc_z1"]:
        places = hp.pix2ang(observed.nside, np.arange(observed.mask.size), lonlat=True)
        truth = field_at([survey_files.E_MODES, 0 * survey_files.E_MODES], *places)
        design = np.column_stack([truth.ravel(), *np.repeat(np.eye(2), observed.mask.size, axis=1)])
        root = np.sqrt(np.tile(observed.inv_var, 2))
        amplitude = np.linalg.lstsq(root[:, None] * design, root * observed.data.ravel(), rcond=None)[0][0]
        assert 0.88 < amplitude < 1.05  # the view's coarse cells smooth it a little
        assert observed._record.typical_variance == pytest.approx(survey_files.NOISE**2, rel=0.12)
    for name, truth in {"psf": survey_files.LEAKAGE, "c1": 0.01, "c2": -0.02}.items():
        fit = names["bands"].templates["z5", name]
        assert abs(fit.amplitude - truth) < 3.5 * fit.std
    assert names["noise"].null_test().pte > 1e-3


def test_every_make_target_that_is_named_exists():
    targets = set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M))
    targets |= {"validate-" + path.stem.removesuffix("_study") for path in ROOT.glob("tests/studies/*_study.py")}
    assert set(re.findall(r"(?:^|`)make ([\w-]+)", "".join(PAGES.values()), re.M)) - targets == set()


def test_help_shows_signatures_that_can_be_read():
    public = [getattr(module, name) for module in (almanac, almanac.sht, almanac.plot) for name in module.__all__]
    methods = [member for thing in public if isclass(thing) for _, member in getmembers(thing, isroutine)]
    ours = [thing for thing in public + methods if isroutine(thing) and "almanac" in str(getmodule(thing))]
    assert almanac.Map.read in ours
    assert [thing for thing in ours if "_SupportsArray" in str(signature(thing))] == []


def test_the_reference_has_every_public_name():
    listed = set(re.findall(r"\.\. auto\w+:: (?:almanac\.)?(\w+)", PAGES["reference.md"]))
    assert set(almanac.__all__) - listed == {"__version__"}
