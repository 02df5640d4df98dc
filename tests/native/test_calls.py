"""Calls into the core: panics, the GIL, forks, copies and memory."""

import copy
import multiprocessing
import pickle
import threading

import numpy as np
import pytest

import almanac
from almanac._native import call
from helpers.support import python, run, small_model


def test_a_panic_in_the_core_becomes_an_exception():
    with pytest.raises(RuntimeError, match="internal error"):
        call("healpix.window", {"nside": 1, "lmax": -5, "spin": 0})
    assert run(small_model(), draws=2).draws == 2


def test_the_gil_is_free_while_the_core_works():
    operator, alm = almanac.sht.WeightedOperator(np.ones(12 * 256**2), 512, threads=1), np.ones(131841, complex)
    output, saw_it_half_written = np.full_like(alm, np.nan), False
    for _ in range(50):
        output[:] = np.nan
        worker = threading.Thread(target=operator, args=(alm,), kwargs={"out": output})
        worker.start()
        while worker.is_alive():
            saw_it_half_written |= not np.isnan(output[0]) and np.isnan(output[-1])
        if saw_it_half_written:
            break
    assert saw_it_half_written


def sample_or_error(model):
    try:
        return run(model, draws=2).draws
    except RuntimeError as error:
        return str(error)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_use_after_a_fork_is_an_error():
    model = small_model()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert "spawn" in pool.apply_async(sample_or_error, [model]).get(timeout=60)


def test_copies_of_objects_in_the_core_stand_alone(tmp_path):
    posterior, operator = almanac.LogPosterior(small_model(), "log"), almanac.sht.WeightedOperator(np.arange(48), 2)
    point, alm = posterior.start(1), np.ones(6, complex)
    expected = f"{posterior(point)[0]} {operator(alm)[5]}"
    (tmp_path / "objects").write_bytes(pickle.dumps((posterior, operator, point, alm)))
    code = """
import pickle, sys, numpy as np, almanac
others = [almanac.LogPosterior(almanac.Model(almanac.Map(np.ones(768), noise_std=i))) for i in range(1, 9)]
posterior, operator, point, alm = pickle.loads(open(sys.argv[1], "rb").read())
print(posterior(point)[0], operator(alm)[5], end="")
"""
    assert python(code, tmp_path / "objects").stdout == expected
    posterior, operator = copy.deepcopy((posterior, operator))  # the originals are freed
    assert f"{posterior(point)[0]} {operator(alm)[5]}" == expected


@pytest.mark.long
def test_dropping_models_frees_their_memory():
    code = """
import time, warnings, numpy as np, psutil, almanac
warnings.simplefilter("ignore")
sizes = []
for i in range(200):
    model = almanac.Model(almanac.Map(np.ones((2, 12288)), noise_std=1), lmax=48)
    almanac.sample(model, draws=1, tune=0, chains=1, progress=False)
    sizes.append(psutil.Process().memory_info().rss / 1e6)
print(np.median(sizes[-50:]) - np.median(sizes[20:70]))
"""
    assert float(python(code).stdout) < 20  # a leak of each model would add 400 MB


def test_heavy_libraries_and_the_core_load_on_first_use():
    code = """
import sys, almanac
heavy = {"arviz", "getdist", "matplotlib", "healpy", "scipy", "tqdm"}
print(sorted(heavy & set(sys.modules)), almanac._native.library._loaded)
"""
    assert python(code).stdout == "[] None\n"
