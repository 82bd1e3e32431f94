"""Measures of a series of daily values. A figure that does not exist is NaN."""

import numpy as np
import pandas as pd

from sparsefolio.numerics.arrays import Floats

SESSIONS_PER_YEAR = 252


def daily_returns(values: Floats) -> Floats:
    """Simple returns; zero once nothing is left."""
    return np.divide(
        np.diff(values), values[:-1], out=np.zeros(len(values) - 1), where=values[:-1] > 0
    )


def yearly_rate(growth: Floats | float, sessions: int) -> Floats:
    """The compound annual return of growing by this factor over so many sessions."""
    with np.errstate(over="ignore"):
        return np.asarray(np.power(growth, SESSIONS_PER_YEAR / sessions) - 1)


def volatility(returns: Floats) -> float:
    return float(returns.std(ddof=1) * np.sqrt(SESSIONS_PER_YEAR)) if len(returns) > 1 else np.nan


def sharpe(excess_returns: Floats) -> float:
    risk = volatility(excess_returns)
    return float(excess_returns.mean() * SESSIONS_PER_YEAR / risk) if risk > 1e-12 else np.nan


def drawdowns(values: Floats) -> Floats:
    """The fall from the highest value so far, as a negative fraction."""
    return np.asarray(values / np.maximum.accumulate(values) - 1)


def performance(values: Floats, risk_free: Floats) -> dict[str, float]:
    """The headline figures. `risk_free` holds each session's return, so it is one shorter."""
    returns = daily_returns(values)
    growth = float(values[-1] / values[0])
    return {
        "total_return": growth - 1,
        "cagr": float(yearly_rate(growth, len(returns))),
        "volatility": volatility(returns),
        "sharpe": sharpe(returns - risk_free),
        "max_drawdown": float(drawdowns(values).min()),
    }


def yearly_returns(values: pd.Series) -> pd.Series:
    """By calendar year. The first value is that of the close before the first trade."""
    invested = values.iloc[1:] / float(values.iloc[0])
    year_ends = invested.groupby(pd.DatetimeIndex(invested.index).year).last()
    return year_ends / year_ends.shift(fill_value=1.0) - 1
