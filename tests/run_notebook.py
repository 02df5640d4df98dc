"""Runs notebooks at their own size, and leaves copies with their output in build/notebooks."""

import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path, folder):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(folder)}}).execute()
    return notebook


if __name__ == "__main__":
    output = Path("build/notebooks")
    output.mkdir(parents=True, exist_ok=True)
    for path in map(Path, sys.argv[1:]):
        start = time.perf_counter()
        nbformat.write(execute(path, output), output / path.name)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s")
