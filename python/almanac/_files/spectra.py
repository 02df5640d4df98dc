"""CMB spectra in text tables, as CAMB, CLASS and Planck write them."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from almanac._base.errors import warn
from almanac._base.summary import listed
from almanac._base.types import Array, Pair, PathLike
from almanac._files.fits import is_fits
from almanac._files.paths import local_path
from almanac._files.text import NumberTable, read_text

_CMB_MICROKELVIN = 2.7255e6
_LARGEST_DIMENSIONLESS = 1e-6  # D_l of TT is 1e-10 as ΔT/T, and 1e3 in µK²
_SPECTRUM = re.compile(r"(?:(?P<kind>[cd])_?(?:l|ell|ℓ)?[_^ ]?)?\{?(?P<a>[teb])x?(?P<b>[teb])\}?(?: *[(\[].*)?")
# By the number of columns after l, for tables with no heading. "" is a spectrum of lensing.
_ORDERS: dict[int, list[tuple[str, ...]]] = {
    3: [("TT", "EE", "TE")],
    4: [("TT", "EE", "BB", "TE"), ("TT", "EE", "TE", "BB"), ("TT", "TE", "EE", "BB")],
    5: [("TT", "EE", "TE", "", ""), ("TT", "TE", "EE", "BB", "")],
    7: [("TT", "EE", "BB", "TE", "", "", ""), ("TT", "EE", "TE", "BB", "", "", "")],
}
_REMEDY = "say what follows l, as in columns=('TT', 'EE', 'BB', 'TE')"


def _pair(name: str) -> Pair | None:
    if not (match := _SPECTRUM.fullmatch(name.lower())):
        return None
    a, b = sorted((match["a"].upper(), match["b"].upper()), key="TEB".index)
    return a, b


def _fault(spectra: dict[Pair, Array]) -> str | None:
    """Why these cannot be a theory's spectra."""
    for (a, b), values in spectra.items():
        if a == b and values.min() < 0:
            return f"{a}{b} is negative at l = {np.argmin(values) + 2}"
    for (a, b), values in spectra.items():
        if (a, a) in spectra and (b, b) in spectra and np.any(values**2 > 1.01 * spectra[a, a] * spectra[b, b]):
            return f"{a}{b} exceeds what {a}{a} and {b}{b} allow"
    return None


def _spectra(table: NumberTable, names: Sequence[str], first: int) -> dict[Pair, Array]:
    """From l = 2. `names` are those of all the columns."""
    spectra: dict[Pair, Array] = {}
    for index, name in enumerate(names):
        if pair := _pair(name):
            values = table.column(index, first_row=2 - first)[2 - first :]
            if not np.isfinite(values).all():
                raise ValueError(
                    f"{table.source} has {name} not finite at l = {np.argmin(np.isfinite(values)) + 2}; mend it"
                )
            if not np.array_equal(spectra.setdefault(pair, values), values):
                raise ValueError(f"{table.source} has two different columns for {''.join(pair)}; {_REMEDY}")
    return spectra


def _measured_spectrum(table: NumberTable, path: Path, first: int) -> list[str]:
    """Planck heads each of its measured spectra "Dl", and says in the file's name which it is."""
    named = set(re.findall(r"(?<![a-z])(?:tt|te|ee|bb|tb|eb)(?![a-z])", path.name.lower()))
    if not named and np.median(table.values[2 - first : 30, 1]) > 300:  # only TT reaches that at low l
        named = {"tt"}
    if len(named) != 1:
        raise ValueError(
            f"neither the heading nor the name of {path} says which spectrum it holds; give columns=('TT',)"
        )
    return ["l", f"dl_{named.pop()}"]


