"""Finds the new symbol of a stock that the local broker holds."""

import numpy as np
import pandas as pd

from sparsefolio.market.market import Market
from sparsefolio.paper.state import AccountState

RECENT_CLOSES = 6
# Adjusted prices are often kept in single precision.
_SAME_PRICE = 2e-6


def same_history(market: Market, state: AccountState, symbol: str) -> str | None:
    """The one other stock that has the prices which the ledger knows of `symbol`.

    Enough moving closes prove it on any scale, as a split or dividend may have come since.
    """
    known = state.recent_closes.get(symbol, {})
    if len(set(known.values())) >= RECENT_CLOSES - 2:
        closes = market.close.reindex(pd.DatetimeIndex(list(known))).to_numpy()
        ratios = closes / np.array(list(known.values()))[:, None]
        errors = ratios / ratios[-1] - 1
    elif (own := state.positions.get(symbol)) and own.mark != state.anchors[symbol].price:
        # A ledger of version 1 knows only an open and a close.
        day, price, _ = state.anchors[symbol]
        opens = market.open.reindex(pd.DatetimeIndex([day])).to_numpy()
        closes = market.close.reindex(pd.DatetimeIndex([state.session])).to_numpy()
        errors = np.vstack([opens / price, closes / own.mark]) - 1
    else:
        return None
    matches = market.close.columns[(np.abs(errors) < _SAME_PRICE).all(axis=0)]
    others = [name for name in matches if name != symbol]
    return others[0] if len(others) == 1 else None


def takeover_row(market: Market, old: str, new: str) -> int | None:
    """The first row in which `new` has a bar, after the last one of `old`."""
    rows = np.flatnonzero(market.close[new].notna())
    ended = np.flatnonzero(market.close[old].notna())[-1] if old in market.close else -1
    return next((int(row) for row in rows[rows > ended][:1]), None)
