"""The universe: every eligible stock at equal weights, over a record's holding periods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from sparsefolio.decisions.period import Period
from sparsefolio.errors import DataError
from sparsefolio.market.market import Market
from sparsefolio.market.trading_prices import TradingPrices
from sparsefolio.numerics.arrays import Bools, Ints
from sparsefolio.settings.fields import Tag, options_with
from sparsefolio.settings.run import AccountSettings
from sparsefolio.verdict.bulk_accounts import BulkAccounts
from sparsefolio.verdict.holding_periods import HoldingPeriods, flags_by_period, period_bounds
from sparsefolio.verdict.lead import Comparison

UNIVERSE_NAME = "all stocks, equally"

STOCKS = ""
Allocation = Mapping[str, float]
"""Shares of equity: the net share in all stocks under the key STOCKS, and each fund's."""

ALL_IN_STOCKS: Allocation = {STOCKS: 1.0}


@dataclass(frozen=True, eq=False)
class Universe:
    """The stocks that an account could have picked from.

    Each table is computed on first use, so records with the same stocks can share one Universe.

    Attributes:
        period: The holding periods. The universe is rebalanced at the start of each.
        eligible: The stocks of each holding period.
        account: The cash and the costs with which the universe is traded.
        starts_invested: For an account that already holds stocks at the close before the first
            period. The universe then does too; otherwise it is bought at the first open.
    """

    market: Market
    period: Period
    eligible: Sequence[pd.Index]
    account: AccountSettings
    starts_invested: bool = False
    _equity_by_allocations: dict[str, pd.Series] = field(default_factory=dict, repr=False)

    @property
    def sessions(self) -> pd.DatetimeIndex:
        """From the close before the first period to the last period's end."""
        return self.market.sessions[self.period.rows]

    @property
    def bounds(self) -> Ints:
        """The Market's row of the close before each period, and then of the last close."""
        return period_bounds(self.period)

    @cached_property
    def equity(self) -> pd.Series:
        """Its daily value. Where the prices have no stocks, the benchmark stands in."""
        if not self.market.has_stocks:
            return benchmark_equity(self.market, self.sessions, self.account.cash)
        return self.equity_at([ALL_IN_STOCKS] * len(self.eligible))

    def equity_at(self, allocations: Sequence[Allocation]) -> pd.Series:
        """Its daily value if each period's stocks get only their share, beside funds and cash."""
        key = repr(allocations)
        if key not in self._equity_by_allocations:
            self._equity_by_allocations[key] = self._trade(allocations)
        return self._equity_by_allocations[key]

    @cached_property
    def comparison(self) -> Comparison:
        return Comparison.of(self.market, self.equity, self.bounds)

    @cached_property
    def prices(self) -> TradingPrices:
        return TradingPrices(self.market, self.period.rows, self.account)

    @cached_property
    def holding_periods(self) -> HoldingPeriods:
        return HoldingPeriods.of(self.market, self.period, self.prices)

    @cached_property
    def is_eligible(self) -> Bools:
        """Periods × the Market's symbols."""
        return flags_by_period(self.market, self.eligible)

    def _trade(self, allocations: Sequence[Allocation]) -> pd.Series:
        # Whole shares and fees per order would make so many small holdings unfairly dear, so the
        # universe trades fractions and pays proportional costs only.
        shared = self.account.model_dump(include=options_with(Tag.UNIVERSE, AccountSettings))
        settings = AccountSettings(fractional=True, **shared)
        market, period = self.market, self.period
        accounts = BulkAccounts(TradingPrices(market, period.rows, settings), settings, 1)

        def rebalance(row: int, stocks: pd.Index, allocation: Allocation) -> None:
            funds = [symbol for symbol in allocation if symbol != STOCKS]
            symbols = stocks.append(pd.Index(funds)) if funds else stocks
            weights = np.full(len(symbols), allocation[STOCKS] / max(len(stocks), 1))
            weights[len(stocks) :] = [allocation[fund] for fund in funds]
            accounts.rebalance(row, market.columns_of(symbols)[None], weights[None])

        values = [settings.cash]
        if self.starts_invested:
            rebalance(period.first - 1, self.eligible[0], allocations[0])
            values = accounts.daily_values(period.first - 1, period.first)
        stop_rows = (*period.fill_rows[1:], period.last + 1)
        for fill_row, stop_row, stocks, allocation in zip(
            period.fill_rows, stop_rows, self.eligible, allocations, strict=True
        ):
            rebalance(fill_row, stocks, allocation)
            values += accounts.daily_values(fill_row, stop_row)
        return pd.Series(values, self.sessions, name=UNIVERSE_NAME)


def benchmark_equity(market: Market, sessions: pd.DatetimeIndex, cash: float) -> pd.Series:
    """What `cash` in the benchmark was worth on each of the sessions, without costs."""
    levels = market.benchmark.ffill().loc[sessions]
    if np.isnan(levels.iloc[0]):
        raise DataError(
            f"The benchmark {market.benchmark.name} has no price on or before "
            f"{sessions[0]:%Y-%m-%d}, the close before the first trade. Choose a later --start or "
            "another --benchmark."
        )
    return levels / float(levels.iloc[0]) * cash
