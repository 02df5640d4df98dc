"""Runs the code of a page of the manual, block by block, with what each took."""

import re
import time
from pathlib import Path

from benchmarks.workload import peak_bytes

DOCS = Path(__file__).resolve().parents[2] / "docs"


def blocks_of(page):
    return re.findall(r"(?ms)^```python\n(.*?)^```", (DOCS / page).read_text())


def run_timed(blocks, names):
    for code in blocks:
        start, spent = time.perf_counter(), time.process_time()
        exec(code, names)
        times = f"{time.perf_counter() - start:.1f} s, and {time.process_time() - spent:.1f} s of the processors"
        print(f"== That block took {times}; the peak so far is {peak_bytes() / 1e9:.2f} GB")
