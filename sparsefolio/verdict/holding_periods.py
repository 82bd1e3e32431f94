"""Every stock's return in each holding period, and what was known of it beforehand."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from sparsefolio.decisions.period import Period
from sparsefolio.market.market import Market
from sparsefolio.market.trading_prices import TradingPrices
from sparsefolio.numerics.arrays import Bools, Floats, Ints

_FEWEST_DAYS = 10
# Without these limits, one stock with junk prices could dominate a regression on the risks.
_BETA_RANGE = (-1.0, 4.0)
_HIGHEST_DAILY_VOLATILITY = 0.1


@dataclass(frozen=True, eq=False)
class HoldingPeriods:
    """Tables of periods × the Market's symbols.

    Attributes:
        returns: From the open at which a pick is bought to the period's last close, with any
            delisting's payout. NaN if the stock could not be bought.
        closes: At each period's start, and at the last one's end. A delisted stock stays at
            its payout.
        risks: Each stock's beta and volatility over the year before the decision.
    """

    returns: Floats
    closes: Floats
    risks: list[Floats]

    @classmethod
    def of(cls, market: Market, period: Period, prices: TradingPrices) -> "HoldingPeriods":
        closes = np.array([prices.eventual_closes(row) for row in period_bounds(period)])
        risks = _past_risks(market, decision_rows(market, period))
        return cls(holding_returns(prices, period), closes, risks)


def holding_returns(prices: TradingPrices, period: Period, delay: int = 0) -> Floats:
    """Periods × symbols. With a `delay`, each starts so many sessions later and lasts as many."""
    bounds = period_bounds(period)
    starts = np.minimum(bounds[:-1] + 1 + delay, period.last)
    ends = np.minimum(np.maximum(bounds[1:], starts + delay - 1), period.last)
    return prices.holding_returns(starts, ends)


def period_bounds(period: Period) -> Ints:
    """The row of the close before each rebalance, and then the last row."""
    return np.array([*(row - 1 for row in period.fill_rows), period.last])


def decision_rows(market: Market, period: Period) -> Ints:
    return market.sessions.get_indexer(pd.DatetimeIndex(period.decision_days))


def by_period(market: Market, values: Sequence[pd.Series | None]) -> Floats:
    """Series by symbol as periods × the Market's symbols, with NaN for what is missing."""
    table = np.full((len(values), market.close.shape[1]), np.nan)
    for row, by_symbol in zip(table, values, strict=True):
        if by_symbol is not None:
            row[market.columns_of(by_symbol.index)] = by_symbol.to_numpy()
    return table


def flags_by_period(market: Market, symbols: Sequence[pd.Index]) -> Bools:
    """Lists of symbols as periods × the Market's symbols."""
    table = np.zeros((len(symbols), market.close.shape[1]), bool)
    for row, listed in zip(table, symbols, strict=True):
        row[market.columns_of(listed)] = True
    return table


def _past_risks(market: Market, rows: Ints) -> list[Floats]:
    """The betas and the volatilities over the year up to each of `rows`, as periods × symbols.

    The years overlap. So the sums are kept as running totals, and each year's is a difference.
    """
    close, market_returns = market.close.to_numpy(), market.factors.to_numpy()[:, 0]
    year_starts = np.maximum(rows - market.sessions_per_year, 0)
    edges = np.union1d(year_starts, rows).tolist()
    betas, volatilities = np.empty((2, len(rows), close.shape[1]))
    total = np.zeros((6, close.shape[1]))
    totals_at: dict[int, Floats] = {}
    period = 0
    for first, last in pairwise([edges[0], *edges]):
        returns = np.log(close[first + 1 : last + 1] / close[first:last])
        total = totals_at[last] = total + _moments(returns, market_returns[first + 1 : last + 1])
        while period < len(rows) and rows[period] == last:
            start = year_starts[period]
            betas[period], volatilities[period] = _beta_and_volatility(total - totals_at[start])
            # No later year begins before this one, so the earlier totals can go.
            totals_at = {edge: sums for edge, sums in totals_at.items() if edge >= start}
            period += 1
    return [betas, volatilities]


def _moments(returns: Floats, market_returns: Floats) -> Floats:
    """Each stock's count of days, and its sums of m, m², r, mr and r², where m is the market's."""
    is_known = ~np.isnan(returns + market_returns[:, None])
    returns = np.where(is_known, returns, 0)
    powers = np.nan_to_num(market_returns) ** np.arange(3)[:, None]
    return np.vstack([powers @ is_known, powers[:2] @ returns, (returns * returns).sum(axis=0)])


def _beta_and_volatility(sums: Floats) -> tuple[Floats, Floats]:
    days = np.where(sums[0] >= _FEWEST_DAYS, sums[0], np.nan)
    m, mm, r, mr, rr = sums[1:] / days
    beta = (mr - m * r) / np.maximum(mm - m * m, 1e-18)
    volatility = np.sqrt(np.abs(rr - r * r))
    return beta.clip(*_BETA_RANGE), volatility.clip(max=_HIGHEST_DAILY_VOLATILITY)
