"""A paper account's state and history in SQLite. Every change is one transaction."""

import datetime as dt
import functools
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from pydantic import TypeAdapter, ValidationError

from sparsefolio.brokers.order import Order
from sparsefolio.errors import NeedsAttentionError
from sparsefolio.formats import PAPER_LEDGER, UnknownVersionError
from sparsefolio.paper.state import AccountState
from sparsefolio.strategies.journal import Journal

FILE_NAME = "ledger.sqlite"
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)

_SCHEMA = f"""
BEGIN;
CREATE TABLE state (json TEXT NOT NULL);
CREATE TABLE balances (
    date TEXT PRIMARY KEY, equity REAL, cash REAL, benchmark_return REAL, risk_free REAL);
CREATE TABLE trades (
    date TEXT, symbol TEXT, shares REAL, price REAL, commission REAL,
    quoted REAL, open REAL, model_price REAL);
CREATE TABLE holdings (
    date TEXT, symbol TEXT, score REAL, target_weight REAL, weight REAL,
    PRIMARY KEY (date, symbol));
CREATE TABLE events (
    date TEXT, symbol TEXT, event TEXT, detail TEXT, UNIQUE (date, symbol, event, detail));
CREATE TABLE orders (
    client_id TEXT PRIMARY KEY, date TEXT, symbol TEXT, shares REAL, quoted REAL,
    status TEXT, filled REAL, value REAL, reason TEXT, commission REAL);
PRAGMA user_version = {PAPER_LEDGER.version};
COMMIT;
"""


class Fill(NamedTuple):
    """A trade, with the price it was sized at, and the open and fill that a backtest assumes."""

    date: dt.date
    symbol: str
    shares: float
    price: float
    commission: float
    quoted: float | None
    open: float | None = None
    model_price: float | None = None


@functools.cache
def _codec() -> TypeAdapter[AccountState]:
    return TypeAdapter(AccountState)


