"""Cuts a Market into month-end windows and decides which stocks are eligible."""

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.market.market import Market
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.selectors.window import Window


def month_ends(sessions: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The last session of every month that a later session shows to be over."""
    months = sessions.to_numpy().astype("datetime64[M]")
    return pd.DatetimeIndex(sessions[:-1][months[1:] != months[:-1]])


def decision_days(market: Market, lookback: int) -> pd.DatetimeIndex:
    """The month ends that have a whole window behind them."""
    ends = month_ends(market.sessions)
    return ends[np.array([has_window(market, day, lookback) for day in ends], dtype=bool)]


def has_window(market: Market, date: pd.Timestamp, lookback: int) -> bool:
    """Whether the stocks' and the market's history reach back to the window's start."""
    first = _first_row(market, date, lookback)
    return first > 0 and not np.isnan(market.factors.to_numpy()[: first + 1, 0]).all()


def window_at(market: Market, date: pd.Timestamp, lookback: int = 1, seed: int = 0) -> Window:
    """The returns of the `lookback` calendar months that end with the session `date`.

    A stock is eligible with every return of the window, at least half of them distinct,
    and membership on `date`. Days that a factor lacks are left out, and so is a factor
    (other than the market) that lacks more than a quarter of the days.
    """
    if not has_window(market, date, lookback):
        raise DataError(
            f"The data begins too late for a {lookback}-month window that ends on "
            f"{date:%Y-%m-%d}: it needs the close before the window. Choose a later date."
        )
    rows = _rows(market, date, lookback)
    closes = market.close.to_numpy()[rows.start - 1 : rows.stop]
    closes = closes[:, market.stock_columns]
    returns = np.log(closes[1:] / closes[:-1])
    eligible = ~np.isnan(returns).any(axis=0) & (2 * distinct_counts(returns) >= len(returns))
    if market.members is not None:
        eligible &= market.members.to_numpy()[rows.stop - 1]

    factors = market.factors.to_numpy()[rows]
    usable, days = _usable_factors(market, date, factors)
    excess = returns[:, eligible] - np.log1p(market.risk_free.to_numpy()[rows])[:, None]
    index = market.sessions[rows][days]
    return Window(
        pd.DataFrame(excess[days], index, market.stock_index[eligible], copy=False),
        pd.DataFrame(
            factors[days][:, usable],
            index,
            market.factors.columns.astype(object)[usable],
            copy=False,
        ),
        date,
        seed,
    )


def window_notes(market: Market, window: Window, lookback: int) -> tuple[str, ...]:
    """What `window_at` had to leave out."""
    rows = _rows(market, window.date, lookback)
    notes = [
        f"factor {name} was left out: it lacks over a quarter of the window's days"
        for name in market.factors.columns
        if name not in window.factors.columns
    ]
    if len(window.returns) < rows.stop - rows.start:
        notes.append("days on which a factor has no return were left out of the window")
    return tuple(notes)


def distinct_counts(returns: Floats) -> Floats:
    """How many different values each column has."""
    ordered = np.sort(returns, axis=0)
    return np.asarray(1.0 + (ordered[1:] != ordered[:-1]).sum(axis=0))


def _first_row(market: Market, date: pd.Timestamp, lookback: int) -> int:
    first_month = date.to_datetime64().astype("datetime64[M]") - (lookback - 1)
    return int(market.sessions.to_numpy().searchsorted(first_month))


def _rows(market: Market, date: pd.Timestamp, lookback: int) -> slice:
    stop = int(market.sessions.searchsorted(date, side="right"))
    return slice(_first_row(market, date, lookback), stop)


def _usable_factors(market: Market, date: pd.Timestamp, factors: Floats) -> tuple[Bools, Bools]:
    missing = np.isnan(factors)
    usable = missing.mean(axis=0) <= 0.25
    if not usable[0]:
        raise DataError(
            f"The market factor {market.factors.columns[0]} lacks {missing[:, 0].sum()} of the "
            f"{len(factors)} returns in the window that ends on {date:%Y-%m-%d}. "
            "Fill in its data, or avoid that month with --start or --end."
        )
    return usable, np.asarray(~missing[:, usable].any(axis=1))
