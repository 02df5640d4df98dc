"""Real executors, on loopback."""

import _thread
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import almanac
from support import run, same_run, saved_steps, small_model, wait_for

OPTIONS = {"draws": 300, "tune": 50, "chains": 3}


def test_dask_gives_the_local_draws_even_if_a_worker_dies(tmp_path):
    model, options = small_model(16, spin=2), {"draws": 6000, "tune": 50, "chains": 2}
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as cluster, Client(cluster) as client, ThreadPoolExecutor(1) as background:
        sampling = background.submit(
            run, model, store=tmp_path, executor=client.get_executor(), checkpoint_seconds=0.02, **options
        )
        workers = client.run(os.getpid).values()
        wait_for(lambda: min(saved_steps(tmp_path, 0), saved_steps(tmp_path, 1)) > 300)
        for pid in workers:
            os.kill(pid, signal.SIGKILL)
        seen = [saved_steps(tmp_path)]
        wait_for(lambda: seen.append(saved_steps(tmp_path)) or sampling.done())
        assert seen[0] < 6050
        assert seen == sorted(seen)  # it went on from its checkpoint, and did not start again
        assert same_run(sampling.result(), run(model, **options))


def test_mpi_gives_the_local_draws(tmp_path):
    script = tmp_path / "job.py"
    script.write_text(f"""
import pickle, sys, almanac
from mpi4py.futures import MPIPoolExecutor

if __name__ == "__main__":
    with MPIPoolExecutor() as pool:
        almanac.sample(almanac.load(sys.argv[1]).model, store=sys.argv[2], executor=pool, seed=1, **{OPTIONS})
""")
    local = run(small_model(), store=tmp_path / "local", **OPTIONS)
    mpiexec = shutil.which("mpiexec", path=sysconfig.get_path("scripts"))
    launch = [mpiexec, "-hosts", "127.0.0.1", "-n", "3", sys.executable, "-m", "mpi4py.futures"]
    subprocess.run([*launch, script, tmp_path / "local", tmp_path / "mpi"], check=True, timeout=120)
    assert same_run(almanac.load(tmp_path / "mpi"), local)


def test_an_interrupt_stops_the_workers_and_keeps_their_draws(tmp_path):
    def interrupt():
        wait_for(lambda: saved_steps(tmp_path) > 100)
        _thread.interrupt_main()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    with ThreadPoolExecutor(1) as pool, pytest.warns(almanac.AlmanacWarning, match="interrupted"):
        options = {"draws": 10**8, "tune": 10, "checkpoint_seconds": 0.01, "progress": False, "seed": 1}
        result = almanac.sample(small_model(), store=tmp_path, executor=pool, **options)
    signal.signal(signal.SIGINT, before)
    assert (result.chains, result.finished) == (1, False)
    assert result.draws > 90


def test_an_executor_needs_a_store():
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="needs store="):
        run(small_model(), executor=pool)
