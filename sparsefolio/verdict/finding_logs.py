"""Where research logs are kept, and which one a run belongs to."""

import os
import shlex
from collections.abc import Iterable
from pathlib import Path

from sparsefolio.folders import RESULTS

LOG_NAME = "research.sqlite"
USUAL_LOG = RESULTS / LOG_NAME
"""The log of a folder whose runs keep their results in the usual place."""


def logs_near(results: Path | None) -> list[Path]:
    """The logs above the folder of results, and then those at or above the working folder.

    The nearest comes first.
    """
    folders = [*_at_or_above(results.resolve().parent)] if results else []
    folders += _at_or_above(Path.cwd())
    places = (folder / name for folder in folders for name in (LOG_NAME, USUAL_LOG))
    # Unlike Path.is_file, this passes over a folder that we may not look into.
    found = dict.fromkeys(place.resolve() for place in places if os.path.isfile(place))  # noqa: PTH113
    return [_shortened(log) for log in found]


def new_log_for(results: Path) -> Path:
    """Where a first log goes, so that later runs from the same working folder find it."""
    beside = results.resolve().parent / LOG_NAME
    is_elsewhere = not beside.is_relative_to(Path.cwd())
    if is_elsewhere or beside == USUAL_LOG.resolve():
        return _shortened(beside)
    return Path(LOG_NAME)


def log_flag(log: Path) -> str:
    """The flag that names this log, as a shell needs it."""
    return f"--log {shlex.quote(str(log))}"


def about_the_others(used: Path, found: Iterable[Path]) -> list[str]:
    return [
        f"This uses the research log {used}, so the tries and any seal in {other} are left out. "
        f"To use that one, give {log_flag(other)}."
        for other in found
        if other != used
    ]


def _at_or_above(folder: Path) -> list[Path]:
    return [folder, *folder.parents]


def _shortened(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
