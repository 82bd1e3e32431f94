"""The rival: the universe, held only as far as the account itself was invested in stocks.

The rest of the rival's money is in the same funds and cash as the account's. Timing the market
then helps both alike, and what is left of the difference comes from picking.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.market.market import Market
from sparsefolio.market.symbols import find_symbol
from sparsefolio.numerics.performance import daily_returns, growth_of_one
from sparsefolio.verdict.universe import STOCKS, Allocation, Universe

ALL_STOCKS = "all stocks"
CASH = "cash"

_ROUNDING = 1e-6
# Real positions drift, so they count as dollar-neutral up to this ratio of net to gross value.
_NEUTRAL_NET_TO_GROSS = 0.1
# An account that moves less than this a day, for so many sessions, is taken to be in cash.
_STILL_RETURN = 3e-4
_STILL_SESSIONS = 10


@dataclass(frozen=True)
class Targets:
    """The exposure of an account that rebalances to target weights once in each period.

    Attributes:
        allocations: For each period, how the target weights split between stocks and funds.
        no_picking: Why the account chose nothing among its stocks; empty if it did.
    """

    allocations: Sequence[Allocation]
    no_picking: str = ""

    @classmethod
    def of(
        cls,
        market: Market,
        weights: Sequence[pd.Series],
        eligible_counts: Sequence[int],
        traded: Collection[str],
        hedge: str | None,
    ) -> "Targets":
        """From each period's target weights, and the symbols that the account ever traded."""
        funds = set(market.funds)
        if hedge:
            funds.add(find_symbol(hedge, market.close.columns) or hedge)
        allocations = []
        has_chosen = False
        for period_weights, eligible_count in zip(weights, eligible_counts, strict=True):
            pairs = list(zip(period_weights.index.tolist(), period_weights.tolist(), strict=True))
            in_funds = {symbol: weight for symbol, weight in pairs if symbol in funds}
            in_stocks = [weight for symbol, weight in pairs if weight and symbol not in funds]
            allocations.append({STOCKS: float(sum(in_stocks)), **in_funds})
            has_chosen = has_chosen or _is_a_choice(in_stocks, eligible_count)
        if funds.issuperset(traded):
            return cls(allocations, "the account never held a stock")
        if not has_chosen:
            reason = "its picks are the whole universe, so there is nothing to compare them with"
            return cls(allocations, reason)
        return cls(allocations)

    @property
    def is_dollar_neutral(self) -> bool:
        shares = (share for allocation in self.allocations for share in allocation.values())
        return not self.no_picking and all(abs(share) < _ROUNDING for share in shares)

    def rival_equity(self, universe: Universe) -> pd.Series:
        if all(map(_is_all_in_stocks, self.allocations)):
            return universe.equity
        return universe.equity_at(self.allocations)


@dataclass(frozen=True, eq=False)
class Positions:
    """The exposure of an account that may trade at any time.

    Both tables are dates × symbols, as shares of the equity at the close before each date.

    Attributes:
        held: Each position at that close.
        traded: What the date's trades would have gained by its close in the rival's hands, which
            puts a stock's money into all stocks.
    """

    held: pd.DataFrame
    traded: pd.DataFrame

    @property
    def is_dollar_neutral(self) -> bool:
        net = self.held.sum(axis="columns").abs().mean()
        gross = self.held.abs().sum(axis="columns").mean()
        return bool(net < _NEUTRAL_NET_TO_GROSS * gross)

    def rival_equity(self, universe: Universe) -> pd.Series:
        returns = self.rival_gains(universe).sum(axis="columns")
        if universe.account.cash_interest:
            in_cash = 1 - self.held.sum(axis="columns").reindex(returns.index, fill_value=0.0)
            returns += in_cash * universe.market.risk_free.loc[returns.index]
        return pd.Series(growth_of_one(returns.to_numpy()), universe.sessions)

    def rival_gains(self, universe: Universe) -> pd.DataFrame:
        """Sessions × symbols: what each position's money added to the rival's daily return."""
        market = universe.market
        universe_returns = universe.equity.pct_change().iloc[1:]
        gains = self.held.mul(universe_returns, axis="index")
        for symbol in self.held.columns:
            if fund := find_symbol(symbol, market.funds):
                gains[symbol] = self.held[symbol] * market.close[fund].ffill().pct_change()
        return gains.add(self.traded, fill_value=0).reindex(universe_returns.index).fillna(0.0)


Exposure = Targets | Positions | None
"""How much of an account was in stocks. None if only its values are known."""


class Rival(NamedTuple):
    """`name` completes the words "its lead over", and `equity` is the rival's daily value."""

    name: str
    equity: pd.Series


def rival_of(equity: pd.Series, exposure: Exposure, universe: Universe) -> Rival:
    market = universe.market
    name = ALL_STOCKS if market.has_stocks else market.benchmark_label
    if exposure is None:
        return Rival(name, _in_cash_while_still(equity, universe.equity))
    return Rival(CASH if exposure.is_dollar_neutral else name, exposure.rival_equity(universe))


def _is_a_choice(weights: Sequence[float], eligible_count: int) -> bool:
    """Whether these weights on stocks are other than none, or all eligible stocks equally."""
    if not weights:
        return False
    return len(weights) != eligible_count or max(weights) - min(weights) > _ROUNDING


def _is_all_in_stocks(allocation: Allocation) -> bool:
    in_funds = any(share for symbol, share in allocation.items() if symbol != STOCKS)
    return not in_funds and abs(allocation[STOCKS] - 1) < _ROUNDING


def _in_cash_while_still(equity: pd.Series, universe: pd.Series) -> pd.Series:
    """The universe, except on the stretches in which an account's daily values hardly move."""
    if len(equity) < len(universe):
        # Weekly or monthly values do not show such stretches.
        return universe
    returns = daily_returns(equity.to_numpy())
    is_still = pd.Series(abs(returns) < _STILL_RETURN)
    stretch_numbers = (is_still != is_still.shift()).cumsum()
    stretch_lengths = is_still.groupby(stretch_numbers).transform("size")
    # Values that are seldom updated stand still too, but then they move for one day only.
    is_updated_daily = bool(stretch_lengths[~is_still].median() > 1)
    is_in_cash = is_still & (stretch_lengths >= _STILL_SESSIONS) & is_updated_daily
    rival_returns = np.where(is_in_cash, returns, daily_returns(universe.to_numpy()))
    return pd.Series(growth_of_one(rival_returns), equity.index)
