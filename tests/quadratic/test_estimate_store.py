"""Estimates that stop and go on, here or on an executor."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from distributed import Client, LocalCluster

import almanac
from almanac._core.memory import estimate_need
from almanac._quadratic.solving import core, worker
from almanac._tasks.cli import main
from helpers.band_cases import with_every_stage
from helpers.point_cases import stripe
from helpers.support import Refusing, python, run, same_bands, small_model, wait_for
from helpers.tomography import estimate

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")


@cache
def unbroken():
    return estimate(*with_every_stage())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def stopped_after(tasks, monkeypatch, **options):
    """The names of the tasks that were done. The next one is interrupted."""
    done, do = [], core.Core.run

    def counted(*given):
        if len(done) >= tasks:
            raise KeyboardInterrupt
        done.append((given[1].cl.tobytes(), given[2]))
        return do(*given)

    with monkeypatch.context() as patch:
        patch.setattr(core.Core, "run", counted)
        try:
            return done, almanac.estimate(*with_every_stage(), threads=1, progress=False, **options)
        except KeyboardInterrupt:
            return done, None


@pytest.mark.long
def test_it_goes_on_from_each_stop_and_repeats_nothing(tmp_path, monkeypatch, capsys):
    done, bands = stopped_after(1, monkeypatch, store=tmp_path, seed=1)
    assert main(["summary", str(tmp_path)]) == 0
    assert "has not finished" in capsys.readouterr().out
    with pytest.raises(almanac.StoreError, match=r"not finished.*repeat the call"):
        almanac.BandPowers.load(tmp_path)
    while bands is None:
        more, bands = stopped_after(7, monkeypatch, store=tmp_path)
        done += more
    assert len(set(done)) == len(done) > 14
    assert len({fiducial for fiducial, _ in done}) > 1  # the tail's was measured
    assert same_bands(bands, unbroken())
    assert same_bands(stopped_after(0, monkeypatch, store=tmp_path)[1], bands)
    assert same_bands(almanac.BandPowers.load(tmp_path), bands)
    assert not (tmp_path / "sums").exists()
    assert main(["summary", str(tmp_path)]) == 0
    assert repr(bands) in capsys.readouterr().out


def test_another_estimate_is_refused_and_the_store_is_left_alone(tmp_path, monkeypatch):
    stopped_after(3, monkeypatch, store=tmp_path, seed=1)
    (model, theory), before = with_every_stage(), contents(tmp_path)
    (observed,) = model.maps
    other = almanac.Map(1.001 * observed.data, inv_var=observed.inv_var)
    for arguments, named in [
        ((almanac.Model(observed, lmax=model.lmax, bands=15, tail=True), theory), "another model"),
        ((almanac.Model(other, lmax=model.lmax, bands=model.band_edges, tail=True), theory), "another model"),
        ((model, {pair: 1.001 * cl for pair, cl in theory.items()}), "another fiducial"),
    ]:
        with pytest.raises(almanac.StoreError, match=named):
            estimate(*arguments, store=tmp_path)
    with pytest.raises(almanac.StoreError, match="seed=1, not 2"):
        estimate(model, theory, store=tmp_path, seed=2)
    for call in lambda: run(model, store=tmp_path), lambda: almanac.load(tmp_path), lambda: almanac.resume(tmp_path):
        with pytest.raises(almanac.StoreError, match=r"call of almanac\.estimate"):
            call()
    assert contents(tmp_path) == before


def test_a_runs_store_and_damaged_sums_are_refused(tmp_path, monkeypatch):
    run(with_every_stage()[0], store=tmp_path / "run", draws=4, tune=0, chains=1)
    with pytest.raises(almanac.StoreError, match="already holds another run"):
        estimate(*with_every_stage(), store=tmp_path / "run")
    stopped_after(3, monkeypatch, store=tmp_path / "bands", seed=1)
    (damaged := min((tmp_path / "bands" / "sums").iterdir())).write_bytes(b"PK")
    with pytest.raises(almanac.StoreError, match=f"{damaged.name} is damaged.*delete it"):
        estimate(*with_every_stage(), store=tmp_path / "bands")
    damaged.unlink()
    assert same_bands(estimate(*with_every_stage(), store=tmp_path / "bands"), unbroken())


@pytest.mark.long
def test_a_stripe_goes_on_under_another_blas_and_in_another_order(tmp_path):
    blas = {"OPENBLAS_NUM_THREADS": "2", "OPENBLAS_CORETYPE": "Nehalem" if os.uname().machine == "x86_64" else "ARMV8"}
    model, theory = stripe()
    with pytest.raises(InterruptedError):
        estimate(model, theory, store=tmp_path, executor=Refusing())
    code = """