class Ledger:
    """Change `state` and add rows inside `transaction()`, which stores both or neither."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._state: AccountState | None = None
        self._is_writing = False
        self.reload()

    @property
    def is_new(self) -> bool:
        return self._state is None

    @property
    def state(self) -> AccountState:
        assert self._state is not None, "the account has not been opened"
        return self._state

    def begin(self, state: AccountState) -> None:
        with self.transaction():
            self._state = state
            self.reopen(state.session)

    def reopen(self, session: dt.date) -> None:
        """Start the record, of an account that has not traded yet, at this session's close."""
        self.state.session = session
        self._database.execute("DELETE FROM balances")
        self.add("balances", [(session, self.state.cash, self.state.cash, 0.0, 0.0)])

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """One that begins inside another is part of it."""
        if self._is_writing:
            yield
            return
        self._is_writing = True
        try:
            with self._database:
                yield
                self._database.execute("DELETE FROM state")
                self.add("state", [(_codec().dump_json(self.state, by_alias=True).decode(),)])
        finally:
            self._is_writing = False

    def reload(self) -> None:
        """Forget changes to `state` that no transaction has stored."""
        row = self._database.execute("SELECT json FROM state").fetchone()
        try:
            self._state = _codec().validate_json(row[0]) if row else None
        except ValidationError as error:
            raise sqlite3.DatabaseError("its state cannot be read") from error

    def add(self, table: str, rows: Iterable[Sequence[object]]) -> None:
        for row in rows:
            cells = [cell.isoformat() if isinstance(cell, dt.date) else cell for cell in row]
            marks = ", ".join("?" * len(cells))
            self._database.execute(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", cells)

    def note(self, date: dt.date, symbol: str, event: str, detail: str) -> None:
        self.add("events", [(date, symbol, event, detail)])

    def withdraw_note(self, date: dt.date, detail: str) -> None:
        query = "DELETE FROM events WHERE date = ? AND detail = ?"
        self._database.execute(query, (date.isoformat(), detail))

    def add_journal(self, journal: Journal) -> None:
        """A strategy's decisions, holdings and events. Adding them twice does no harm."""
        for day, decision in journal.decisions.items():
            self.state.rebalanced = day
            scores = decision.scores.to_dict()
            self.add(
                "holdings", [(day, s, scores.get(s), w, None) for s, w in decision.weights.items()]
            )
            for note in decision.notes:
                self.note(day, "", "decision", note)
        self.add("holdings", journal.holdings)
        self.add("events", journal.events)

    def save_order(self, order: Order) -> None:
        self.add("orders", [astuple(order)])

    def orders(self) -> list[Order]:
        return [Order(*row) for row in self._database.execute("SELECT * FROM orders ORDER BY date")]

    def set_model_prices(self, date: str, symbol: str, opening: float, model_price: float) -> None:
        self._database.execute(
            "UPDATE trades SET open = ?, model_price = ? WHERE date = ? AND symbol = ?",
            (opening, model_price, date, symbol),
        )

    def set_benchmark_return(self, date: dt.date, value: float) -> None:
        self._database.execute(
            "UPDATE balances SET benchmark_return = ? WHERE date = ?", (value, date.isoformat())
        )

    def fills(self, since: dt.date = dt.date.min) -> list[Fill]:
        query = "SELECT * FROM trades WHERE date >= ? ORDER BY date, rowid"
        rows = self._database.execute(query, (since.isoformat(),))
        return [Fill(dt.date.fromisoformat(date), *rest) for date, *rest in rows]

    def events(self) -> list[tuple[str, str, str, str]]:
        return self._database.execute("SELECT * FROM events ORDER BY date, rowid").fetchall()

    def benchmark_returns(self) -> dict[dt.date, float]:
        """By session, from the one at whose close the record starts."""
        rows = self._database.execute("SELECT date, benchmark_return FROM balances ORDER BY date")
        return {dt.date.fromisoformat(date): value for date, value in rows}

    def copy_to(self, path: Path) -> None:
        """Replace the database at `path` by this one, in one transaction."""
        with closing(sqlite3.connect(path)) as target:
            self._database.backup(target)

    def table(self, name: str) -> pd.DataFrame:
        rows = pd.read_sql_query(f"SELECT * FROM {name} ORDER BY date, rowid", self._database)
        text = {"date", "symbol", "event", "detail"}
        numbers = dict.fromkeys(set(rows.columns) - text, float)
        return rows.astype({"date": "datetime64[ns]", **numbers})


@contextmanager
def open_ledger(folder: Path, *, copy: bool = False, name: str = FILE_NAME) -> Iterator[Ledger]:
    """The folder's ledger, or with `copy` one in memory whose changes are thrown away."""
    path = folder / name
    try:
        with closing(sqlite3.connect(":memory:" if copy else path)) as database:
            if copy and path.exists():
                with closing(sqlite3.connect(path)) as source:
                    source.backup(database)
            if database.execute("SELECT 1 FROM sqlite_master").fetchone():
                _upgrade(database, path)
            else:
                database.executescript(_SCHEMA)
            yield Ledger(database)
    except sqlite3.Error as error:
        if (getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF) in _DAMAGED:
            raise NeedsAttentionError(
                f"The ledger {path} is damaged: {error}. Restore its latest "
                "backup, once no order is open at the broker. The next run catches up."
            ) from error
        raise NeedsAttentionError(
            f"The ledger {path} cannot be used now: {error}. It is intact, so keep it. Check the "
            "disk's free space and the folder's permissions, and run again."
        ) from error


def _upgrade(database: sqlite3.Connection, path: Path) -> None:
    """Bring an older ledger to the present version, in one transaction."""
    version = database.execute("PRAGMA user_version").fetchone()[0]
    try:
        steps = PAPER_LEDGER.steps_from(version)
    except UnknownVersionError as error:
        cure = "Upgrade sparsefolio, or choose another --state."
        raise NeedsAttentionError(f"The ledger {path} {error}. {cure}") from error
    if steps:
        statements = [statement for step in steps for statement in step]
        statements.append(f"PRAGMA user_version = {PAPER_LEDGER.version}")
        database.executescript(f"BEGIN; {'; '.join(statements)}; COMMIT;")
