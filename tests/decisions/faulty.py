"""Selectors that are wrong in one way each."""

import numpy as np
import pandas as pd


def unknown_symbol(window):
    return pd.Series({"NOPE": 1.0})


def duplicate(window):
    return window.returns.sum().iloc[[0, 0]]


def not_a_number(window):
    return window.returns.sum() * np.nan


def a_list(window):
    return list(window.returns.columns)


def raises(window):
    return 1 / 0


def exits(window):
    raise SystemExit(0)


class TooMany:
    def select(self, window, size):
        return window.returns.sum()


def unseeded(window):
    return pd.Series(
        np.random.default_rng().random(window.returns.shape[1]), window.returns.columns
    )


def positional(window):
    return pd.Series(np.arange(window.returns.shape[1]), window.returns.columns)


def overwrites(window):
    window.returns.iloc[0, 0] = 0
    return window.returns.sum()


def drops_a_column(window):
    del window.factors[window.factors.columns[-1]]
    return window.returns.sum()


class Remembers:
    def __init__(self):
        self.last = 0

    def select(self, window, size):
        scores, self.last = window.returns.sum() + self.last, window.returns.sum()
        return scores.nlargest(size)


_SEEN = {}


def remembers_globally(window):
    earlier = [scores for date, scores in _SEEN.items() if date < window.date]
    _SEEN[window.date] = window.returns.sum()
    return window.returns.sum() + len(earlier)


def needs_twenty_days(window):
    return window.returns.iloc[19]


def peeks(window):
    return window.returns.sum()


peeks.safe_to_backtest = False


_FIRST = []


def caches_its_first_window(window):
    if not _FIRST:
        _FIRST.append(window.returns.std().mean())
    return window.returns.sum() / _FIRST[0]


def _ratio(window):
    return window.returns["NOPE"]


def fails_in_a_helper(window):
    return _ratio(window)


def chatty(window):
    print("debug")
    return window.returns.sum()


def needs_a_year_and_data(window):
    return window.close.iloc[-1] / window.high.iloc[-250] / window.data["pe"] * window.data.cap


needs_a_year_and_data.lookback_months = 12


def needs_data(window):
    return window.data["pe"]
