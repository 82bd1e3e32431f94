"""An example plugin: one selector and one weighting."""

import pandas as pd

from sparsefolio import Window


def reversal(window: Window, days: int = 5) -> pd.Series:
    """The stocks that fell furthest behind the market in the window's last days."""
    market = window.factors.iloc[:, 0]
    return -window.returns.sub(market, axis="index").tail(days).sum()


def inverse_variance(window: Window) -> pd.Series:
    """Calmer stocks get more."""
    precision = 1 / window.returns.var()
    return precision / precision.sum()
