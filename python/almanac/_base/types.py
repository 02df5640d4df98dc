"""Type aliases shared by the package."""

import os

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Singles = NDArray[np.float32]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
ComplexArray = NDArray[np.complex128]
PathLike = str | os.PathLike[str]
Pair = tuple[str, str]  # the two components of a spectrum
