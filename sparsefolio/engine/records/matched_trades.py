"""What a strategy's trades would have gained by the day's close, had they been in all its feeds."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import backtrader as bt
import numpy as np
import pandas as pd

from sparsefolio.numerics.arrays import Floats


class MatchedTrades:
    """Puts each fill's amount into every feed, at that feed's price of the same moment.

    A limit or a stop fills at an unknown moment of its bar, and counts from the bar's close. Any
    earlier price would credit the feeds with the very move that set off the order.
    """

    def __init__(self, feeds: Mapping[str, Any]) -> None:
        self._feeds = feeds
        self._lengths = np.zeros(len(feeds))
        self._closes = np.full(len(feeds), np.nan)
        self._fills: dict[str, float] = defaultdict(float)
        self._amounts: dict[dt.date, float] = defaultdict(float)
        self._units: dict[dt.date, Floats] = defaultdict(lambda: np.zeros(len(feeds)))

    def add(self, order: bt.Order, time: float, amount: float) -> None:
        """`time` is the fill's, as Backtrader's number, and `amount` is negative for a sale."""
        if time < order.data.datetime[0]:
            self._fills["previous close"] += amount
        else:
            self._fills["open" if order.exectype == bt.Order.Market else "close"] += amount

    def end_bar(self, day: dt.date) -> None:
        lengths, closes = np.array([len(feed) for feed in self._feeds.values()]), self._now("close")
        if self._fills:
            opens = self._now("open")
            opens = np.where((lengths > self._lengths) & (opens > 0), opens, self._closes)
            prices = {"previous close": self._closes, "open": opens, "close": closes}
            for moment, amount in self._fills.items():
                self._amounts[day] += amount
                self._units[day] += amount / np.where(prices[moment] > 0, prices[moment], np.nan)
            self._fills.clear()
        self._lengths, self._closes = lengths, closes

    def gains(self, closes: pd.DataFrame) -> pd.Series:
        """By day, the mean gain over the feeds in `closes`."""
        days = pd.DatetimeIndex([*self._units])
        units = pd.DataFrame([*self._units.values()], days, [*self._feeds])
        worth = (units * closes.reindex(days)).mean(axis=1)
        return worth - pd.Series([*self._amounts.values()], days)

    def _now(self, line: str) -> Floats:
        feeds = self._feeds.values()
        return np.array([getattr(feed, line)[0] if len(feed) else np.nan for feed in feeds])
