"""Which holdings made an account's return, from nothing but its trades and the closes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.market.trading_prices import TradingPrices
from sparsefolio.numerics.arrays import Floats, Ints

CASH, COSTS = "(cash)", "(costs)"
# Positions and returns below these sizes are rounding errors.
_NEGLIGIBLE_SHARES = 1e-7
_NEGLIGIBLE_RETURN = 1e-12


@dataclass(frozen=True, eq=False)
class Contributions:
    """Gains are before costs, and are shares of the equity at the start of their period.

    Attributes:
        gains, weights: Periods × the Market's symbols; the weights are means over the period.
        table: `date`, `symbol` and `contribution`, with rows for the cash and the costs.
        exposures: Each close's `long` and `short` value and its `beta`, as shares of equity.
        sides: What the long and the short positions added to the mean yearly return.
    """

    gains: Floats
    weights: Floats
    table: pd.DataFrame
    exposures: pd.DataFrame
    sides: tuple[float, float]

    @property
    def figures(self) -> dict[str, float]:
        """The sides' returns and mean exposures. Empty for an account that was never short."""
        long = self.exposures["long"].mean()
        short = self.exposures["short"].mean()
        if not short:
            return {}
        return {
            "long_return": self.sides[0],
            "short_return": self.sides[1],
            "gross_exposure": float(long + short),
            "net_exposure": float(long - short),
        }


@dataclass(frozen=True, eq=False)
class _Trades:
    """An account's trades in order of date, by the Market's rows and columns.

    `values` is the cash that each trade would have taken without slippage and commission.
    """

    rows: Ints
    columns: Ints
    shares: Floats
    values: Floats

    def between(self, start: int, end: int) -> "_Trades":
        """The trades after the close of row `start`, up to the close of row `end`."""
        span = slice(*self.rows.searchsorted([start, end], "right"))
        return _Trades(self.rows[span], self.columns[span], self.shares[span], self.values[span])

    def by_session(self, start: int, end: int, columns: Ints) -> tuple[Floats, Floats]:
        """The shares traded and their value, each as rows `start` to `end` × sorted `columns`."""
        cells = self.rows - start, columns.searchsorted(self.columns)
        shares, values = np.zeros((2, end - start + 1, len(columns)))
        np.add.at(shares, cells, self.shares)
        np.add.at(values, cells, self.values)
        return shares, values


def contributions_of(
    account: Account, prices: TradingPrices, bounds: Ints, betas: Floats
) -> Contributions:
    """Split each period's return among the holdings, the cash and the costs.

    `bounds` are the Market's rows of the close before each period, and of the last close.
    `betas` is periods × symbols.
    """
    market = prices.market
    all_trades = _trades_of(account, prices)
    equity = account.equity["equity"].to_numpy()
    scale = account.scale
    costs_paid = account.costs_paid * scale
    # Once the equity is gone, every share of it counts as zero.
    divisor = np.where(equity > 0, equity, np.inf)

    symbol_count = prices.closes.shape[1]
    gains, weights = np.zeros((2, len(bounds) - 1, symbol_count))
    exposures = np.zeros((len(equity), 3))
    side_returns = np.zeros((len(equity), 2))
    held = np.zeros(symbol_count)
    columns_by_period, contributions_by_period = [], []
    for period, (start, end) in enumerate(pairwise(bounds)):
        trades = all_trades.between(start, end)
        active = np.union1d(np.flatnonzero(held), trades.columns)
        traded, spent = trades.by_session(start, end, active)
        positions = held[active] + traded.cumsum(axis=0)
        positions[abs(positions) < _NEGLIGIBLE_SHARES] = 0
        held[active] = positions[-1]
        closes = prices.closes[start : end + 1, active]

        # The account's rows are counted from the close before its first period.
        first, last = start - bounds[0], end - bounds[0]
        days = slice(first + 1, last + 1)
        side_gains = _gains_by_side(positions, closes, traded, spent) * scale[days, None]
        side_returns[days] = side_gains.sum(axis=2).T / divisor[first:last, None]
        stock_gains = side_gains.sum(axis=(0, 1)) / divisor[first]
        gains[period, active] = stock_gains

        daily_weights = (positions * closes)[1:] * (scale / divisor)[days, None]
        weights[period, active] = daily_weights.mean(axis=0)
        exposures[days] = _exposures(daily_weights, betas[period, active])

        costs = -costs_paid[days].sum() / divisor[first]
        period_return = (equity[last] - equity[first]) / divisor[first]
        cash_gain = period_return - (stock_gains.sum() + costs)
        if abs(cash_gain) <= _NEGLIGIBLE_RETURN:
            cash_gain = 0.0
        columns_by_period.append(active)
        contributions_by_period.append(np.r_[stock_gains, cash_gain, costs])

    long_return, short_return = (side_returns[1:].mean(axis=0) * market.sessions_per_year).tolist()
    exposure_table = pd.DataFrame(
        _without_negative_zeros(exposures), account.equity.index, ["long", "short", "beta"]
    )
    return Contributions(
        gains=gains,
        weights=weights,
        table=_table(prices, bounds, columns_by_period, contributions_by_period),
        exposures=exposure_table.iloc[1:],
        sides=(long_return, short_return),
    )


