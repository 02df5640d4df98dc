"""The package's own warning and error types. Bad arguments raise plain ValueError and TypeError."""


class AlmanacWarning(UserWarning):
    """Something about a model or a run that may make its result misleading."""


class StoreError(OSError):
    """A stored run cannot be read or written; the message says why and what to do."""
