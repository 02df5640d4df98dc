"""Real executors, on loopback."""

import _thread
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import threading
import warnings
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
from distributed import Client, LocalCluster

import almanac
from almanac._store.run_folder import Store
from helpers.point_cases import scattered
from helpers.support import run, same_run, saved_steps, small_model, wait_for

OPTIONS = {"draws": 300, "tune": 50, "chains": 3}


@pytest.mark.long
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


@pytest.mark.long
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


@pytest.mark.long
def test_the_manuals_bins_are_read_as_mpi_tasks(tmp_path):
    manual, rng = (Path(__file__).parents[2] / "docs/store.md").read_text(), np.random.default_rng(0)
    job = re.search(r"```python\n(# bins.py.*?)```", manual, re.DOTALL)[1].replace("lmax=2048", "lmax=8")
    (tmp_path / "bins.py").write_text(f"{job}    print(almanac.Model(maps[-2:], bands=7).components)\n")
    columns = [*scattered(20_000, rng), *rng.normal(0, 0.3, (2, 20_000)), rng.integers(1, 11, 20_000)]
    with h5py.File(tmp_path / "shear.h5", "w") as file:
        file.update(zip(("ra", "dec", "e1", "e2", "bin"), columns, strict=True))
    mpiexec = shutil.which("mpiexec", path=sysconfig.get_path("scripts"))
    launch = [mpiexec, "-hosts", "127.0.0.1", "-n", "2", sys.executable, "-m", "mpi4py.futures", "bins.py"]
    assert "z10_E" in subprocess.run(launch, cwd=tmp_path, capture_output=True, text=True, timeout=120).stdout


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


class Stalled(Executor):
    """Its tasks never start, or end with a given error."""

    def __init__(self, error):
        self.error, self.tasks = error, []

    def submit(self, task, *arguments):
        self.tasks.append(lambda: task(*arguments))
        future = Future()
        if self.error:
            future.set_exception(self.error)
        _thread.interrupt_main()
        return future


@pytest.mark.parametrize("error", [None, KeyboardInterrupt(), BrokenExecutor()], ids=repr)
def test_an_interrupt_returns_whatever_became_of_the_tasks(tmp_path, error):
    before, pool = signal.signal(signal.SIGINT, signal.default_int_handler), Stalled(error)
    with pytest.warns(almanac.AlmanacWarning, match="interrupted: returning 0"):
        almanac.sample(small_model(), store=tmp_path, executor=pool, chains=1, draws=20, seed=1, progress=False)
    signal.signal(signal.SIGINT, before)
    if error is None:
        pool.tasks[0]()  # a worker that starts after its caller has gone
        assert saved_steps(tmp_path) == 0
    with pytest.warns(almanac.AlmanacWarning, match="Do not trust"):
        assert almanac.resume(tmp_path, progress=False).finished


def test_threads_leave_the_warnings_alone(tmp_path, monkeypatch):
    model = small_model()
    run(model, draws=10)  # libraries may touch the filters as they load
    with pytest.warns(almanac.AlmanacWarning, match="Do not trust"), ThreadPoolExecutor(4) as pool:
        filters = list(warnings.filters)
        with monkeypatch.context() as patch:
            patch.delattr(warnings, "catch_warnings")  # which is not safe among threads
            almanac.sample(model, draws=20, tune=5, seed=1, store=tmp_path, executor=pool, progress=False)
        assert warnings.filters == filters


@pytest.mark.long
def test_the_manuals_slurm_script_checkpoints_every_chain_when_time_runs_out(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/store.md").read_text()
    job, script = (
        re.search(rf"```\w+\n({start}.*?)```", manual, re.DOTALL)[1] for start in ("# job.py", "#!/bin/bash")
    )
    (tmp_path / "job.py").write_text(job)
    (tmp_path / "srun").write_text(
        '#!/bin/bash\n[ "$1" = --cpus-per-task=1 ] && exec mpiexec -hosts 127.0.0.1 -n 4 "${@:2}"'
    )
    (tmp_path / "srun").chmod(0o755)
    store = tmp_path / "run"
    run(small_model(), store=store, draws=10, tune=0, chains=2)
    Store(store).update(10**9)
    path = os.pathsep.join([str(tmp_path), sysconfig.get_path("scripts"), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "SLURM_CPUS_PER_TASK": "1"}
    with subprocess.Popen(["bash", "-c", script], cwd=tmp_path, env=environment, start_new_session=True) as batch:
        try:
            wait_for(lambda: batch.poll() is not None or min(chain.step for chain in Store(store).published()) > 10)
            reached = [chain.step for chain in Store(store).published()]
            batch.send_signal(getattr(signal, "SIG" + re.search(r"--signal=B:(\w+)@", script)[1]))
            batch.wait(timeout=60)
        finally:
            if batch.poll() is None:
                os.killpg(batch.pid, signal.SIGKILL)
    assert all(saved_steps(store, chain) >= step > 10 for chain, step in enumerate(reached))


def test_an_executor_needs_a_store():
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="needs store="):
        run(small_model(), executor=pool)
