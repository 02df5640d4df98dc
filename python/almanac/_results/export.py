"""Hands chains to ArviZ and GetDist."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from almanac._base.types import Array, Pair
from almanac._base.version import __version__

# Those that LaTeX has a command for. Unicode spells one of them "lamda".
_GREEK = {c: unicodedata.name(c).split()[-1].lower().replace("lamda", "lambda") for c in "αβγδεζηθικλμνξπρστυφχψω"}
_GREEK |= {capital: _GREEK[capital.lower()].title() for capital in "ΓΔΘΛΞΠΣΦΨΩ"}


def arviz_data(
    groups: Mapping[str, Mapping[str, NDArray[Any]]],
    attrs: Mapping[str, Any],
    dims: Mapping[str, list[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
) -> Any:
    """An InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
    import arviz
    import xarray

    attrs = {"inference_library": "almanac", "inference_library_version": __version__, **attrs}
    datasets = {}
    for group, variables in groups.items():
        data = xarray.Dataset(
            {name: (["chain", "draw", *(dims or {}).get(name, [])], values) for name, values in variables.items()},
            attrs=attrs,
        )
        datasets[group] = data.assign_coords(
            {dim: (coords or {}).get(dim, np.arange(n)) for dim, n in data.sizes.items()}
        )
    out = arviz.InferenceData(**datasets) if arviz.__version__.startswith("0.") else xarray.DataTree.from_dict(datasets)
    out.attrs = attrs
    return out


def _in_ascii(name: str, greek: str = "{}") -> str:
    """Greek letters are spelt out, accents are dropped, and any other letter becomes its code."""

    def spelt(letter: str) -> str:
        if letter in _GREEK:
            return greek.format(_GREEK[letter])
        return f"u{ord(letter):x}" if letter.isalnum() and not letter.isascii() else letter

    return "".join(spelt(c) for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))


def _identifier(name: str) -> str:
    return re.sub(r"[^0-9A-Za-z_]", "_", _in_ascii(name))


def latex(pair: Pair) -> str:
    """For math mode. Characters that LaTeX would act on become spaces."""
    names = [_in_ascii(re.sub(r"(?:[^\w.+-]|_)+", r"\\,", name), r"{{\{}}}") for name in pair]
    return "".join(names) if all(len(name) == 1 for name in pair) else r"\times".join(rf"\mathrm{{{n}}}" for n in names)


def band_parameter(pair: Pair, first: int, last: int, ell: int) -> tuple[str, str]:
    """A name such as TE_10, and a LaTeX label."""
    name = ("" if all(len(part) == 1 for part in pair) else "_").join(map(_identifier, pair))
    multipoles = str(ell) if first == last else f"{first}-{last}"
    return f"{name}_{ell}", rf"C^{{{latex(pair)}}}_{{{multipoles}}}"


def getdist_samples(
    values: Array,
    log_posterior: Array,
    names: Sequence[str],
    labels: Sequence[str],
    ranges: Mapping[str, Sequence[float | None]],
) -> Any:
    """`values` is (chain, draw, parameter)."""
    import getdist

    if len(set(names)) < len(names):
        raise ValueError("two parameters get one GetDist name; name maps and parameters with letters, digits and _")

    def apart(arrays: Array) -> Array | list[Array]:
        return [np.array(chain) for chain in arrays] if len(arrays) > 1 else np.array(arrays[0])

    verbose, getdist.chains.print_load_details = getdist.chains.print_load_details, False
    try:
        return getdist.MCSamples(
            samples=apart(values),
            loglikes=apart(-log_posterior),
            names=list(names),
            labels=list(labels),
            ranges=dict(ranges),
        )
    finally:
        getdist.chains.print_load_details = verbose
