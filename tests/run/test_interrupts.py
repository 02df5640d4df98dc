"""Runs that are killed, terminated or interrupted."""

import multiprocessing
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from jupyter_client.manager import start_new_kernel

import almanac
from almanac._tasks.cli import main
from helpers.marks import study
from helpers.support import run, same_run, saved_steps, small_model, start_or_resume, wait_for

pytestmark = pytest.mark.filterwarnings("ignore::almanac.AlmanacWarning")


@pytest.mark.parametrize(("method", "length"), [("overrelax", 4000), study("hmc", 1200)])
@pytest.mark.long
def test_twenty_kills_change_no_bit(tmp_path, method, length):
    # The fork server has imported the libraries but never loads the core, so each start is quick.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["almanac", "healpy", "scipy.spatial", "arviz", "jupyter_client", "pytest"])
    model, options = small_model(16, spin=2), {"method": method, "tune": length, "draws": length, "chains": 2}
    options["map_samples"] = 100
    rng, partial = np.random.default_rng(0), tmp_path / "chain-0" / "checkpoint.npz.partial"
    killed_at, in_checkpoint = [], 0
    for number, step in enumerate(np.sort(rng.integers(1, 1.6 * length, 20))):
        process = context.Process(target=start_or_resume, args=(tmp_path, model, options))
        process.start()
        beyond = max(step, saved_steps(tmp_path) + 1)
        wait_for(lambda beyond=beyond: saved_steps(tmp_path) >= beyond)
        if number % 2:
            wait_for(partial.exists)
        else:
            time.sleep(rng.uniform(0, 0.005))
        process.kill()
        process.join()
        assert process.exitcode == -signal.SIGKILL
        killed_at.append(saved_steps(tmp_path))
        in_checkpoint += any(tmp_path.glob("*/checkpoint.npz.partial"))
        assert not almanac.load(tmp_path).finished
    assert killed_at[0] < length < killed_at[-1]
    assert in_checkpoint
    assert same_run(almanac.resume(tmp_path, progress=False), run(model, **options))


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, -signal.SIGTERM), (signal.SIGINT, 130)])
def test_a_signal_checkpoints_first_and_a_live_run_can_be_watched(tmp_path, capsys, number, status):
    run(small_model(), store=tmp_path, draws=10, tune=10, chains=1)
    command = [sys.executable, "-m", "almanac", "resume", str(tmp_path), "--draws", "100000000"]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 (background jobs inherit SIG_IGN)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=restore) as process:
        try:
            wait_for(lambda: "sampling" in (tmp_path / "chain-0/progress.json").read_text())
            assert main(["summary", str(tmp_path)]) == 0
            process.send_signal(number)
            assert process.wait(timeout=60) == status
        finally:
            process.kill()
    assert "chain 0: sampling" in capsys.readouterr().out
    assert almanac.load(tmp_path).draws > 10


def test_an_interrupt_during_the_diagnostics_keeps_the_run(monkeypatch):
    def interrupted(_result):
        raise KeyboardInterrupt

    with (
        monkeypatch.context() as patch,
        pytest.warns(almanac.AlmanacWarning, match="whole, but it has not been checked"),
    ):
        patch.setattr(almanac.Result, "diagnostics", interrupted)
        result = almanac.sample(small_model(), draws=50, seed=1, progress=False)
    assert same_run(result, run(small_model(), draws=50))


@pytest.mark.long
def test_the_stop_button_of_a_real_kernel():
    manager, client = start_new_kernel(cwd=Path(__file__).parents[1])
    messages = []

    def execute(code, on_message=lambda _: None):
        def hook(message):
            messages.append(str(message["content"]))
            on_message(messages[-1])

        return client.execute_interactive(code, timeout=120, output_hook=hook)["content"]["status"]

    def stop_once_sampling(text):
        if "sampling" in text and "stopped" not in messages:
            messages.append("stopped")
            manager.interrupt_kernel()

    try:
        assert execute("import almanac; from helpers import support; model = support.small_model(16)") == "ok"
        assert (
            execute("first = almanac.sample(model, draws=10**5, thin=20, chains=2, seed=1)", stop_once_sampling) == "ok"
        )
        assert any("interrupted: returning" in text for text in messages)
        again = """
second = almanac.sample(model, draws=first.draws, thin=20, chains=2, seed=1)
assert not first.finished and second.finished and (first.cl["T", "T"] == second.cl["T", "T"]).all()
"""
        assert execute(again) == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
