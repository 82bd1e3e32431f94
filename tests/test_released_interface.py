from pathlib import Path

import pytest

from tests.released_interface import interface


@pytest.fixture(scope="module")
def present():
    return set(interface())


@pytest.mark.parametrize("release", ["4a35dc5", "57f1ee7", "13e6671"])
def test_all_that_was_released_is_still_there(present, release):
    released = Path(__file__).with_name("formats") / f"interface-{release}.txt"
    assert sorted(set(released.read_text("utf-8").splitlines()) - present) == []