def _deduced_order(table: NumberTable, first: int) -> list[str]:
    """The one known order in which the columns could be the CMB's spectra."""
    fitting: list[list[str]] = []
    for order in _ORDERS.get(table.values.shape[1] - 1, []):
        spectra = _spectra(table, ["l", *order], first)
        if not _fault(spectra) and spectra["T", "E"].min() < 0:
            fitting.append(["l", *order])
    if len(fitting) != 1:
        found = listed(table.names) if any(table.names) else "no heading as wide as its rows"
        raise ValueError(f"{table.source} has {found}, which does not say which column is which spectrum; {_REMEDY}")
    return fitting[0]


def _holds_dl(table: NumberTable, names: Sequence[str], spectra: dict[Pair, Array]) -> bool:
    """The CMB's D_l of TT is nearly level from l = 2 to 30, where its C_l falls a hundredfold."""
    kinds = {match["kind"] for name in names if (match := _SPECTRUM.fullmatch(name.lower()))}
    tt = spectra.get(("T", "T"), np.zeros(0))[:29]
    falls = len(tt) > 5 and tt[-1] < tt[0] * np.sqrt(6 / ((len(tt) + 1) * (len(tt) + 2)))
    if "d" in kinds or (not falls and "c" not in kinds):
        return True
    if falls and "c" in kinds:
        return False
    doubt = "its TT falls as C_l does" if falls else "its heading says C_l"
    raise ValueError(
        f"{table.source} may hold C_l and not l(l+1)C_l/2π, since {doubt}; say which with dl=False or dl=True"
    )


def read_spectra(path: PathLike, *, columns: Sequence[str] | None = None, dl: bool | None = None) -> dict[Pair, Array]:
    """A theory such as ``{("T", "T"): cl, ...}``, with C_l in µK² from l = 0, from a CAMB, CLASS or Planck table.

    It has those spectra of T, E and B that the table has. Lensing and source spectra are left out, as their
    conventions differ. CLASS's dimensionless spectra are converted with T = 2.7255 K.

    Parameters
    ----------
    columns
        The names of the columns after l, with "" for one to skip. By default the heading gives them.
    dl
        Whether the table holds l(l+1)C_l/2π, as those codes write, or C_l. It is needed only where there is doubt.
    """
    if is_fits(location := local_path(path)):
        raise ValueError(f"{location} is a FITS file, and read_spectra reads text; for healpy's C_l use healpy.read_cl")
    table = read_text(location)
    first = table.first_multipole((table.named_multipoles() or [0])[0], "a theory")
    if len(table.values) <= 2 - first or table.values.shape[1] < 2:
        raise ValueError(f"{location} has no spectra at l = 2 or above; give a column of l and one for each spectrum")
    if columns is not None:
        names = ["l", *([columns] if isinstance(columns, str) else columns)]
        if len(names) > len(table.names) or not any(map(_pair, names)) or not all(_pair(n) for n in names[1:] if n):
            raise ValueError(
                f"columns is {columns!r}; give up to {len(table.names) - 1} names such as 'TT', with '' for one to skip"
            )
    elif any(map(_pair, table.names)):
        names = table.names
    elif re.fullmatch(r"d_?(l|ell|ℓ)", table.names[1]):
        names = _measured_spectrum(table, location, first)
    else:
        names = _deduced_order(table, first)
    spectra = _spectra(table, names, first)
    if len(spectra) > 1 and (fault := _fault(spectra)):
        raise ValueError(f"in {location}, {fault}, so its columns are not what they seem; {_REMEDY}")
    ell = np.arange(2, len(table.values) + first)
    as_dl = _holds_dl(table, names, spectra) if dl is None else dl
    factor = 2 * np.pi / (ell * (ell + 1)) if as_dl else np.ones(len(ell))
    if max(np.abs(values).max() for values in spectra.values()) < _LARGEST_DIMENSIONLESS:
        if "dimensionless" in table.preamble:
            factor = factor * _CMB_MICROKELVIN**2
        else:
            warn(
                f"the spectra in {location} are too small to be in µK², and it names no unit; they are left as they are"
            )
    ordered = sorted(spectra.items(), key=lambda item: tuple(map("TEB".index, item[0])))
    return {pair: np.concatenate([[0.0, 0.0], values * factor]) for pair, values in ordered}
