"""A sweep's finished work on disk, one JSON file each, so that a killed sweep resumes."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparsefolio.folders import write_whole

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Store:
    """`context` names the data and the period; work done in another context is not seen.

    Without a folder, nothing is kept.
    """

    folder: Path | None
    context: str

    def load(self, key: str) -> Any:
        """What was saved under `key`, or None."""
        if self.folder is None:
            return None
        try:
            stored = json.loads(self._path(key).read_bytes())
            return stored["content"] if stored["format_version"] == FORMAT_VERSION else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, key: str, content: Any) -> None:
        if self.folder is None:
            return
        write_whole(
            self._path(key),
            json.dumps({"format_version": FORMAT_VERSION, "content": content}).encode(),
        )

    def _path(self, key: str) -> Path:
        assert self.folder is not None
        return (
            self.folder
            / f"{hashlib.sha256(f'{self.context} {key}'.encode()).hexdigest()[:32]}.json"
        )
