"""Lets the processes of a run compute a value, such as a fitted model, only once."""

import hashlib
import pickle
import platform
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar

from sparsefolio.errors import OutputError
from sparsefolio.folders import write_whole

Value = TypeVar("Value")


class Memo:
    """Stores values in a temporary folder, so that they take no memory and workers can share them.

    The folder is made on first use, and deleted with the Memo that chose it. A pickled copy uses
    the same folder, unless it is on another host. A value that cannot be stored is computed again.
    """

    def __init__(self, folder: Path | None = None, host: str = "") -> None:
        if folder is None or host != platform.node():
            folder = Path(tempfile.gettempdir(), f"sparsefolio-{uuid.uuid4().hex}")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._folder = folder

    def __reduce__(self) -> tuple[Any, tuple[Path, str]]:
        return Memo, (self._folder, platform.node())

    def once(self, key: object, compute: Callable[[], Value]) -> Value:
        """The value stored for `repr(key)`. If there is none, compute it and store it."""
        from filelock import FileLock

        path = self._folder / hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        with ExitStack() as locks:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                self._folder.mkdir(mode=0o700, exist_ok=True)
                if not path.exists():
                    # Other workers wait here, and then read what the first one stored.
                    locks.enter_context(FileLock(path.with_suffix(".lock")))
                stored: Value = pickle.loads(path.read_bytes())
                return stored
            value = compute()
            self._store(path, value)
            return value

    def _store(self, path: Path, value: object) -> None:
        import cloudpickle

        with suppress(OSError, OutputError, TypeError, pickle.PicklingError):
            # If the folder has gone, write_whole would make one that others can read.
            self._folder.mkdir(mode=0o700, exist_ok=True)
            write_whole(path, cloudpickle.dumps(value), durable=False)
