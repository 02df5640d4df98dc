"""What a column's name says about it: its role, and which Stokes parameter it belongs to."""

import re
from collections.abc import Sequence

# The first match counts. Masks for inpainting are not those for analysis.
_ROLES = {
    "inpainting": r"MASK_?INP|INP_?MASK",
    "mask": r"(VAL|CONF(IDENCE)?)?[_-]?MASK",
    "footprint": r"FRAC(GOOD|DET|TION)?|COVERAGE|COMPLETENESS|SELECTION|FOOTPRINT",
    "inv_var": r"(?<![A-Z])(IVAR|INV(ERSE)?_?(VAR(IANCE)?|COV)|WEIGHTS?|WGT)",
    "noise_var": r"(NOISE_)?(COV(ARIANCE)?|VAR(IANCE)?)(?![A-Z]{3})",
    "noise_std": r"(NOISE_)?(RMS|SIGMA|STD|S?ERR(OR)?)(?![A-Z]{2})",
}
_STOKES = {
    "I": r"I|II|T|TT|TEMP|TEMPERATURE|INT|INTENSITY",
    "Q": r"Q|QQ",
    "U": r"U|UU",
    "QU": r"QU|UQ",
    "P": r"P|POL",
    "IP": r"IQ|IU",
    "": r"",
}
_INDEX = re.compile(r"(HEAL|H|I|HPX_?)?PIX(EL)?S?(_?(ID|IDX|INDEX|NUM|RING|NEST|\d+))*|(HPX|HP)(_?\w+)?|INDEX")
NOISE_ROLES = ("noise_std", "noise_var", "inv_var")


def role_of(name: str) -> str | None:
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, name)), None)


def stokes_of(name: str) -> str | None:
    """ "" for a name that is only a role, such as MASK, and None for one that is not understood."""
    rest = re.sub(_ROLES[role], "", name, count=1) if (role := role_of(name)) else name
    rest = re.sub(r"STOKES|[\W_]", "", re.sub(r"POLARI[SZ]ATION", "POL", rest))
    rest = re.sub(r"(?<=[QU])POL", "", rest)
    return next((stokes for stokes, pattern in _STOKES.items() if re.fullmatch(pattern, rest)), None)


def names_pixels(name: str) -> bool:
    return bool(_INDEX.fullmatch(name))


def choose(names: Sequence[str], role: str, wanted: str) -> list[int]:
    """The places of the columns for a role, or none if the names leave any doubt.

    `wanted` is "I", "P" for Q and U together, or one of "Q", "QU" and "U".
    """
    pool = [i for i, name in enumerate(names) if role_of(name) == role]
    if not pool and role == "footprint":
        return choose(names, "mask", wanted)
    if not pool and all(role_of(name) is None and stokes_of(name) for name in names):
        pool = list(range(len(names)))  # I, Q and U, as healpy heads any three maps
    pairs = [("Q", "QU", "U")] * (role == "noise_var") + [("Q", "U")]
    options = [*pairs, ("P",)] if wanted == "P" else [(wanted,)]
    for option in [*options, ("",)] if len(pool) == 1 else options:
        found = [[i for i in pool if stokes_of(names[i]) == stokes] for stokes in option]
        if all(len(places) == 1 for places in found):
            return [places[0] for places in found]
    return []
