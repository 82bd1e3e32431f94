"""Which holdings made an account's return, from nothing but its trades and the closes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.market.trading_prices import TradingPrices
from sparsefolio.numerics.arrays import Floats, Ints

CASH, COSTS = "(cash)", "(costs)"
_NO_SHARES, _NOTHING = 1e-7, 1e-12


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
        """Only for an account that was ever short."""
        long, short = self.exposures["long"].mean(), self.exposures["short"].mean()
        if not short:
            return {}
        return {
            "long_return": self.sides[0],
            "short_return": self.sides[1],
            "gross_exposure": float(long + short),
            "net_exposure": float(long - short),
        }


def contributions_of(
    account: Account, prices: TradingPrices, bounds: Ints, betas: Floats
) -> Contributions:
    """`bounds` are the rows of the close before each period, and of the last close."""
    market, trades, first = prices.market, account.trades, bounds[0]
    rows = market.sessions.searchsorted(pd.DatetimeIndex(trades["date"]))
    columns, shares = market.columns_of(pd.Index(trades["symbol"])), trades["shares"].to_numpy()
    at_open = shares * trades["price"].to_numpy() - trades["slippage"].to_numpy()
    equity, scale = account.equity["equity"].to_numpy(), account.scale
    # A share of nothing has no meaning.
    base = np.where(equity > 0, equity, np.inf)
    gains, weights = np.zeros((2, len(bounds) - 1, prices.closes.shape[1]))
    exposures, sides = np.zeros((len(equity), 3)), np.zeros((len(equity), 2))
    held, paid, parts = np.zeros(prices.closes.shape[1]), account.costs_paid * scale, []
    for period, (start, end) in enumerate(pairwise(bounds)):
        some = slice(*rows.searchsorted([start, end], "right"))
        active = np.union1d(np.flatnonzero(held), columns[some])
        cells = rows[some] - start, active.searchsorted(columns[some])
        traded, spent = np.zeros((2, end - start + 1, len(active)))
        np.add.at(traded, cells, shares[some])
        np.add.at(spent, cells, at_open[some])
        positions = held[active] + traded.cumsum(axis=0)
        positions[abs(positions) < _NO_SHARES] = 0
        held[active], closes = positions[-1], prices.closes[start : end + 1, active]
        days, nights = slice(start - first + 1, end - first + 1), slice(start - first, end - first)
        by_side = _gains_by_side(positions, closes, traded, spent) * scale[days, None]
        sides[days] = by_side.sum(axis=2).T / base[nights, None]
        own = gains[period, active] = by_side.sum(axis=(0, 1)) / base[start - first]
        shown = (positions * closes)[1:] * (scale / base)[days, None]
        weights[period, active] = shown.mean(axis=0)
        exposures[days, 0], exposures[days, 1] = shown.clip(0).sum(1), (-shown).clip(0).sum(1)
        exposures[days, 2] = shown @ np.nan_to_num(betas[period, active], nan=1.0)
        costs = -paid[days].sum() / base[start - first]
        rest = (equity[end - first] - equity[start - first]) / base[start - first]
        rest -= own.sum() + costs
        parts.append((active, np.r_[own, rest * (abs(rest) > _NOTHING), costs] + 0.0))
    names = np.array([*market.close.columns.tolist(), CASH, COSTS], dtype=object)
    table = {
        "date": market.sessions[bounds[:-1] + 1].repeat([len(own) for _, own in parts]),
        "symbol": names[np.concatenate([np.r_[active, -2, -1] for active, _ in parts])],
        "contribution": np.concatenate([own for _, own in parts]),
    }
    long, short = (sides[1:].mean(axis=0) * market.sessions_per_year).tolist()
    return Contributions(
        gains,
        weights,
        pd.DataFrame(table).astype({"date": "datetime64[ns]"}),
        pd.DataFrame(exposures + 0.0, account.equity.index, ["long", "short", "beta"]).iloc[1:],
        (long, short),
    )


def _gains_by_side(positions: Floats, closes: Floats, traded: Floats, spent: Floats) -> Floats:
    """Long and short × sessions × symbols. The arguments begin with the close before those.

    A position that crosses zero earns for its old side up to the trade's price.
    """
    before, after = positions[:-1], positions[1:]
    total = np.diff(positions * closes, axis=0) - spent[1:]
    price = np.divide(spent[1:], traded[1:], out=closes[1:].copy(), where=traded[1:] != 0)
    early = before * (price - closes[:-1])
    ends_short = np.where(after == 0, before, after) < 0
    short = early * (before < 0) + (total - early) * ends_short
    return np.stack([total - short, short])
