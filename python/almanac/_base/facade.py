"""Public classes are thin covers over frozen records, and the package itself reads only the records."""

from typing import Any, Generic, TypeVar

Record = TypeVar("Record")


class Facade(Generic[Record]):
    _record: Record


Public = TypeVar("Public", bound=Facade[Any])


def record_of(facade: Facade[Record]) -> Record:
    return facade._record


def facade_over(kind: type[Public], record: object) -> Public:
    """A public object for a record that has been checked already."""
    facade = kind.__new__(kind)
    facade._record = record
    return facade
