"""Catches misspelt names in a theory, whose spectra would otherwise be taken as zero."""

import re
from difflib import SequenceMatcher
from functools import lru_cache

from almanac._base.summary import listed
from almanac._base.types import Pair


def is_b_mode(name: str) -> bool:
    return name == "B" or name.endswith("_B")


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _respelt(name: str, component: str) -> bool:
    """The same but for case, punctuation or the order of its parts."""
    ours, theirs = _words(component), _words(name)
    return "".join(ours) == "".join(theirs) or sorted(ours) == sorted(theirs)


def _close(name: str, component: str) -> bool:
    ours, theirs = "".join(_words(component)), "".join(_words(name))
    return ours in theirs or theirs in ours or SequenceMatcher(None, ours, theirs).ratio() > 0.6


def _stands_for(key: Pair, lacking: Pair, components: set[str], autos: set[str]) -> bool:
    """A field that the model merely lacks has an auto-spectrum of its own in the theory, and a B has its E."""

    def matches(name: str, component: str) -> bool:
        if name in components or _respelt(name, component):
            return name == component or name not in components
        if key[0] == key[1]:
            lone_b = name.casefold().endswith("b") and name[:-1] + "E" not in autos
            return lone_b and is_b_mode(component) and _close(name, component)
        return name not in autos and (_close(name, component) or not is_b_mode(component))

    if (key[0] == key[1]) != (lacking[0] == lacking[1]):
        return False
    return any(all(map(matches, key, order)) for order in (lacking, lacking[::-1]))


@lru_cache(maxsize=16)
def check_names(keys: tuple[Pair, ...], pairs: tuple[Pair, ...]) -> None:
    """Refuse a key that the model does not know, if it could be meant for one of `pairs` that the theory lacks."""
    named = [(str(a), str(b)) for a, b in keys]
    components, autos = {name for pair in pairs for name in pair}, {a for a, b in named if a == b}
    absent = [pair for pair in pairs if pair not in named and pair[::-1] not in named]
    for key in named:
        meant = [] if set(key) <= components else [pair for pair in absent if _stands_for(key, pair, components, autos)]
        if meant:
            best = max(
                meant,
                key=lambda pair: (not any(map(is_b_mode, pair)), SequenceMatcher(None, str(key), str(pair)).ratio()),
            )
            raise ValueError(
                f"the theory has the spectrum {key}, which the model lacks, and no spectrum {best}, which would be "
                f"zero. Rename it, as the components are {listed(sorted(components), 20)}; or give {best} too, as zeros"
            )
