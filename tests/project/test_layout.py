"""The package's folders stay small enough to take in at a glance."""

from collections import Counter
from pathlib import Path

import almanac


def test_no_folder_has_over_twenty_modules():
    modules = Counter(path.parent for path in Path(almanac.__file__).parent.rglob("*.py"))
    assert {folder.name: count for folder, count in modules.items() if count > 20} == {}
