"""Archives of arrays that NumPy opens, with no pickle, and with a checksum that covers their names too."""

import hashlib
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any
from zipfile import BadZipFile

import numpy as np

_CHECKSUM = "sha256"
# zipfile and NumPy's header parser raise all of these, by where the damage lies.
_DAMAGE = (BadZipFile, EOFError, KeyError, OSError, RuntimeError, SyntaxError, TokenError, TypeError, zlib.error)


def _checksum(arrays: Mapping[str, Any]) -> str:
    digest = hashlib.sha256()
    for name, values in sorted(arrays.items()):
        digest.update(f"{name}{values.dtype.str}{values.shape}".encode())
        digest.update(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def write_arrays(file: IO[bytes], arrays: Mapping[str, Any]) -> None:
    np.savez(file, **{**arrays, _CHECKSUM: np.array(_checksum(arrays))})


def read_arrays(path: Path) -> dict[str, Any]:
    """Any damage is a ValueError."""
    with path.open("rb") as file:
        try:
            if file.read(2) != b"PK":
                raise ValueError("it is no .npz file")
            file.seek(0)
            arrays = {name: np.asarray(values) for name, values in np.load(file).items()}
        except _DAMAGE as error:
            raise ValueError(str(error) or type(error).__name__) from error
    if str(arrays.pop(_CHECKSUM, "")) != _checksum(arrays):
        raise ValueError("its checksum is missing or does not match")
    return arrays
