"""What the strategy can see at a session's open, alike for a panel and for ordinary feeds."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.panel import PanelFeed, SymbolView
from sparsefolio.market.market import Market


class BarSource(Protocol):
    def open_session(self) -> dt.date:
        """Take in the bars that have just arrived, and give their date."""

    def history_before(self, day: dt.date) -> Market | None:
        """A Market with the latest sessions before `day`; None if there are none."""

    def feed(self, symbol: str) -> Any:
        """What orders for the symbol are placed on."""

    def idle_sessions(self, symbol: str) -> int:
        """Sessions in a row without a bar, today included."""

    def without_bar(self, symbols: Sequence[str]) -> set[str]:
        """Those that have no bar today."""

    def last_close(self, symbol: str) -> float:
        """The latest close, today's included; NaN before the first."""


class PanelBars:
    def __init__(self, panel: PanelFeed) -> None:
        self._panel = panel

    def open_session(self) -> dt.date:
        return self._panel.moments[self._panel.row].date()

    def history_before(self, day: dt.date) -> Market | None:
        return self._panel.market if self._panel.moments[0].date() < day else None

    def feed(self, symbol: str) -> SymbolView:
        return self._panel.view(symbol)

    def idle_sessions(self, symbol: str) -> int:
        return self._panel.view(symbol).idle_sessions()

    def without_bar(self, symbols: Sequence[str]) -> set[str]:
        panel = self._panel
        close, columns = panel.tables[0][panel.row].item, panel.columns
        return {symbol for symbol in symbols if math.isnan(close(columns[symbol]))}

    def last_close(self, symbol: str) -> float:
        return self.feed(symbol).close[0]


class FeedBars:
    """Copies each bar as it arrives: a preloaded feed's buffer also holds the future."""

    def __init__(
        self, feeds: Sequence[Any], assemble: Callable[[pd.DataFrame], Market], months: int
    ) -> None:
        names = [feed._name for feed in feeds]
        if "" in names or len(set(names)) < len(names):
            raise DataError("Give each feed its own symbol: cerebro.adddata(feed, name=symbol).")
        self._feeds = dict(zip(names, feeds, strict=True))
        self._assemble = assemble
        self._months = months
        self._days: list[dt.date] = []
        self._closes: list[dict[str, float]] = []
        self._latest: dict[str, tuple[int, float]] = {}
        self._lengths = dict.fromkeys(names, 0)

    def open_session(self) -> dt.date:
        arrived = {n: feed for n, feed in self._feeds.items() if len(feed) > self._lengths[n]}
        name, first = next(iter(arrived.items()))
        today: dt.date = first.datetime.date(0)
        if self._days and today <= self._days[-1]:
            raise DataError(
                f"{name} has a bar for {today} after one for {self._days[-1]}. Feeds must be "
                "daily, oldest first, without repeats, and stamped with the same time of day."
            )
        closes = {}
        for name, feed in arrived.items():
            self._lengths[name] = len(feed)
            if not feed.close[0] > 0:
                continue
            if not feed.open[0] > 0:
                raise DataError(
                    f"{name} has no open on {today}, and Backtrader would fill at NaN. "
                    "For close-only data, copy the close into the open."
                )
            closes[name] = feed.close[0]
            self._latest[name] = (len(self._days), feed.close[0])
        self._days.append(today)
        self._closes.append(closes)
        return today

    def history_before(self, day: dt.date) -> Market | None:
        if self._days[0] >= day:
            return None
        recent = slice(-31 * (self._months + 3), None)
        index = pd.DatetimeIndex(self._days[recent])
        closes = pd.DataFrame(self._closes[recent], index, list(self._feeds), dtype=float)
        return self._assemble(closes)

    def feed(self, symbol: str) -> Any:
        return self._feeds[symbol]

    def idle_sessions(self, symbol: str) -> int:
        return len(self._days) - 1 - self._latest.get(symbol, (-1, math.nan))[0]

    def without_bar(self, symbols: Sequence[str]) -> set[str]:
        return set(symbols) - self._closes[-1].keys()

    def last_close(self, symbol: str) -> float:
        return self._latest.get(symbol, (-1, math.nan))[1]
