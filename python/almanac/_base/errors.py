"""The package's own warning and error types. Bad arguments raise plain ValueError and TypeError."""

import inspect
import warnings


class AlmanacWarning(UserWarning):
    """Something about a model or a run that may make its result misleading."""


class StoreError(OSError):
    """A stored run cannot be read or written; the message says why and what to do."""


def warn(message: str) -> None:
    """Issue an AlmanacWarning against the user's own line."""
    frame, level = inspect.currentframe(), 1
    ours = "almanac.", "functools"  # which stands between a user and a cached property
    while frame is not None and frame.f_globals.get("__name__", "").startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AlmanacWarning, stacklevel=level)
