"""Measures of a series of daily values. A figure that does not exist is NaN."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sparsefolio.numerics.arrays import Floats

SESSIONS_PER_YEAR = 252


def sessions_per_year(sessions: ArrayLike) -> int:
    """365 for a market that trades seven days a week, and otherwise an exchange's 252.

    A track record may have only a value a week, a month or a quarter.
    """
    days = np.asarray(sessions, "datetime64[D]").astype(np.int64)
    is_weekly_or_rarer = len(days) > 3 and np.median(np.diff(days)) > 4
    if is_weekly_or_rarer:
        return max(round(365.25 * (len(days) - 1) / (days[-1] - days[0])), 1)
    by_weekday = np.bincount(days % 7, minlength=7)
    trades_every_day = len(days) > 0 and 2 * by_weekday.min() >= by_weekday.max()
    return 365 if trades_every_day else SESSIONS_PER_YEAR


def daily_returns(values: Floats) -> Floats:
    """Simple returns; zero once nothing is left."""
    return np.divide(
        np.diff(values), values[:-1], out=np.zeros(len(values) - 1), where=values[:-1] > 0
    )


def growth_of_one(returns: Floats) -> Floats:
    """The worth of 1 before the first return, and after each."""
    return np.asarray(np.cumprod(np.r_[1, 1 + returns]))


def yearly_rate(growth: Floats | float, sessions: int, per_year: int) -> Floats:
    """The compound annual return of growing by this factor over so many sessions."""
    with np.errstate(over="ignore"):
        return np.asarray(np.power(np.maximum(growth, 0), per_year / sessions) - 1)


def volatility(returns: Floats, per_year: int) -> float:
    return float(returns.std(ddof=1) * np.sqrt(per_year)) if len(returns) > 1 else np.nan


def sharpe(excess_returns: Floats, per_year: int) -> float:
    risk = volatility(excess_returns, per_year)
    return float(excess_returns.mean() * per_year / risk) if risk > 1e-12 else np.nan


def drawdowns(values: Floats) -> Floats:
    """The fall from the highest value so far, as a negative fraction."""
    return np.asarray(values / np.maximum.accumulate(values) - 1)


def performance(values: Floats, risk_free: Floats, per_year: int) -> dict[str, float]:
    """The headline figures. `risk_free` holds each session's return, so it is one shorter."""
    returns = daily_returns(values)
    growth = float(values[-1] / values[0])
    return {
        "total_return": growth - 1,
        "cagr": float(yearly_rate(growth, len(returns), per_year)),
        "volatility": volatility(returns, per_year),
        "sharpe": sharpe(returns - risk_free, per_year),
        "max_drawdown": float(drawdowns(values).min()),
    }


def yearly_returns(values: pd.Series) -> pd.Series:
    """The return in each calendar year. `values` starts at the close before the first trade."""
    growth = values.iloc[1:] / float(values.iloc[0])
    year_ends = growth.groupby(pd.DatetimeIndex(growth.index).year).last()
    return year_ends / year_ends.shift(fill_value=1.0) - 1
