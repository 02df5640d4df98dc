"""Limits that clusters set: memory, address space and open files."""

import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import almanac
from almanac._base import machine
from helpers.support import python, run, small_model

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("9:memory:/slurm/uid_1/job_7/step_0", "memory/slurm/uid_1/job_7/memory.limit_in_bytes"),
        ("3:cpuset:/other\n2:cpu,memory:/job", "cpu,memory/job/memory.limit_in_bytes"),
        ("0::/system.slice/job_7/step_0", "system.slice/job_7/memory.max"),
        ("4:memory:/docker/abc", "memory/memory.limit_in_bytes"),
    ],
)
def test_control_groups(tmp_path, monkeypatch, membership, file):
    for name, text in ("proc/self/cgroup", membership), (f"sys/fs/cgroup/{file}", "200000000\n"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    assert run(small_model(), draws=2, tune=0).draws == 2
    with pytest.raises(MemoryError, match="limit of 200 MB"):
        run(small_model(), chains=1000, draws=1, tune=0)


@pytest.mark.parametrize(
    ("flag", "kilobytes", "ran"), [("-v", 1_000_000, 0), ("-v", 3_200_000, 1), ("-d", 1_000_000, 1)]
)
def test_ulimit_gives_an_error_and_never_aborts(flag, kilobytes, ran):
    code = """
import numpy as np, almanac
model, chains = almanac.Model(almanac.Map(np.zeros(3072), noise_std=1)), 4
try:
    while almanac.sample(model, chains=chains, draws=1, tune=0, seed=1, progress=False):
        chains *= 3
except MemoryError as error:
    print(int(chains > 4), error)
"""
    command = ["bash", "-c", f'ulimit {flag} {kilobytes}; exec "$0" -W ignore -c "$1"', sys.executable, code]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr[:2000]
    assert done.stdout.startswith(str(ran))
    assert f"ulimit {flag}" in done.stdout


def test_a_loaded_run_holds_no_files_open_and_outlives_them(tmp_path):
    expected = run(small_model(), store=tmp_path, draws=1000, tune=0, chains=3).cl["T", "T"]
    before = psutil.Process().num_fds()
    result = almanac.load(tmp_path)
    assert psutil.Process().num_fds() <= before
    for path in tmp_path.glob("chain-*/*"):
        path.unlink()
    assert np.array_equal(result.cl["T", "T"], expected)
    assert str(tmp_path) in Path("/proc/self/maps").read_text()
    del result
    assert str(tmp_path) not in Path("/proc/self/maps").read_text()


def test_running_out_of_descriptors_is_not_called_damage(tmp_path):
    run(small_model(), store=tmp_path, draws=10, tune=0, chains=1)
    code = """
import resource, sys
from almanac._run import launch
from almanac._store.run_folder import Store
folder = Store(sys.argv[1])
inputs = folder.inputs()
resource.setrlimit(resource.RLIMIT_NOFILE, (3, 3))
try:
    launch.read_run(folder, inputs)
except OSError as error:
    print(error)
"""
    assert "Too many open files" in (message := python(code, tmp_path).stdout)
    assert "may well be sound" in message


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc can be asked")
def test_freed_arrays_leave_the_process():
    kept = [np.ones(8000) for _ in range(2000)][::50]  # these pin the heap, so that it cannot shrink by itself
    before = psutil.Process().memory_info().rss
    machine.return_freed_memory()
    assert before - psutil.Process().memory_info().rss > 20 * sum(array.nbytes for array in kept)


def test_a_models_summary_asks_the_core_for_its_memory_and_leaves_the_process_free_to_fork():
    code = """
import numpy as np, almanac
from almanac._native import library
model = almanac.Model(almanac.Map(np.random.default_rng(0).standard_normal(12 * 32**2), noise_std=1))
apart = repr(model)
assert library._loaded is None
library.load()
assert repr(model) == apart
print(apart)
"""
    assert "MB for one chain" in python(code).stdout
