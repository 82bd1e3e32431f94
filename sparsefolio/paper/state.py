"""What a paper account carries from one run to the next."""

import datetime as dt
import uuid
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from sparsefolio.strategies.trader import RebalanceState

CASH = ""
"""The symbol under which a Movement records cash."""


@dataclass
class Position:
    """Shares that the strategy owns, their average cost, and their latest price."""

    shares: float
    cost: float
    mark: float


class Anchor(NamedTuple):
    """A day's open on the scale of a stock's share counts, with the closes before and after it.

    A split or dividend changes them all.
    """

    date: str
    price: float
    closes: tuple[tuple[str, float], ...] = ()


@dataclass
class RememberedOptions:
    """The options that the account last ran on. Paths are relative to the ledger's `folder`."""

    folder: str
    run_file: dict[str, Any]
    flags: dict[str, Any]


@dataclass
class Movement:
    """A change in the broker's shares or cash that is no trade of the strategy.

    Attributes:
        cause: A corporate action, someone else's order, or nothing that is known so far.
        ratio: For a split, the new shares for each old one.
        price: For a stock that ended, its last price, in case the data drops it.
        is_guess: Whether `resolve` inferred it, so that `date` is only the earliest possible.
    """

    date: dt.date
    symbol: str
    cause: str
    own: float = 0.0
    foreign: float = 0.0
    ratio: float = 1.0
    price: float = 0.0
    is_guess: bool = False


@dataclass
class Claim:
    """Cash that a corporate action owes, which counts only once the broker has it."""

    date: dt.date
    symbol: str
    kind: str
    own: float
    foreign: float


@dataclass
class BrokerRecords:
    """What reconciling with an outside broker has learnt. Symbols are in `symbol_key`'s form.

    Attributes:
        foreign_cash: The broker's cash that is not the strategy's.
        reconciled: The last day on which everything agreed.
        final_until: Balances up to this day are never valued again.
        revalue_from: The earliest day whose balance a late corporate action has changed.
        followed: The corporate actions that are in the share counts, with their dates.
        waived: Up to which day a stock's corporate actions no longer stop trading.
        orders_seen: The date, shares and cash of each of other people's recent orders.
        renames: The present symbols of stocks that were renamed while they were held.
        lists_our_ids: Whether the broker has been seen to list an order under the ledger's id.
        leeway: How far the ledger's cash may be off, by the day on which fills were guessed.
        cash_missed: The session in which cash was first missed that may be for unlisted buys.
    """

    foreign_cash: float
    reconciled: dt.date
    final_until: dt.date
    revalue_from: dt.date | None = None
    movements: list[Movement] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    followed: dict[str, dt.date] = field(default_factory=dict)
    waived: dict[str, dt.date] = field(default_factory=dict)
    orders_seen: dict[str, tuple[dt.date, float, float]] = field(default_factory=dict)
    renames: dict[str, str] = field(default_factory=dict)
    lists_our_ids: bool = False
    leeway: dict[dt.date, float] = field(default_factory=dict)
    cash_missed: dt.date | None = None

    def allow_for(self, error: float, today: dt.date) -> None:
        self.leeway[today] = self.leeway.get(today, 0.0) + error


@dataclass
class AccountState:
    """The account as of the last run.

    Attributes:
        strategy: The selector's name, with the `settings` that it last ran on.
        id: Makes this ledger's client order ids differ from any other's.
        session: The last session accounted for.
        rebalanced: The day on which the decision in force was first traded.
        recent_closes: Each anchored stock's last closes by day, to know it under a new symbol.
        foreign: Shares at the broker that are not the strategy's.
        frozen: Holdings at an outside broker that have no price, and so are not traded.
        apart, cash_apart: What `resolve` could not find at the broker. It counts in the equity,
            and is not traded. The shares are part of `positions`; the cash is not part of `cash`.
        cash_apart_since: The day on which cash was last held apart.
        splits_checked: From version 1: the day up to which a stock's splits were followed.
        options, records: None in a ledger of version 1, until it is next run.
    """

    broker: str
    strategy: str
    cash: float
    session: dt.date
    benchmark: str = ""
    account: str = ""
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:8])
    settings: dict[str, Any] = field(default_factory=dict)
    options: RememberedOptions | None = None
    rebalanced: dt.date | None = None
    rebalance: Annotated[RebalanceState, Field(alias="book")] = field(
        default_factory=RebalanceState
    )
    positions: dict[str, Position] = field(default_factory=dict)
    anchors: dict[str, Anchor] = field(default_factory=dict)
    recent_closes: dict[str, dict[str, float]] = field(default_factory=dict)
    foreign: dict[str, float] = field(default_factory=dict)
    frozen: set[str] = field(default_factory=set)
    apart: dict[str, float] = field(default_factory=dict)
    cash_apart: float = 0.0
    cash_apart_since: dt.date = dt.date.min
    splits_checked: dict[str, dt.date] = field(default_factory=dict)
    records: BrokerRecords | None = None

    @property
    def equity(self) -> float:
        invested = sum(own.shares * own.mark for own in self.positions.values())
        return self.cash + self.cash_apart + invested

    @property
    def tradable(self) -> dict[str, Position]:
        return {
            symbol: replace(own, shares=round(shares, 9)) if symbol in self.apart else own
            for symbol, own in self.positions.items()
            if symbol not in self.frozen and (shares := own.shares - self.apart.get(symbol, 0))
        }

    def rename(self, old: str, new: str) -> None:
        """Carry a stock over to a symbol that the account does not hold."""
        rebalance = self.rebalance
        tables: tuple[dict[str, Any], ...] = (self.positions, self.anchors, self.recent_closes)
        for table in (*tables, self.apart, rebalance.targets):
            if old in table:
                table[new] = table.pop(old)
        for symbols in (rebalance.waiting, rebalance.halted, self.frozen):
            symbols.discard(old)
        rebalance.shorts = [new if symbol == old else symbol for symbol in rebalance.shorts]
        if rebalance.picks:
            rebalance.picks = [new if symbol == old else symbol for symbol in rebalance.picks]

    def drop_orders(self, symbol: str) -> None:
        self.rebalance.targets.pop(symbol, None)
        self.rebalance.halted.discard(symbol)
