"""The research log's file: every try, and the seal, in SQLite."""

import datetime as dt
import json
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparsefolio.errors import OutputError
from sparsefolio.formats import RESEARCH_LOG, UnknownVersionError
from sparsefolio.verdict.counting import Count, Counter, Entry, join_families
from sparsefolio.verdict.families import DatedErrors
from sparsefolio.verdict.tries import Try, effective_tries

_APPLICATION_ID = int.from_bytes(b"SpRl")
_WAIT_SECONDS = 10.0
_ERROR_TYPE = "<f4"
# The tables of version 1. A new log then goes through the upgrades, as an old one does.
# `influence` has a try's errors: two rows, with a value for each month from `first_day` on.
_TABLES = (
    "seal (day TEXT NOT NULL)",
    """tries (
        number INTEGER PRIMARY KEY, portfolio_key TEXT NOT NULL, ranking_key TEXT NOT NULL,
        first_day TEXT NOT NULL, last_day TEXT NOT NULL, hits BLOB NOT NULL,
        tries INTEGER NOT NULL, effective_tries REAL NOT NULL, multiplier REAL NOT NULL,
        is_opening INTEGER NOT NULL, made TEXT NOT NULL, name TEXT NOT NULL, lead REAL,
        p_value REAL, settings TEXT NOT NULL, influence BLOB NOT NULL)""",
)


class LoggedTry(NamedTuple):
    """What `sparsefolio log` shows of a try. `made` is the time, and the days are ISO dates."""

    number: int
    made: str
    name: str
    first_day: str
    last_day: str
    lead: float | None
    p_value: float | None
    is_opening: bool
    family: int
    settings: dict[str, Any]


def read_seal(path: Path) -> dt.date | None:
    with _transaction(path, write=False) as log:
        row = log.execute("SELECT day FROM seal").fetchone()
        return dt.date.fromisoformat(row[0]) if row else None


def write_seal(path: Path, day: dt.date | None) -> None:
    with _transaction(path, write=True) as log:
        log.execute("DELETE FROM seal")
        if day:
            log.execute("INSERT INTO seal VALUES (?)", [day.isoformat()])


def read_tries(path: Path) -> tuple[list[LoggedTry], float]:
    """The tries, oldest first, and the number of independent ones that they are worth."""
    with _transaction(path, write=False) as log:
        _fill_in_families(log)
        rows = log.execute(f"SELECT {', '.join(LoggedTry._fields)} FROM tries ORDER BY number")
        tries = [LoggedTry._make([*row[:-1], dict(json.loads(row[-1]))]) for row in rows]
        return tries, effective_tries([hits for (hits,) in log.execute("SELECT hits FROM tries")])


def count_tries(
    path: Path,
    tries: Sequence[Try],
    opened: dt.date | None,
    *,
    write: bool,
    judged: Collection[int] = (),
) -> list[Count]:
    """Count tries that were made together, and add the new ones if `write`.

    `opened` is the seal that they open. Only earlier tries that saw those years count then.
    `judged` has the indexes of the tries that get a verdict, and so are checked for being blends.
    """
    with _transaction(path, write=write) as log:
        _fill_in_families(log)
        (last_number,) = log.execute("SELECT coalesce(max(number), 0) FROM tries").fetchone()
        counter = Counter(_entries(log, opened), last_number + 1, is_opening=opened is not None)
        made = dt.datetime.now().astimezone().isoformat(timespec="microseconds")
        entries = counter.add(tries, made)
        if write:
            _insert(log, entries, tries, last_number)
        return [
            counter.count_with_blend(entry, tries[index])
            if index in judged
            else counter.count(entry)
            for index, entry in enumerate(entries)
        ]


def _entries(log: sqlite3.Connection, since: dt.date | None) -> list[Entry]:
    """The tries that reach the day `since`, oldest first."""
    rows = log.execute(
        "SELECT number, made, portfolio_key, ranking_key, hits, first_day, influence, family, "
        "tries, effective_tries, multiplier, is_opening FROM tries WHERE last_day >= ? "
        "ORDER BY number",
        [str(since or "")],
    )
    entries = []
    for number, made, portfolio_key, ranking_key, hits, first_day, errors, family, *count in rows:
        first_month = int(first_day[:4]) * 12 + int(first_day[5:7]) - 1
        dated = DatedErrors(first_month, np.frombuffer(errors, _ERROR_TYPE).reshape(2, -1))
        tries, effective, multiplier, is_opening = count
        entries.append(
            Entry(
                number=number,
                run=made,
                keys=(portfolio_key, ranking_key),
                hits=hits,
                errors=dated,
                family=family,
                tries=int(tries),
                effective_tries=float(effective),
                multiplier=float(multiplier),
                is_opening=bool(is_opening),
            )
        )
    return entries


