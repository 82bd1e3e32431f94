"""What a strategy's trades would have gained by the day's close, had they been in all its feeds."""

import datetime as dt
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
        self._in_this_bar: dict[str, list[tuple[str, float]]] = {}
        # Each moment's day and prices, and each fill's moment, symbol and amount.
        self._days: list[dt.date] = []
        self._prices: list[Floats] = []
        self._fills: list[tuple[int, str, float]] = []

    def add(self, order: bt.Order, time: float, symbol: str, amount: float) -> None:
        """`time` is the fill's, as Backtrader's number, and `amount` is negative for a sale."""
        moment = "open" if order.exectype == bt.Order.Market else "close"
        if time < order.data.datetime[0]:
            moment = "previous close"
        self._in_this_bar.setdefault(moment, []).append((symbol, amount))

    def end_bar(self, day: dt.date) -> None:
        lengths, closes = np.array([len(feed) for feed in self._feeds.values()]), self._now("close")
        if self._in_this_bar:
            opens = self._now("open")
            opens = np.where((lengths > self._lengths) & (opens > 0), opens, self._closes)
            prices = {"previous close": self._closes, "open": opens, "close": closes}
            for moment, fills in self._in_this_bar.items():
                self._fills += [(len(self._days), symbol, amount) for symbol, amount in fills]
                self._days.append(day)
                self._prices.append(prices[moment])
            self._in_this_bar.clear()
        self._lengths, self._closes = lengths, closes

    def gains(self, closes: pd.DataFrame) -> pd.DataFrame:
        """Days × traded symbols, at the mean return of the feeds in `closes`."""
        days = pd.DatetimeIndex(self._days)
        prices = pd.DataFrame(self._prices, days, [*self._feeds])
        growth = (closes.reindex(days) / prices.where(prices > 0)).mean(axis=1).to_numpy()
        fills = pd.DataFrame(self._fills, columns=["moment", "symbol", "amount"])
        moments = fills["moment"].to_numpy()
        fills = fills.assign(day=days[moments], gain=fills["amount"] * (growth[moments] - 1))
        return fills.pivot_table("gain", "day", "symbol", aggfunc="sum")

    def _now(self, line: str) -> Floats:
        feeds = self._feeds.values()
        return np.array([getattr(feed, line)[0] if len(feed) else np.nan for feed in feeds])
