"""Coordinate systems."""

from almanac._files.sky import frame_named


def checked_frame(frame: object) -> str:
    names = ("equatorial", "galactic", "ecliptic", "celestial", "icrs", "fk5", "c", "g", "e")
    if not isinstance(frame, str) or frame.lower() not in names:
        raise ValueError(f"frame is {frame!r}; choose one of 'equatorial', 'galactic', 'ecliptic'")
    return str(frame_named(frame))


def common_frame(frames: dict[str, str | None]) -> str | None:
    """The one coordinate system of those inputs that state theirs."""
    known = {what: frame for what, frame in frames.items() if frame}
    if len(set(known.values())) > 1:
        found = ", ".join(f"{what} is {frame}" for what, frame in known.items())
        raise ValueError(
            f"the coordinate systems (COORDSYS) differ: {found}; rotate them into one with healpy.Rotator. "
            "A catalogue is equatorial unless frame= says otherwise"
        )
    return next(iter(known.values()), None)
