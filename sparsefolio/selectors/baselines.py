"""Simple selectors for the clever ones to beat."""

import pandas as pd

from sparsefolio.selectors.window import Window


def momentum(window: Window) -> pd.Series:
    """The stocks that rose most over the window."""
    return window.returns.sum()


def momentum_12_1(window: Window) -> pd.Series:
    """The stocks that rose most over a year, leaving out its last month."""
    days_in_last_month = len(window.last(1).returns)
    return window.returns.iloc[:-days_in_last_month].sum()


momentum_12_1.lookback_months = 12  # type: ignore[attr-defined]


def low_volatility(window: Window) -> pd.Series:
    """The stocks whose daily returns varied least."""
    return -window.returns.std(ddof=0)


def random(window: Window) -> pd.Series:
    """Stocks picked at random, from the run's seed and the date."""
    symbols = window.returns.columns.sort_values()
    return pd.Series(window.rng().random(len(symbols)), symbols)


class AllStocks:
    """Every eligible stock, whatever the size."""

    ignores_size = True

    def select(self, window: Window, size: int) -> pd.Series:
        return pd.Series(0.0, window.returns.columns)
