"""Which code is running, so that stored work is reused only by the code that did it."""

import functools
import hashlib
from pathlib import Path

__version__ = "0.2.0"


@functools.cache
def code_digest(parts: tuple[str, ...] = ("",), libraries: tuple[str, ...] = ()) -> str:
    """A digest of some of the package's source, and of the versions of some libraries.

    `parts` are modules and folders within the package; by default the whole of it.
    """
    from importlib.metadata import version

    digest = hashlib.sha256(repr([version(library) for library in libraries]).encode())
    for name in parts:
        part = Path(__file__).parent / name
        files = [part] if part.is_file() else sorted(part.rglob("*.py"))
        for file in files:
            digest.update(file.read_bytes())
    return digest.hexdigest()
