"""Applications of H, and seconds on one core, for each effective sample of a band power.

ESS is the smaller of bulk and folded. The table gives the median and the 95th percentile over all band powers.
"""

import sys

import numpy as np

import skies
from support import run

ROWS = [(name, 64) for name in skies.NAMES] + [("noisy", 32), ("noisy", 256)]


def cost(name, nside, method):
    options = {"draws": 4000} if method == "hmc" else {"draws": 1000 if nside > 64 else 4000}
    result = run(skies.make(name, nside), method=method, chains=2, threads=2, **options)
    checks = result.diagnostics()
    ess = np.minimum(list(checks.ess_bulk.values()), list(checks.ess_folded.values()))
    median, tail = np.percentile(result.evaluations / ess, [50, 95])
    bound = "> " if np.median(ess) < 30 else ""  # the chain is too short to measure its own ESS
    return f"{bound}{median:.3g} / {tail:.3g} | {bound}{2e3 * result.seconds / np.median(ess):.3g}"


methods = sys.argv[1:] or ["overrelax", "hmc"]
print("| sky | nside |", " | ".join(f"{method}: H | ms" for method in methods), "|")
for name, nside in ROWS:
    print(f"| {name} | {nside} |", *(f"{cost(name, nside, m)} |" for m in methods if m != "hmc" or nside == 64))
