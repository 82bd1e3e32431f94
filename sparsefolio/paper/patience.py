"""Turns "try later" into "a person is needed" after three sessions without a finished run.

The day on which it began is kept in a file of its own, since a run that cannot get the lock or
open the account cannot write the ledger either.
"""

import datetime as dt
from contextlib import suppress
from pathlib import Path

from sparsefolio.errors import NeedsAttentionError, OutputError, TryLaterError
from sparsefolio.folders import write_whole
from sparsefolio.market import calendar
from sparsefolio.settings.paper import PaperSettings

SESSIONS = 3
_FILE_NAME = "unfinished-since.txt"


def note_unfinished(
    folder: Path, error: TryLaterError, settings: PaperSettings, *, restart: bool, dry: bool
) -> None:
    """A run that filled something is getting on, and `restart`s the count."""
    if restart or _since(folder) is None:
        if not dry and folder.is_dir():
            with suppress(OutputError):
                write_whole(folder / _FILE_NAME, f"{_today(settings)}\n".encode())
    elif is_overdue(folder, settings):
        cause = str(error).replace(" The next run carries on.", "")
        raise NeedsAttentionError(
            f"No run has finished since {_since(folder)}. {cause} If that cannot be put right, "
            "`sparsefolio paper resolve --dry-run` shows what can be given up."
        ) from error


def is_overdue(folder: Path, settings: PaperSettings) -> bool:
    since = _since(folder)
    today, exchange = _today(settings), settings.calendar
    return since is not None and calendar.sessions_since(since, today, exchange) > SESSIONS


def clear(folder: Path) -> None:
    (folder / _FILE_NAME).unlink(missing_ok=True)


def _since(folder: Path) -> dt.date | None:
    try:
        return dt.date.fromisoformat((folder / _FILE_NAME).read_text().strip())
    except (OSError, ValueError):
        return None


def _today(settings: PaperSettings) -> dt.date:
    zone = calendar.time_zone(settings.calendar)
    return settings.as_of or calendar.now().astimezone(zone).date()
