"""The research log's file: every try, and the seal, in SQLite."""

import dataclasses
import datetime as dt
import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sparsefolio.errors import OutputError
from sparsefolio.verdict.tries import Count, Try, effective_tries

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"SpRl")
_WAIT_SECONDS = 10.0
# `influence` is two rows of little-endian float32, one value a month from `first_day` on.
_TABLES = (
    "seal (day TEXT NOT NULL)",
    """tries (
        number INTEGER PRIMARY KEY, portfolio_key TEXT NOT NULL, ranking_key TEXT NOT NULL,
        first_day TEXT NOT NULL, last_day TEXT NOT NULL, hits BLOB NOT NULL,
        tries INTEGER NOT NULL, effective_tries REAL NOT NULL, multiplier REAL NOT NULL,
        is_opening INTEGER NOT NULL, made TEXT NOT NULL, name TEXT NOT NULL, lead REAL,
        p_value REAL, settings TEXT NOT NULL, influence BLOB NOT NULL)""",
)


def read_seal(path: Path) -> dt.date | None:
    with _transaction(path, write=False) as log:
        row = log.execute("SELECT day FROM seal").fetchone()
        return dt.date.fromisoformat(row["day"]) if row else None


def write_seal(path: Path, day: dt.date | None) -> None:
    with _transaction(path, write=True) as log:
        log.execute("DELETE FROM seal")
        if day:
            log.execute("INSERT INTO seal VALUES (?)", [day.isoformat()])


def read_tries(path: Path) -> tuple[list[dict[str, Any]], float]:
    """The tries, oldest first, and the number of independent ones that they are worth."""
    with _transaction(path, write=False) as log:
        rows = log.execute("SELECT * FROM tries ORDER BY number").fetchall()
        tries = [{**row, "settings": dict(json.loads(row["settings"]))} for row in rows]
        return tries, effective_tries([row["hits"] for row in rows])


def count_tries(
    path: Path, tries: Sequence[Try], opened: dt.date | None, *, write: bool
) -> list[Count]:
    """Count tries that were made together, and add the new ones if `write`.

    `opened` is the seal that they open. Only earlier tries that saw those years count then.
    """
    with _transaction(path, write=write) as log:
        rows = log.execute(
            "SELECT portfolio_key, ranking_key, hits, tries, effective_tries, multiplier, "
            "is_opening FROM tries WHERE last_day >= ? ORDER BY number",
            [str(opened or "")],
        ).fetchall()
        logged: dict[str, list[sqlite3.Row]] = {}
        for row in rows:
            logged.setdefault(row["portfolio_key"], []).append(row)
        firsts = [_first_time(one, logged.get(one.keys[0], ())) for one in tries]
        new: dict[tuple[str, str], Try] = {}
        for one, first in zip(tries, firsts, strict=True):
            if first is None:
                new.setdefault(one.keys, one)
        count = Count.of([row["hits"] for row in rows], [one.hits for one in new.values()])
        count = dataclasses.replace(count, on_sealed_years=opened is not None)
        if write:
            made = dt.datetime.now().astimezone().isoformat(timespec="microseconds")
            values = (_row(one, count, made) for one in new.values())
            log.executemany(f"INSERT INTO tries VALUES (NULL{', ?' * 15})", values)
        return [count if first is None else _repeated(first, count) for first in firsts]


def _first_time(one: Try, same_portfolio: Sequence[sqlite3.Row]) -> sqlite3.Row | None:
    """A sweep's cell has no ranking's series, and is still the same try as its backtest."""
    for row in same_portfolio:
        if row["ranking_key"] == one.keys[1] or "" in (row["ranking_key"], one.keys[1]):
            return row
    return None


def _repeated(first: sqlite3.Row, now: Count) -> Count:
    tries, is_opening = int(first["tries"]), bool(first["is_opening"])
    later = now.tries - tries if is_opening == now.on_sealed_years else 0
    effective, multiplier = float(first["effective_tries"]), float(first["multiplier"])
    return Count(tries, effective, multiplier, is_opening, max(later, 0))


def _row(one: Try, count: Count, made: str) -> tuple[object, ...]:
    return (
        *one.keys,
        *(f"{day:%Y-%m-%d}" for day in (one.days[0], one.days[-1])),
        one.hits,
        *(count.tries, count.effective_tries, count.multiplier, count.on_sealed_years),
        *(made, one.name, one.lead, one.p_value, json.dumps(one.settings)),
        one.influence.astype("<f4").tobytes(),
    )


@contextmanager
def _transaction(path: Path, *, write: bool) -> Iterator[sqlite3.Connection]:
    """Writers take turns, and a killed one leaves nothing. A missing log reads as empty."""
    try:
        if write:
            path.parent.mkdir(parents=True, exist_ok=True)
        file = path.absolute() if write or path.exists() else ":memory:"
        with closing(sqlite3.connect(file, _WAIT_SECONDS, isolation_level=None)) as log:
            log.row_factory = sqlite3.Row
            log.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            _prepare(log, write=write)
            yield log
            log.execute("COMMIT")
    except (sqlite3.Error, OSError, ValueError, TypeError, IndexError) as error:
        verb = "written" if write else "read"
        raise OutputError(f"The research log {path} cannot be {verb}: {error}.") from error


def _prepare(log: sqlite3.Connection, *, write: bool) -> None:
    if not log.execute("SELECT 1 FROM sqlite_master").fetchone():
        for table in _TABLES:
            log.execute(f"CREATE {'' if write else 'TEMP'} TABLE {table}")
        if write:
            log.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            log.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    elif log.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise ValueError("it is a database of something else")
    elif log.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
        raise ValueError("a later sparsefolio wrote it, so upgrade sparsefolio")
