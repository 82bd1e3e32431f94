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
    """As the data spells it."""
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
    """Each column's beta on simple daily returns, and whether the hedge has a whole year of them.

    A stock counts with the days that it has, and as a beta of 1 if those are very few.
    """
    first = int(market.sessions.searchsorted(window_start(date, HEDGE_MONTHS)))
    rows = slice(max(first - 1, 0), int(market.sessions.searchsorted(date, "right")))
    closes = market.close.to_numpy()[rows][:, [*market.columns_of(pd.Index([hedge])), *columns]]
    returns = closes[1:] / closes[:-1] - 1
    moves, own = returns[:, :1], returns[:, 1:]
    if np.isfinite(moves).sum() < _FEWEST_DAYS:
        raise SettingsError(
            f"--hedge {hedge} has under {_FEWEST_DAYS} returns in the year up to {date:%Y-%m-%d}, "
            "too few for a beta. Start later, or give it a longer history."
        )
    known = np.isfinite(own + moves)
    days = known.sum(axis=0)
    moves = np.where(known, moves, 0)
    moves = np.where(known, moves - moves.sum(axis=0) / np.maximum(days, 1), 0)
    variance = (moves * moves).sum(axis=0)
    slopes = (moves * np.where(known, own, 0)).sum(axis=0) / np.where(variance > 0, variance, 1)
    is_whole = first > 0 and np.isfinite(closes[:_FEWEST_DAYS, 0]).any()
    return np.where(days >= _FEWEST_DAYS, slopes, 1.0), bool(is_whole)


def hedge_weight(weights: Floats, betas: Floats) -> Floats:
    """Of each portfolio along the last axis. A negative beta buys it, as far as there is cash."""
    cash = np.maximum(1 - weights.sum(axis=-1), 0)
    return np.asarray(np.minimum(-(weights * betas).sum(axis=-1), cash))
