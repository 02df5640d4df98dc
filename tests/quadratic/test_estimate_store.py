"""Estimates that stop and go on, here or on an executor."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import pytest
from distributed import Client, LocalCluster

import almanac
from almanac._quadratic import core
from almanac._tasks.cli import main
from helpers.band_cases import with_every_stage
from helpers.support import run, same_bands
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