import sys, almanac
from helpers.point_cases import stripe
from helpers.support import Refusing
almanac.estimate(*stripe(slice(None, None, -1)), store=sys.argv[1], executor=Refusing())
"""
    done = python(code, tmp_path, env=os.environ | blas | {"PYTHONPATH": os.pathsep.join(sys.path)})
    assert done.stderr.splitlines()[-1].startswith("InterruptedError"), done.stderr
    with pytest.raises(almanac.StoreError, match="another model"):
        estimate(*stripe(slice(1, None)), store=tmp_path, executor=Refusing())


def test_a_finished_store_is_only_read_and_says_how_to_mend_damage(tmp_path):
    model, theory = small_model(4, bands=7), {("T", "T"): np.ones(9)}
    bands = estimate(model, theory, store=tmp_path)
    (tmp_path / "lock").unlink()
    (tmp_path / "lock").mkdir()  # not even root can open that for writing
    assert same_bands(estimate(model, theory, store=tmp_path), bands)
    (tmp_path / "lock").rmdir()
    os.truncate(tmp_path / "bands.npz", 999)
    with pytest.raises(almanac.StoreError, match=r"bands\.npz is damaged.*delete that file"):
        estimate(model, theory, store=tmp_path)
    (tmp_path / "bands.npz").unlink()
    assert same_bands(estimate(model, theory, store=tmp_path), bands)


@pytest.mark.parametrize("told", [True, False], ids=["in this process", "as if in another"])
def test_a_worker_lets_go_of_the_core(monkeypatch, told):
    cores, do = [], core.Core.run
    monkeypatch.setattr(core.Core, "run", lambda *given: cores.append(weakref.ref(given[0])) or do(*given))
    if not told:
        monkeypatch.setattr("almanac._quadratic.solving.solves.release", lambda _: None)
    with ThreadPoolExecutor(2) as pool:
        estimate(small_model(4, bands=7), {("T", "T"): np.ones(9)}, executor=pool)
        assert not (told and worker._residences)
        wait_for(lambda: cores and not any(one() for one in cores), 20)


@pytest.mark.long
def test_a_dask_workers_limit_gives_a_memory_error():
    model = almanac.Model(almanac.Map(np.zeros((2, 12 * 256**2)), noise_std=1), lmax=700, bands=350)
    settings = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None, "memory_limit": "450MB"}
    with (
        LocalCluster(threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
        pytest.raises(MemoryError, match="Dask worker's memory_limit of 450 MB"),
    ):
        estimate(model, {("E", "E"): np.ones(701)}, executor=client)


@pytest.mark.parametrize("stored", [False, True])
def test_an_executor_gives_the_local_numbers(tmp_path, stored):
    with ThreadPoolExecutor(3) as pool:
        assert same_bands(estimate(*with_every_stage(), executor=pool, store=tmp_path if stored else None), unbroken())


@pytest.mark.long
def test_dask_gives_the_local_numbers_even_if_a_worker_dies(tmp_path):
    def die_in_the_first_band(mark):
        do = core.Core.run

        def fatal(*given):
            if given[2].kind == "band" and not mark.exists():
                mark.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return do(*given)

        core.Core.run = fatal

    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        client.run(die_in_the_first_band, tmp_path / "died")
        assert same_bands(estimate(*with_every_stage(), store=tmp_path / "bands", executor=client), unbroken())
    assert (tmp_path / "died").exists()


@pytest.mark.long
def test_mpi_gives_the_local_numbers(tmp_path):
    (tmp_path / "job.py").write_text("""
import sys, almanac
from mpi4py.futures import MPIPoolExecutor
from helpers.band_cases import with_every_stage

if __name__ == "__main__":
    with MPIPoolExecutor() as pool:
        almanac.estimate(*with_every_stage(), seed=1, store=sys.argv[1], executor=pool, threads=1)
""")
    mpiexec = shutil.which("mpiexec", path=sysconfig.get_path("scripts"))
    launch = [mpiexec, "-hosts", "127.0.0.1", "-n", "3", sys.executable, "-m", "mpi4py.futures"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    subprocess.run([*launch, tmp_path / "job.py", tmp_path / "mpi"], check=True, timeout=120, env=environment)
    assert same_bands(almanac.BandPowers.load(tmp_path / "mpi"), unbroken())


def test_only_deep_components_and_one_groups_responses_count_towards_memory():
    maps = [almanac.Map(np.zeros((2, 12 * 32**2)), noise_std=1, name=f"z{i}") for i in range(4)]
    together, apart = (almanac.Model(maps, bands=32, cross=cross)._record for cross in ("all", "parity"))
    shallow, deep = (estimate_need(together, "single", np.full(8, peak)) for peak in (10, 1000))
    assert shallow.shared < shallow.model < deep.shared
    assert estimate_need(apart, "single", np.full(8, 10)).each < 0.8 * shallow.each
