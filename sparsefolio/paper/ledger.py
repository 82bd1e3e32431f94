"""A paper account's state and history in SQLite. Every change is one transaction."""

import datetime as dt
import sqlite3
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import pandas as pd
from pydantic import Field, TypeAdapter

from sparsefolio.brokers.order import Order
from sparsefolio.errors import NeedsAttentionError
from sparsefolio.strategies.journal import Journal
from sparsefolio.strategies.trader import RebalanceState

FILE_NAME = "ledger.sqlite"
FORMAT_VERSION = 1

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
    status TEXT, filled REAL, value REAL, reason TEXT);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


@dataclass
class Position:
    """Shares that the strategy owns, their average cost, and their latest price."""

    shares: float
    cost: float
    mark: float


class Anchor(NamedTuple):
    """A day's open on the scale of a stock's share counts; a change shows a split or dividend."""

    date: str
    price: float


@dataclass
class AccountState:
    """The account as of the last run.

    Attributes:
        strategy: The selector's name, with the `settings` that it last ran on.
        id: Makes this ledger's client order ids differ from any other's.
        session: The last session accounted for.
        rebalanced: The day on which the decision in force was first traded.
        foreign: Shares at the broker, of stocks that the strategy trades, that are not its own.
        splits_checked: The day up to which each stock's splits are in its share count.
    """

    broker: str
    strategy: str
    cash: float
    session: dt.date
    benchmark: str = ""
    account: str = ""
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:8])
    settings: dict[str, Any] = field(default_factory=dict)
    rebalanced: dt.date | None = None
    rebalance: Annotated[RebalanceState, Field(alias="book")] = field(
        default_factory=RebalanceState
    )
    positions: dict[str, Position] = field(default_factory=dict)
    anchors: dict[str, Anchor] = field(default_factory=dict)
    foreign: dict[str, float] = field(default_factory=dict)
    splits_checked: dict[str, dt.date] = field(default_factory=dict)

    @property
    def equity(self) -> float:
        return self.cash + sum(own.shares * own.mark for own in self.positions.values())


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


class Ledger:
    """Change `state` and add rows inside `transaction()`, which stores both or neither."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._codec = TypeAdapter(AccountState)
        self._state: AccountState | None = None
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
        with self._database:
            yield
            self._database.execute("DELETE FROM state")
            self.add("state", [(self._codec.dump_json(self.state, by_alias=True).decode(),)])

    def reload(self) -> None:
        """Forget changes to `state` that no transaction has stored."""
        row = self._database.execute("SELECT json FROM state").fetchone()
        self._state = self._codec.validate_json(row[0]) if row else None

    def add(self, table: str, rows: Iterable[Sequence[object]]) -> None:
        for row in rows:
            cells = [cell.isoformat() if isinstance(cell, dt.date) else cell for cell in row]
            marks = ", ".join("?" * len(cells))
            self._database.execute(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", cells)

    def note(self, date: dt.date, symbol: str, event: str, detail: str) -> None:
        self.add("events", [(date, symbol, event, detail)])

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

    def table(self, name: str) -> pd.DataFrame:
        rows = pd.read_sql_query(f"SELECT * FROM {name} ORDER BY date, rowid", self._database)
        text = {"date", "symbol", "event", "detail"}
        numbers = dict.fromkeys(set(rows.columns) - text, float)
        return rows.astype({"date": "datetime64[ns]", **numbers})


@contextmanager
def open_ledger(folder: Path, *, copy: bool = False) -> Iterator[Ledger]:
    """The folder's ledger, or with `copy` one in memory whose changes are thrown away."""
    path = folder / FILE_NAME
    try:
        with closing(sqlite3.connect(":memory:" if copy else path)) as database:
            if copy and path.exists():
                with closing(sqlite3.connect(path)) as source:
                    source.backup(database)
            version = database.execute("PRAGMA user_version").fetchone()[0]
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                database.executescript(_SCHEMA)
            elif version != FORMAT_VERSION:
                raise NeedsAttentionError(
                    f"{path} has format version {version}, and this sparsefolio reads ledgers of "
                    f"version {FORMAT_VERSION}. Upgrade sparsefolio, or choose another --state."
                )
            yield Ledger(database)
    except sqlite3.Error as error:
        raise NeedsAttentionError(
            f"The ledger {path} cannot be used: {error}. Check the disk, or restore a backup."
        ) from error
