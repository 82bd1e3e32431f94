import errno
import platform
from pathlib import Path

from sparsefolio.plugins.memo import Memo


def test_a_value_is_computed_once_and_kept_in_a_private_folder(tmp_path):
    memo = Memo(tmp_path / "memo", platform.node())
    assert [memo.once("key", lambda: 1), memo.once("key", lambda: 2)] == [1, 1]
    assert (tmp_path / "memo").stat().st_mode & 0o077 == 0


def test_on_a_full_disk_the_value_is_computed_again(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", full_disk)
    memo = Memo(tmp_path / "memo", platform.node())
    assert [memo.once("key", lambda: 1), memo.once("key", lambda: 2)] == [1, 2]
