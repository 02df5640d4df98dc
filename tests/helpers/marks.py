"""Cases that `make test` leaves to `make test-long`, and those that both leave to `make test-studies`."""

import pytest


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


def study(*values):
    return pytest.param(*values, marks=pytest.mark.study)


def long_but(names, *short, studies=()):
    assert {*short, *studies} <= set(names)
    return [name if name in short else study(name) if name in studies else long(name) for name in names]