def _trades_of(account: Account, prices: TradingPrices) -> _Trades:
    trades = account.trades
    shares = trades["shares"].to_numpy()
    return _Trades(
        rows=prices.market.sessions.searchsorted(pd.DatetimeIndex(trades["date"])),
        columns=prices.market.columns_of(pd.Index(trades["symbol"])),
        shares=shares,
        values=shares * trades["price"].to_numpy() - trades["slippage"].to_numpy(),
    )


def _gains_by_side(positions: Floats, closes: Floats, traded: Floats, spent: Floats) -> Floats:
    """The gains in money, as (long, short) × sessions × symbols.

    The arguments have an extra first row, for the close before those sessions. A position that
    crosses zero earns for its old side up to the trade's price, and for its new side after it.
    """
    before, after = positions[:-1], positions[1:]
    total = np.diff(positions * closes, axis=0) - spent[1:]
    trade_price = np.divide(spent[1:], traded[1:], out=closes[1:].copy(), where=traded[1:] != 0)
    before_trade = before * (trade_price - closes[:-1])
    ends_short = np.where(after == 0, before, after) < 0
    short = before_trade * (before < 0) + (total - before_trade) * ends_short
    return np.stack([total - short, short])


def _exposures(weights: Floats, betas: Floats) -> Floats:
    """Sessions × (long, short, beta), from sessions × symbols. An unknown beta counts as 1."""
    long = weights.clip(0).sum(axis=1)
    short = (-weights).clip(0).sum(axis=1)
    return np.column_stack([long, short, weights @ np.nan_to_num(betas, nan=1.0)])


def _table(
    prices: TradingPrices, bounds: Ints, columns: list[Ints], contributions: list[Floats]
) -> pd.DataFrame:
    """Each period's `contributions` are those of its `columns`, then of the cash and the costs."""
    market = prices.market
    names = np.array([*market.close.columns.tolist(), CASH, COSTS], dtype=object)
    cash_and_costs = [len(names) - 2, len(names) - 1]
    first_days = market.sessions[bounds[:-1] + 1]
    table = {
        "date": first_days.repeat([len(values) for values in contributions]),
        "symbol": names[np.concatenate([np.r_[active, cash_and_costs] for active in columns])],
        "contribution": _without_negative_zeros(np.concatenate(contributions)),
    }
    return pd.DataFrame(table).astype({"date": "datetime64[ns]"})


def _without_negative_zeros(values: Floats) -> Floats:
    """A CSV file would show them as -0.0."""
    return values + 0.0
