from pathlib import Path

from tests.released_interface import interface


def test_all_that_was_released_is_still_there():
    released = Path(__file__).with_name("formats") / "interface-4a35dc5.txt"
    assert sorted(set(released.read_text("utf-8").splitlines()) - set(interface())) == []
