"""Runs and times the code of docs/patches.md, with the real COSMOS catalogue, in build/cosmos."""

import os
import shutil
import warnings

import numpy as np

import almanac
from helpers.pages import DOCS, run_page
from helpers.surveys import DATA

warnings.simplefilter("default", almanac.AlmanacWarning)  # the benchmarks turn them off
names = {"edges": [320, 800, 1600, 2800, 4800, 8001], **np.load(DATA / "cosmos_shear.npz")}
shutil.rmtree(outputs := DOCS.parent / "build" / "cosmos", ignore_errors=True)
outputs.mkdir(parents=True)
os.chdir(outputs)
run_page("patches.md", names)
print(names["result"].diagnostics())
assert names["result"].diagnostics().ok
