"""A record: all that is known of one account, in the form in which every account is judged."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.feeds.track_records.record import Deposits
from sparsefolio.market.market import Market
from sparsefolio.notices import Notice
from sparsefolio.numerics.arrays import Floats
from sparsefolio.verdict.holding_periods import by_period
from sparsefolio.verdict.rival import Exposure
from sparsefolio.verdict.universe import Universe


@dataclass(frozen=True, eq=False)
class Picking:
    """A policy with its decision for each holding period.

    Attributes:
        scores: Periods × the Market's symbols; NaN where a stock had no place in a ranking.
    """

    policy: Policy
    decisions: Sequence[Decision]
    scores: Floats

    @classmethod
    def of(cls, market: Market, policy: Policy, decisions: Sequence[Decision]) -> "Picking":
        rankings = [decision.ranking for decision in decisions]
        return cls(policy, decisions, by_period(market, rankings))


@dataclass(frozen=True)
class Unknowns:
    """What a record of values alone leaves open.

    Attributes:
        deposits: Whether what was paid in and out is known, or only assumed to be nothing.
        mean_value: The account's mean value in money, if it is known.
        is_rate_given: Whether the user named the risk-free rate, even as zero.
    """

    deposits: Deposits = "known"
    mean_value: float = math.nan
    is_rate_given: bool = False


@dataclass(frozen=True, eq=False)
class Record:
    """One account over its holding periods. The more of it is known, the more is tested.

    Attributes:
        equity: Its value by session, without the effect of deposits. It has at least the close
            before the first holding period, and the last close of each.
        universe: The stocks that it could have held, and the holding periods.
        figures: Its headline figures, such as `cagr`. The yearly `costs` may be missing.
        exposure: How much of it was in stocks, if that is known.
        picking: Its decisions, if they are known. They add the test of the ranking.
        account: Its trades, holdings and events, if they are known.
        has_all_trades: Whether the trades account for every position, at the Market's prices.
        options: What tells it from other tries in the research log.
        doubts: What is known against it beforehand, or could not be checked.
    """

    name: str
    equity: pd.Series
    universe: Universe
    figures: dict[str, float]
    exposure: Exposure = None
    picking: Picking | None = None
    account: Account | None = None
    has_all_trades: bool = False
    options: Mapping[str, object] = field(default_factory=dict)
    doubts: Sequence[Notice] = ()
    unknowns: Unknowns = Unknowns()

    @property
    def market(self) -> Market:
        return self.universe.market


def unchecked(what: str) -> Notice:
    """The doubt that the verdict could not check `what`. It is only said of a pass."""
    return Notice(f"we could not check {what}", "unchecked")
