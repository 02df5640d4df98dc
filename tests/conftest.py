import os
from pathlib import Path

import pytest

# The matrices here are small, and the tests already run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(scope="session")
def real_data():
    """Public files and reference tables, which are not part of the project."""
    folder = Path(os.environ.get("ALMANAC_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "wmap_w_iqu_n32.fits").exists():
        pytest.skip(f"no WMAP data in {folder}; set ALMANAC_DATA")
    return folder
