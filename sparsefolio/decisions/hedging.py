"""The short position in a fund or index that offsets the holdings' beta to it."""

import numpy as np
import pandas as pd

from sparsefolio.decisions.windows import HEDGE_MONTHS
from sparsefolio.errors import SettingsError
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import find_symbol, is_volatility_index
from sparsefolio.numerics.arrays import Floats, Ints
from sparsefolio.selectors.window import window_start
from sparsefolio.settings.resolve import suggest

_FEWEST_DAYS = 10


def hedge_symbol(market: Market, wanted: str) -> str:
    """The symbol of `--hedge` as the data spells it. It must have prices and be tradable."""
    symbol = find_symbol(wanted, market.close.columns.tolist())
    if symbol is None:
        others = market.funds or market.stocks[:8]
        raise SettingsError(f"--hedge {wanted}: it has no prices. {suggest(wanted, others)}")
    if is_volatility_index(symbol):
        raise SettingsError(f"--hedge {wanted}: nobody can hold a volatility index. Name a fund.")
    return symbol


def hedge_betas(
    market: Market, date: pd.Timestamp, hedge: str, columns: Ints
) -> tuple[Floats, bool]:
    """The beta to the hedge of each of the Market's `columns`, over the year up to `date`.

    A beta is from the simple daily returns that both have, and is 1 if those are under ten.
    Also returns whether the hedge has prices from the start of that year.
    """
    first_row = int(market.sessions.searchsorted(window_start(date, HEDGE_MONTHS)))
    # The first return needs the close before it.
    rows = slice(max(first_row - 1, 0), int(market.sessions.searchsorted(date, "right")))
    (hedge_column,) = market.columns_of(pd.Index([hedge]))
    closes = market.close.to_numpy()[rows][:, [hedge_column, *columns]]
    returns = closes[1:] / closes[:-1] - 1
    hedge_returns, stock_returns = returns[:, :1], returns[:, 1:]
    if np.isfinite(hedge_returns).sum() < _FEWEST_DAYS:
        raise SettingsError(
            f"--hedge {hedge} has under {_FEWEST_DAYS} returns in the year up to {date:%Y-%m-%d}, "
            "too few for a beta. Start later, or give it a longer history."
        )
    has_whole_year = first_row > 0 and np.isfinite(closes[:_FEWEST_DAYS, 0]).any()
    return _betas(stock_returns, hedge_returns), bool(has_whole_year)


def _betas(stock_returns: Floats, hedge_returns: Floats) -> Floats:
    """The least-squares slopes of days × stocks on days × 1, either of which may hold NaN."""
    is_known = np.isfinite(stock_returns + hedge_returns)
    days = is_known.sum(axis=0)
    hedge_by_stock = np.where(is_known, hedge_returns, 0)
    hedge_means = hedge_by_stock.sum(axis=0) / np.maximum(days, 1)
    deviations = np.where(is_known, hedge_by_stock - hedge_means, 0)
    squares = (deviations * deviations).sum(axis=0)
    products = (deviations * np.where(is_known, stock_returns, 0)).sum(axis=0)
    slopes = products / np.where(squares > 0, squares, 1)
    return np.where(days >= _FEWEST_DAYS, slopes, 1.0)


def hedge_weight(weights: Floats, betas: Floats) -> Floats:
    """The hedge's share of equity for each portfolio, whose holdings run along the last axis.

    It is minus the portfolio's beta. A negative beta buys the hedge, but only with spare cash.
    """
    portfolio_beta = (weights * betas).sum(axis=-1)
    cash = np.maximum(1 - weights.sum(axis=-1), 0)
    return np.asarray(np.minimum(-portfolio_beta, cash))
