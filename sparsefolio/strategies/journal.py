"""What a strategy records as it runs."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from sparsefolio.decisions.policy import Decision

EventKind = Literal[
    "halt",
    "resumed",
    "delisted",
    "waiting",
    "unfilled",
    "not bought",
    "refused",
    "no volume",
    "cancelled",
    "exposure",
    "margin call",
    "bankrupt",
]
ACCOUNT = "(account)"
"""The symbol of an event that is about the whole account."""


class Balance(NamedTuple):
    date: dt.date
    equity: float
    cash: float


class Trade(NamedTuple):
    """A fill. Sales are negative; `slippage` is the money lost against the open."""

    date: dt.date
    symbol: str
    shares: float
    price: float
    commission: float
    slippage: float


class Holding(NamedTuple):
    """A position at the close of a rebalance's first day. A leftover has no score."""

    date: dt.date
    symbol: str
    score: float
    target_weight: float
    weight: float


class Event(NamedTuple):
    """Something other than a plain fill that touched a holding or an order."""

    date: dt.date
    symbol: str
    event: EventKind
    detail: str


@dataclass
class Journal:
    balances: list[Balance] = field(default_factory=list)
    trades: list[Trade] = field(default_factory=list)
    holdings: list[Holding] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    decisions: dict[dt.date, Decision] = field(default_factory=dict)
    """By the day on which each was first traded."""
    borrow_fees: dict[dt.date, float] = field(default_factory=dict)
    has_user_trades: bool = False
    """Whether an order was filled that the rebalance had not placed."""
