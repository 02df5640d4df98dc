"""Units, as astropy objects carry them and as FITS headers spell them. astropy loads only if there is one."""

import re
from typing import Any

import numpy as np

from almanac._base.arrays import with_nan
from almanac._base.types import Array

_SPELLINGS = [
    (r"(?i)[_ ,]*\{?(cmb|thermodynamic|thermo)\}?", ""),
    (r"(?i)[_ ,]*\{?(rj|antenna|ant)\b\}?", " beam"),  # any other unit keeps the two temperature scales apart
    (r"(?i)kelvins?", "K"),
    (r"(?i)^([( ]*)(micro|mu|µ|μ)[ -]?K", r"\1uK"),
    (r"(?i)^([( ]*)milli[ -]?K", r"\1mK"),
    (r"(?i)^deg(rees?)?$", "deg"),
    (r"(?i)^rad(ians?)?$", "rad"),
]


def parse_unit(text: object) -> Any:
    """An astropy unit, or None if there is none or it cannot be understood."""
    if text is None or not (spelt := str(text).strip()):
        return None
    from astropy import units

    if isinstance(text, units.UnitBase) and not isinstance(text, units.UnrecognizedUnit):
        return text
    for pattern, replacement in _SPELLINGS:
        spelt = re.sub(pattern, replacement, spelt)
    spelt = re.sub(r"\((\w+)\)", r"\1", spelt)
    spelt = re.sub(r"(\w+) beam\)?(?:\^|\*\*)?(-?\d)", r"\1\2 beam\2", spelt).strip("(")
    unit = units.Unit(spelt, parse_strict="silent")
    return None if isinstance(unit, units.UnrecognizedUnit) or not spelt else unit


def factor_between(unit: Any, target: Any) -> float | None:
    """None if one cannot be turned into the other."""
    return float(unit.to(target)) if unit.is_equivalent(target) else None


def _unit_of(values: object, what: str) -> Any:
    stated = getattr(values, "unit", None)
    if (unit := parse_unit(stated)) is None and stated is not None and str(stated):
        raise ValueError(f"{what} has the unit {str(stated)!r}, which is not understood; pass its plain values")
    return unit


def values_and_unit(values: object, what: str, blank: float = np.nan) -> tuple[Array, Any]:
    """As `with_nan`, with the unit of a Quantity or of a table's column. Rows are put into the first one's unit."""
    if not isinstance(values, list | tuple) or not values or all(getattr(v, "unit", None) is None for v in values[:64]):
        return with_nan(values, what, blank), _unit_of(values, what)
    rows = [values_and_unit(row, what, blank) for row in values]
    if len({row.shape for row, _ in rows}) > 1:
        raise ValueError(f"{what} has rows of different lengths; give maps of one nside")
    first = rows[0][1]
    factors = [None if unit is None or first is None else factor_between(unit, first) for _, unit in rows]
    if None in factors:
        found = " and ".join(dict.fromkeys(str(unit or "no unit") for _, unit in rows))
        raise ValueError(f"{what} has rows in {found}; give them all in one unit")
    return np.array([row * (factor or 1) for (row, _), factor in zip(rows, factors, strict=True)]), first


def values_in(values: object, what: str, target: str) -> Array:
    """Plain numbers are taken to be in `target` already. "" is a pure number."""
    numbers, unit = values_and_unit(values, what)
    if unit is None:
        return numbers
    if (factor := factor_between(unit, target)) is None:
        raise ValueError(
            f"{what} is in {unit}, but must be {f'in {target}' if target else 'a pure number'}; convert it"
        )
    return numbers * factor
