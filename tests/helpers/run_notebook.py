"""Runs notebooks at their own size, and saves each in place with small outputs."""

import base64
import io
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

FIGURE_COLOURS, FIGURE_WIDTH = 192, 1500
WIDGET = "application/vnd.jupyter.widget-view+json"


def execute(notebook, folder, kernel=None):
    """A kernel that is given is left running."""
    resources = {"metadata": {"path": str(folder)}}
    options = {"timeout": 900, "record_timing": False, "store_widget_state": False, "coalesce_streams": True}
    client = NotebookClient(notebook, km=kernel, resources=resources, **options)
    try:
        return client.execute()
    finally:
        if client.kc:
            client.kc.stop_channels()


def smaller(png):
    image, packed = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    image.thumbnail((FIGURE_WIDTH, image.height))
    image.quantize(FIGURE_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE).save(
        packed, "PNG", optimize=True
    )
    return base64.b64encode(packed.getvalue()).decode()


def tidy(cell):
    """Progress bars go, and so do the paths and source lines that a warning comes with."""
    cell.outputs = [output for output in cell.outputs if WIDGET not in output.get("data", {})]
    for output in cell.outputs:
        if "image/png" in output.get("data", {}):
            output.data["image/png"] = smaller(output.data["image/png"])
        if output.get("name") == "stderr":
            output.text = re.sub(r"(?ms)^\S+:\d+: (\w+Warning: .*?\n)  \S[^\n]*\n(?=\S+:\d+: |\Z)", r"\1", output.text)


def refresh(path):
    with tempfile.TemporaryDirectory() as folder:
        notebook = execute(nbformat.read(path, as_version=4), folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            tidy(cell)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        start = time.perf_counter()
        refresh(path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s, {path.stat().st_size / 1e3:.0f} kB")
