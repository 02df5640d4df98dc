"""The code blocks of the README and the manual run, on small files that healpy writes."""

import re
import shlex
from functools import partial
from inspect import signature
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

import almanac
from almanac import toy
from almanac._tasks.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")
ROOT = Path(__file__).parents[2]
PAGES = {path.name: path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
RUN_BY_TEST_CLUSTER = "# job.py", "#!/bin/bash"
NSIDE, DRAWS = 8, 40


def blocks(page):
    found = re.findall(r"^```(python|bash|)\n(.*?)^```$", re.sub(r"(?ms)^```\{.*?^```$", "", PAGES[page]), re.M | re.S)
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


def shortened(function, *arguments, **options):
    return function(**signature(function).bind(*arguments, **options).arguments | {"draws": DRAWS})


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)])
def test_a_pages_blocks_run_in_order_after_the_readmes(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files()
    for name in "sample", "resume", "sample_parameters":
        monkeypatch.setattr(almanac, name, partial(shortened, getattr(almanac, name)))
    names = {}
    for language, code in blocks("README.md") + (blocks(page) if page != "README.md" else []):
        if language == "python":
            exec(compile(code, page, "exec"), names)
            continue
        for program, *arguments in map(partial(shlex.split, comments=True), code.splitlines()):
            assert program == "make" or (program == "almanac" and main(arguments) == 0)
    assert names["result"].finished
    assert Path("spectrum.png").read_bytes().startswith(b"\x89PNG")


def test_every_make_target_that_is_named_exists():
    targets = set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M))
    targets |= {"validate-" + path.stem.removesuffix("_study") for path in ROOT.glob("tests/studies/*_study.py")}
    assert set(re.findall(r"(?:^|`)make ([\w-]+)", "".join(PAGES.values()), re.M)) - targets == set()


def test_the_reference_has_every_public_name():
    listed = set(re.findall(r"\.\. auto\w+:: (?:almanac\.)?(\w+)", PAGES["reference.md"]))
    assert set(almanac.__all__) - listed == {"__version__"}
