"""HEALPix maps in FITS. healpy's reader ignores POLCCONV and assumes an ordering, so this reads the header itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from almanac._base.errors import warn
from almanac._base.summary import listed
from almanac._base.types import Array
from almanac._files import columns
from almanac._files.fits import extension_named, opened
from almanac._files.layouts import Layout, SparseLayout, layouts_of
from almanac._files.paths import Column, Reference

_FRAMES = {
    "galactic": ("G",),
    "equatorial": ("EQ", "C", "Q", "ICRS", "FK5", "J2000", "RA"),
    "ecliptic": ("E",),
}
_Place = tuple[Layout, str]


@dataclass(frozen=True, eq=False)
class SkyColumn:
    """A full-sky map in the file's order, NaN where missing, with what the header says of it."""

    path: Path
    name: str
    values: Array
    ordering: str
    frame: str | None
    unit: str | None
    convention: str | None


def frame_named(text: str) -> str | None:
    return next((frame for frame, starts in _FRAMES.items() if text.upper().startswith(starts)), None)


def _read(layout: Layout, name: str) -> SkyColumn:
    extension, header = layout.extension, layout.extension.header
    frame = frame_named(header.get("COORDSYS", "")) or frame_named(header.get("SKYCOORD", ""))
    convention = {"IAU": "iau", "COSMO": "cosmo"}.get(header.get("POLCCONV", ""))
    return SkyColumn(
        extension.path, name, layout.sky(name), layout.ordering, frame, extension.unit_of(name), convention
    )


def _choices(layouts: Sequence[Layout]) -> str:
    if len(layouts) == 1:
        return listed(layouts[0].names, 30)
    return "; ".join(f"{listed(layout.names, 30)} in extension {layout.extension.number}" for layout in layouts)


def _named(layouts: Sequence[Layout], wanted: Sequence[Column], role: str) -> list[_Place]:
    """The data come from the first extension that has them. Anything else must be in only one."""
    path, places = layouts[0].extension.path, []
    for column in wanted:
        if isinstance(column, str):
            found = [(layout, column.upper()) for layout in layouts if column.upper() in layout.names]
        else:
            names = layouts[0].numbered(wanted)
            found = [(layouts[0], names[column])] if 0 <= column < len(names) else []
        if not found:
            raise ValueError(f"{path} has no field {column!r}; its fields, counted from 0, are {_choices(layouts)}")
        if len(found) > 1 and role != "data":
            numbers = [layout.extension.number for layout, _ in found]
            raise ValueError(
                f"{path} has {column!r} in the extensions {listed(numbers)}; "
                f"name one, as in {role}=({str(path)!r}, {column!r}, {numbers[0]})"
            )
        places.append(found[0])
    return places


def _chosen(layouts: Sequence[Layout], role: str, wanted: str) -> list[_Place]:
    places = [(layout, name) for layout in layouts for name in layout.names]
    if found := [places[i] for i in columns.choose([name for _, name in places], role, wanted)]:
        return found
    if len(places) == 1 or role == "data":
        return places[:1]
    first = places[0][0].sky(places[0][1])
    if all(np.array_equal(first, layout.sky(name), equal_nan=True) for layout, name in places[1:]):
        return places[:1]
    path, example = str(layouts[0].extension.path), [repr(places[-1][1])]
    example += [str(places[-1][0].extension.number)] * (len(layouts) > 1)
    raise ValueError(
        f"{path} has the columns {_choices(layouts)}, and their names do not say which is the {role} of a "
        f"spin-{0 if wanted == 'I' else 2} map; name it, as in {role}=({path!r}, {', '.join(example)})"
    )


def _check_names(path: Path, names: Sequence[str], role: str) -> None:
    for name in names:
        found = columns.role_of(name)
        if role in columns.NOISE_ROLES and found in columns.NOISE_ROLES and found != role:
            raise ValueError(
                f"{role} would be the column {name} of {path}, which by its name is {found}; pass it as {found}=, "
                "or as an array if the name is wrong"
            )
    stokes = [columns.stokes_of(name) for name in names]
    if len(names) == 2 and all(stokes) and (stokes[0] in ("I", "U") or "QU" in stokes):
        warn(f"the columns {names[0]} and {names[1]} of {path} are taken as the {role} of Q and U; if not, name others")


def read_sky(reference: Reference, role: str, wanted: str) -> list[SkyColumn]:
    """The columns that the reference names, or else those for `role` and `wanted`, as in `columns.choose`."""
    with opened(reference.path) as extensions:
        layouts = layouts_of(extensions)
        if reference.hdu is not None and not isinstance(layouts[0], SparseLayout):
            layouts = layouts_of([extension_named(extensions, reference.hdu)])
        places = _named(layouts, reference.columns, role) if reference.columns else _chosen(layouts, role, wanted)
        _check_names(reference.path, [name for _, name in places], role)
        return [_read(*place) for place in places]
