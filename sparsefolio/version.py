"""Which code is running, so that stored work is reused only by the code that did it."""

import functools
import hashlib
from pathlib import Path

__version__ = "0.2.0"


@functools.cache
def code_digest(parts: tuple[str, ...] = ("",), libraries: tuple[str, ...] = ()) -> str:
    """Of these modules and folders of the package, by default all, and the libraries' versions."""
    from importlib.metadata import version

    package = Path(__file__).parent
    digest = hashlib.sha256(repr([version(library) for library in libraries]).encode())
    for part in (package / name for name in parts):
        for path in [part] if part.is_file() else sorted(part.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