def _insert(
    log: sqlite3.Connection, entries: Sequence[Entry], tries: Sequence[Try], last_number: int
) -> None:
    """Store the entries after `last_number`. Two tries of one run may share an entry."""
    for entry, attempt in zip(entries, tries, strict=True):
        if entry.number <= last_number:
            continue
        last_number = entry.number
        row = {
            "number": entry.number,
            "portfolio_key": entry.keys[0],
            "ranking_key": entry.keys[1],
            "first_day": f"{attempt.days[0]:%Y-%m-%d}",
            "last_day": f"{attempt.days[-1]:%Y-%m-%d}",
            "hits": entry.hits,
            "tries": entry.tries,
            "effective_tries": entry.effective_tries,
            "multiplier": entry.multiplier,
            "is_opening": entry.is_opening,
            "made": entry.run,
            "name": attempt.name,
            "lead": attempt.lead,
            "p_value": attempt.p_value,
            "settings": json.dumps(attempt.settings),
            "influence": attempt.errors.astype(_ERROR_TYPE).tobytes(),
            "family": entry.family,
        }
        marks = ", ".join("?" * len(row))
        log.execute(f"INSERT INTO tries ({', '.join(row)}) VALUES ({marks})", [*row.values()])


def _fill_in_families(log: sqlite3.Connection) -> None:
    """The tries of version 1 have no family until they are first read. Their counts stay."""
    if log.execute("SELECT 1 FROM tries WHERE family IS NULL").fetchone():
        entries = _entries(log, None)
        join_families([], entries)
        families = [(entry.family, entry.number) for entry in entries]
        log.executemany("UPDATE tries SET family = ? WHERE number = ?", families)


@contextmanager
def _transaction(path: Path, *, write: bool) -> Iterator[sqlite3.Connection]:
    """Writers take turns, and a killed one leaves nothing. A missing log reads as empty."""
    try:
        with ExitStack() as stack:
            if write:
                path.parent.mkdir(parents=True, exist_ok=True)
            log = stack.enter_context(_connect(path.absolute() if write or path.exists() else None))
            if not write and _needs_changes(log):
                # A reader must leave the file as it is, so it upgrades a copy.
                copy = stack.enter_context(_connect(None))
                log.backup(copy)
                log = copy
            log.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            _bring_up_to_date(log)
            yield log
            log.execute("COMMIT")
    except UnknownVersionError as error:
        raise OutputError(f"The research log {path} {error}, so upgrade sparsefolio.") from error
    except (sqlite3.Error, OSError, ValueError, TypeError, IndexError) as error:
        verb = "written" if write else "read"
        raise OutputError(f"The research log {path} cannot be {verb}: {error}.") from error


def _connect(path: Path | None) -> closing[sqlite3.Connection]:
    """Without a path, an empty database in memory."""
    return closing(sqlite3.connect(path or ":memory:", timeout=_WAIT_SECONDS, isolation_level=None))


def _version(log: sqlite3.Connection) -> int:
    return int(log.execute("PRAGMA user_version").fetchone()[0])


def _needs_changes(log: sqlite3.Connection) -> bool:
    """Whether reading it takes an upgrade first. Sealing an old log leaves its families unset."""
    if _version(log) != RESEARCH_LOG.version:
        return True
    return log.execute("SELECT 1 FROM tries WHERE family IS NULL").fetchone() is not None


def _bring_up_to_date(log: sqlite3.Connection) -> None:
    if not log.execute("SELECT 1 FROM sqlite_master").fetchone():
        for table in _TABLES:
            log.execute(f"CREATE TABLE {table}")
        log.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        log.execute("PRAGMA user_version = 1")
    if log.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise ValueError("it is a database of something else")
    steps = RESEARCH_LOG.steps_from(_version(log))
    for step in steps:
        for statement in step:
            log.execute(statement)
    if steps:
        log.execute(f"PRAGMA user_version = {RESEARCH_LOG.version}")
