"""What a column's heading says about a beam. Headings are in lower case."""

import re
from collections.abc import Sequence

# What may stand around the letter of a spin, as in "INT_BEAM", "b_l (T)" or "ble".
_DECORATION = re.compile(
    r"""
    beam | window | transfer | function
    | ^b_?(l|ell|ℓ)? (?= $ | [_\ (] | [te]$ )  # a leading B or B_l
    | \(.*?\) | \[.*?\]                        # units and remarks
    | [\W_]
    """,
    re.VERBOSE,
)
_SPIN_WORDS = {0: re.compile(r"t|tt|i|int|intensity.*|temp.*"), 2: re.compile(r"e|ee|p|pol.*|grad.*")}
_BEAM = re.compile(r"b_?(l|ell|ℓ) | b\((l|ell|ℓ)\) | .*beam.* | nominal", re.VERBOSE)
_UNCERTAINTY = re.compile(r"err|sigma|unc|eigen|mode")
_SQUARE = re.compile(
    r"""
    .*(\^2 | \*\*2 | ² | squared? | _sq)
    | b_?l2
    | [teb]{2}_2_[teb]{2}  # Planck's window functions, such as TT_2_TT
    """,
    re.VERBOSE,
)
_ANGLE = re.compile(r"theta|θ|angle|radius|arcmin|arcsec|\bdeg")
_MULTIPOLE_OR_BLANK = re.compile(r"l|ell|ℓ|multi|$")


def is_beam(heading: str) -> bool:
    return bool(_BEAM.fullmatch(heading))


def is_uncertainty(heading: str) -> bool:
    return bool(_UNCERTAINTY.search(heading))


def is_square(heading: str) -> bool:
    return bool(_SQUARE.fullmatch(heading))


def is_angle(heading: str) -> bool:
    return bool(_ANGLE.search(heading))


def could_be_multipole(heading: str) -> bool:
    return bool(_MULTIPOLE_OR_BLANK.match(heading))


def first_column_is_angle(preamble: str) -> bool:
    """As in WMAP's "Column 1 = angular radius in degrees"."""
    return bool(re.search(rf"column 1 *[=:].*({_ANGLE.pattern})", preamble))


def _names_spin(heading: str, spin: int) -> bool:
    return bool(_SPIN_WORDS[spin].fullmatch(_DECORATION.sub("", heading)))


def beam_columns(headings: Sequence[str], spin: int) -> list[int]:
    """Those that name the spin or, failing that, those that name a beam and not the other spin."""
    usable = {i: heading for i, heading in enumerate(headings) if heading and not is_uncertainty(heading)}
    own = [i for i, heading in usable.items() if _names_spin(heading, spin)]
    return own or [i for i, heading in usable.items() if is_beam(heading) and not _names_spin(heading, 2 - spin)]
