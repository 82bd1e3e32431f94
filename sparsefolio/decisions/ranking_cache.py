"""The slow built-in selectors' answers on disk, so that a rerun computes only what is new.

An entry's name is a hash of everything that the answer depends on. Its first line is a checksum,
and the rest is JSON. A missing, damaged or unwritable entry costs time and changes nothing else.
"""

import functools
import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from platformdirs import user_cache_path

from sparsefolio.errors import OutputError
from sparsefolio.folders import write_whole
from sparsefolio.formats import RANKING_CACHE
from sparsefolio.notices import Notice, Severity
from sparsefolio.selectors.base import Picks
from sparsefolio.selectors.registry import CheckedSelector
from sparsefolio.selectors.window import Window
from sparsefolio.settings.run import SelectSettings
from sparsefolio.version import code_digest

FOLDER = f"rankings-v{RANKING_CACHE.version}"
MOST_BYTES = 200_000_000
_SLOW_SELECTORS = ("Horseshoe", "LarsLasso")
_SOURCE_FOLDERS = ("selectors", "numerics")
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "scikit-learn", "clarabel")
# These names are part of the stored format.
_SEVERITIES = {"str": Severity.NORMAL, "Grave": Severity.GRAVE, "Minor": Severity.MINOR}
_SEVERITY_NAMES = {severity: name for name, severity in _SEVERITIES.items()}


@dataclass(frozen=True)
class RankingCache:
    """A folder with one file for each answer."""

    folder: Path

    @classmethod
    def of(cls, selector: CheckedSelector, settings: SelectSettings) -> "RankingCache | None":
        """The cache for a slow built-in selector, unless the settings turn it off.

        A user's plugin gets None, because its answer may depend on anything.
        """
        is_slow = selector.is_built_in and type(selector.target).__name__ in _SLOW_SELECTORS
        if not (is_slow and settings.cache_rankings):
            return None
        root = settings.cache or user_cache_path("sparsefolio", appauthor=False)
        return cls(root.resolve() / FOLDER)

    def select(self, selector: CheckedSelector, window: Window, size: int) -> Picks:
        """The selector's answer without its figures, from the cache or else computed and stored."""
        key = _key(selector, window, size)
        content = self._read(key)
        if content is None:
            content = json.dumps(_to_record(selector.select(window, size))).encode()
            self._write(key, content)
        # A new answer also goes through JSON, so that a first run and a rerun get the same.
        return _from_record(json.loads(content))

    def _read(self, key: str) -> bytes | None:
        """The entry's JSON; None if it is missing or damaged."""
        path = self._path(key)
        try:
            checksum, _, content = path.read_bytes().partition(b"\n")
        except OSError:
            return None
        if checksum != _checksum(key, content):
            return None
        # `prune` takes the time of modification for the time of the last use.
        with suppress(OSError):
            os.utime(path)
        return content

    def _write(self, key: str, content: bytes) -> None:
        with suppress(OutputError):
            write_whole(self._path(key), _checksum(key, content) + b"\n" + content, durable=False)

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.json"

    def prune(self) -> None:
        """Delete the entries that were used longest ago, until the rest fit."""
        with suppress(OSError):
            # The pattern also matches the drafts that a killed run left behind.
            entries = [(path.stat(), path) for path in self.folder.glob("*.json*")]
            newest_first = sorted(entries, key=lambda entry: entry[0].st_mtime, reverse=True)
            total_bytes = 0
            for status, path in newest_first:
                total_bytes += status.st_size
                if total_bytes > MOST_BYTES:
                    path.unlink(missing_ok=True)


def _key(selector: CheckedSelector, window: Window, size: int) -> str:
    inputs = (_environment(), selector.target, size, window.seed, window.date.date())
    digest = hashlib.sha256(repr(inputs).encode())
    for table in (window.returns, window.factors):
        digest.update(repr((table.shape, table.columns.tolist())).encode())
        digest.update(table.to_numpy().tobytes())
    return digest.hexdigest()[:40]


@functools.cache
def _environment() -> str:
    """The code, its libraries and the processor, each of which can change the last digits."""
    processor = np.show_config(mode="dicts").get("SIMD Extensions")
    return f"{code_digest(_SOURCE_FOLDERS, _LIBRARIES)} {processor}"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).hexdigest().encode()


def _to_record(picks: Picks) -> dict[str, Any]:
    return {
        "scores": picks.scores.to_dict(),
        "notes": [(_SEVERITY_NAMES[Notice.of(note).severity], note) for note in picks.notes],
        "ranking": None if picks.ranking is None else picks.ranking.to_dict(),
    }


def _from_record(record: dict[str, Any]) -> Picks:
    notes = tuple(
        Notice(text, "selector", _SEVERITIES[severity]) for severity, text in record["notes"]
    )
    ranking = None if record["ranking"] is None else _series(record["ranking"])
    return Picks(_series(record["scores"]), notes, ranking)


def _series(scores: dict[str, float]) -> pd.Series:
    return pd.Series(list(scores.values()), pd.Index(list(scores), dtype=object), dtype=float)
