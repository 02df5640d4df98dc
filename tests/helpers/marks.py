"""Cases that `make test` leaves to `make test-long`."""

import pytest


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


def long_but(names, *short):
    assert set(short) <= set(names)
    return [name if name in short else long(name) for name in names]
