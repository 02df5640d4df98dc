from pathlib import Path

import pytest

from run_notebook import execute


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)
def test_notebook_runs_and_draws_figures(path, tmp_path, monkeypatch):
    monkeypatch.setenv("ALMANAC_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND")
    outputs = [output for cell in execute(path, tmp_path).cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
