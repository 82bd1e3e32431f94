"""The slow built-in selectors' answers on disk, so that a rerun computes only what is new.

An entry is found by everything that it depends on, and carries a checksum. A missing, damaged or
unwritable entry costs time and changes nothing else.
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
from sparsefolio.notices import (
    Notice,
    Severity,
)
from sparsefolio.selectors.base import Picks
from sparsefolio.selectors.registry import CheckedSelector
from sparsefolio.selectors.window import Window
from sparsefolio.settings.run import SelectSettings
from sparsefolio.version import code_digest

FOLDER = "rankings-v1"
MOST_BYTES = 200_000_000
_SLOW = ("Horseshoe", "LarsLasso")
_CODE = ("selectors", "numerics")
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "scikit-learn", "clarabel")
_SEVERITIES = {"str": Severity.NORMAL, "Grave": Severity.GRAVE, "Minor": Severity.MINOR}
_SEVERITY_NAMES = {severity: name for name, severity in _SEVERITIES.items()}


@dataclass(frozen=True)
class RankingCache:
    folder: Path

    @classmethod
    def of(cls, selector: CheckedSelector, settings: SelectSettings) -> "RankingCache | None":
        """None for a plugin, whose answer may depend on anything."""
        is_slow = selector.is_built_in and type(selector.target).__name__ in _SLOW
        if not (is_slow and settings.cache_rankings):
            return None
        root = settings.cache or user_cache_path("sparsefolio", appauthor=False)
        return cls(root.resolve() / FOLDER)

    def select(self, selector: CheckedSelector, window: Window, size: int) -> Picks:
        """The selector's answer, without its figures."""
        key = _key(selector, window, size)
        path = self.folder / f"{key}.json"
        with suppress(OSError):
            checksum, _, content = path.read_bytes().partition(b"\n")
            if checksum == _checksum(key, content):
                with suppress(OSError):
                    os.utime(path)
                return _picks(json.loads(content))
        content = json.dumps(_stored(selector.select(window, size))).encode()
        with suppress(OutputError):
            write_whole(path, _checksum(key, content) + b"\n" + content, durable=False)
        return _picks(json.loads(content))

    def prune(self) -> None:
        """Delete the entries that were used longest ago, until the rest fit."""
        with suppress(OSError):
            # The pattern also matches the drafts that a killed run left behind.
            entries = [(path.stat(), path) for path in self.folder.glob("*.json*")]
            kept = 0
            for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
                kept += status.st_size
                if kept > MOST_BYTES:
                    path.unlink(missing_ok=True)


def _key(selector: CheckedSelector, window: Window, size: int) -> str:
    given = (_environment(), selector.target, size, window.seed, window.date.date())
    digest = hashlib.sha256(repr(given).encode())
    for table in (window.returns, window.factors):
        digest.update(repr((table.shape, table.columns.tolist())).encode())
        digest.update(table.to_numpy().tobytes())
    return digest.hexdigest()[:40]


@functools.cache
def _environment() -> str:
    """The code, its libraries and the processor, each of which can change the last digits."""
    processor = np.show_config(mode="dicts").get("SIMD Extensions")
    return f"{code_digest(_CODE, _LIBRARIES)} {processor}"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).hexdigest().encode()


def _stored(picks: Picks) -> dict[str, Any]:
    return {
        "scores": picks.scores.to_dict(),
        "notes": [(_SEVERITY_NAMES[Notice.of(note).severity], note) for note in picks.notes],
        "ranking": None if picks.ranking is None else picks.ranking.to_dict(),
    }


def _picks(stored: dict[str, Any]) -> Picks:
    def series(values: dict[str, float]) -> pd.Series:
        return pd.Series(list(values.values()), pd.Index(list(values), dtype=object), dtype=float)

    notes = tuple(Notice(note, "selector", _SEVERITIES[name]) for name, note in stored["notes"])
    ranking = None if stored["ranking"] is None else series(stored["ranking"])
    return Picks(series(stored["scores"]), notes, ranking)
