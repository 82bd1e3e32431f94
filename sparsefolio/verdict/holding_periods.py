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
# Junk prices would otherwise make one stock a whole control.
_BETAS, _HIGHEST_DAILY_VOLATILITY = (-1.0, 4.0), 0.1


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
    """With a `delay` each starts so many sessions later, and lasts at least as many."""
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
    """Series by symbol as periods × the Market's symbols."""
    table = np.full((len(values), market.close.shape[1]), np.nan)
    for row, own in zip(table, values, strict=True):
        if own is not None:
            row[market.columns_of(own.index)] = own.to_numpy()
    return table


def flags_by_period(market: Market, symbols: Sequence[pd.Index]) -> Bools:
    """Lists of symbols as periods × the Market's symbols."""
    table = np.zeros((len(symbols), market.close.shape[1]), bool)
    for row, own in zip(table, symbols, strict=True):
        row[market.columns_of(own)] = True
    return table


def _past_risks(market: Market, rows: Ints) -> list[Floats]:
    """The years overlap, so each stretch of sessions between two edges is summed once."""
    close, index = market.close.to_numpy(), market.factors.to_numpy()[:, 0]
    starts = np.maximum(rows - market.sessions_per_year, 0)
    edges = np.union1d(starts, rows).tolist()
    betas, volatilities = np.empty((2, len(rows), close.shape[1]))
    total, at = np.zeros((6, close.shape[1])), 0
    sums: dict[int, Floats] = {}
    for first, last in pairwise([edges[0], *edges]):
        own = np.log(close[first + 1 : last + 1] / close[first:last])
        total = sums[last] = total + _moments(own, index[first + 1 : last + 1])
        while at < len(rows) and rows[at] == last:
            betas[at], volatilities[at] = _beta_and_volatility(total - sums[starts[at]])
            sums = {edge: own for edge, own in sums.items() if edge >= starts[at]}
            at += 1
    return [betas, volatilities]


def _moments(returns: Floats, moves: Floats) -> Floats:
    """Each stock's days, and its sums of m, m², r, mr and r², where m is the market's return."""
    known = ~np.isnan(returns + moves[:, None])
    returns, powers = np.where(known, returns, 0), np.nan_to_num(moves) ** np.arange(3)[:, None]
    return np.vstack([powers @ known, powers[:2] @ returns, (returns * returns).sum(axis=0)])


def _beta_and_volatility(sums: Floats) -> tuple[Floats, Floats]:
    m, mm, r, mr, rr = sums[1:] / np.where(sums[0] >= _FEWEST_DAYS, sums[0], np.nan)
    beta = (mr - m * r) / np.maximum(mm - m * m, 1e-18)
    return beta.clip(*_BETAS), np.sqrt(np.abs(rr - r * r)).clip(max=_HIGHEST_DAILY_VOLATILITY)
