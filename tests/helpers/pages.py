"""Runs the code of a page of the manual, and puts what it prints and draws into that page.

Name pages on the command line to run those, each in an empty folder. As page:n, it runs only the first n blocks.
"""

import io
import re
import shutil
import sys
import tempfile
import time
from contextlib import chdir, redirect_stdout
from pathlib import Path

from benchmarks.workload import peak_bytes

DOCS = Path(__file__).resolve().parents[2] / "docs"
BLOCK = re.compile(r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?", re.M | re.S)
SCRIPTS = "# job.py", "# bins.py"  # they need mpiexec


def _timed(code, names):
    start, spent = time.perf_counter(), time.process_time()
    with redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    times = f"{time.perf_counter() - start:.1f} s, and {time.process_time() - spent:.1f} s of the processors"
    print(f"{printed.getvalue()}== That block took {times}; the peak so far is {peak_bytes() / 1e9:.2f} GB")
    return printed.getvalue()


def run_page(page, names, blocks=slice(None)):
    """In the present folder. `names` holds what the page asks its reader to bring, and gets what its code makes."""
    text, outputs = (DOCS / page).read_text(), {}
    for block in list(BLOCK.finditer(text))[blocks]:
        if not block["code"].startswith(SCRIPTS):
            outputs[block.span("output")] = _timed(block["code"], names)
    for (start, end), output in sorted(outputs.items(), reverse=True):
        if start >= 0:
            text = text[:start] + output + text[end:]
    (DOCS / page).write_text(text)
    for figure in re.findall(r"\(figures/(\S+)\)", text):
        if Path(figure).exists():
            shutil.copy(figure, DOCS / "figures")


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        page, _, count = argument.partition(":")
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            run_page(page, {}, slice(int(count) if count else None))
