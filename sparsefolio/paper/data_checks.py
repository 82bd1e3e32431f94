"""Whether the data is fresh and whole enough to trade on."""

import datetime as dt

import numpy as np
import pandas as pd

from sparsefolio.errors import NeedsAttentionError, TryLaterError
from sparsefolio.market import calendar
from sparsefolio.market.market import Market

# A vendor that is late by more sessions than this is not merely slow.
_PATIENCE_SESSIONS = 2
# A few stocks stop trading on any day; more at once is a hole in the data.
_MOST_MISSING = 0.05


def check_data(market: Market, first: dt.date, due: dt.date, *, accept_holes: bool) -> None:
    """Stop unless the data has every session of the exchange from `first` to `due`."""
    sessions = market.sessions
    recent = pd.DatetimeIndex(calendar.schedule(due - dt.timedelta(days=14), due).index)
    if sessions[-1] < recent[-1]:
        late = len(calendar.schedule(sessions[-1].date() + dt.timedelta(days=1), due))
        raise (TryLaterError if late <= _PATIENCE_SESSIONS else NeedsAttentionError)(
            f"The data is stale: it ends on {sessions[-1]:%Y-%m-%d}, and the last finished session "
            f"is {recent[-1]:%Y-%m-%d}. Nothing was traded. Update the prices, or step through "
            "old ones with --as-of."
        )
    if accept_holes:
        return
    expected = pd.DatetimeIndex(calendar.schedule(first, due).index)
    for day in expected[expected > sessions[0]]:
        if fault := _hole(market, day):
            is_recent = day in recent[-_PATIENCE_SESSIONS:]
            raise (TryLaterError if is_recent else NeedsAttentionError)(
                f"The data is incomplete: {fault} on {day:%Y-%m-%d}. Nothing was traded. "
                "Update the prices or, if they are right, add --accept-data."
            )


def _hole(market: Market, day: pd.Timestamp) -> str | None:
    if day not in market.sessions:
        return "the exchange was open but there are no prices"
    row = int(market.sessions.searchsorted(day))
    if np.isnan(market.factors.iloc[row, :1].to_numpy()).any():
        return f"the market {market.factors.columns[0]} has no return"
    before, now = ~np.isnan(market.close.to_numpy()[row - 1 : row + 1])
    missing = int((before & ~now).sum())
    if missing > max(1, _MOST_MISSING * before.sum()):
        return f"{missing} of {before.sum()} symbols have no bar"
    return None
