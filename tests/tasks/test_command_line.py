"""The command line."""

from almanac._tasks.cli import main
from helpers.support import run, small_model


def test_command_line(capsys, tmp_path):
    run(small_model(), store=(store := tmp_path / "run"), draws=40, tune=20, chains=2)
    assert main(["resume", str(store), "--draws", "60"]) == 0
    assert main(["summary", str(store)]) == 0
    assert "chain 1: done, 80 of 80 steps" in capsys.readouterr().out
    assert main(["summary", str(tmp_path)]) == 1
    assert "holds no run" in capsys.readouterr().err
    assert main(["demo", "--nside", "8", "--draws", "50", "--output", str(tmp_path / "demo.png")]) == 0
    printed = capsys.readouterr().out
    assert "verdict  Do not trust" in printed
    assert len(printed.splitlines()) < 15
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
