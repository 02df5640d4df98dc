"""The words of the printed summaries."""

import pytest

from almanac._base.summary import duration


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.0123, "0.0123 s"), (199.4, "199 s"), (1707, "28.4 min"), (90000, "25 h")]
)
def test_a_long_time_has_no_exponent(seconds, text):
    assert duration(seconds) == text
