"""What the strategy can see at a session's open, alike for a panel and for ordinary feeds."""

import bisect
import dataclasses
import datetime as dt
import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import DataError
from sparsefolio.feeds.frames import market_from_frames, rate_from_frames
from sparsefolio.feeds.panel import PanelFeed, SymbolView
from sparsefolio.feeds.rates import Rate, rate_per_session
from sparsefolio.feeds.stock_data import read_stock_data
from sparsefolio.market.market import Market
from sparsefolio.selectors.window import BARS
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.resolve import validated

# Before a window: the close that it starts from, and the days that sessions are judged by.
_LEAD = dt.timedelta(days=45)


class BarSource(Protocol):
    def open_session(self) -> dt.date:
        """Take in the bars that have just arrived, and give their date."""

    def history_before(self, day: dt.date) -> Market | None:
        """A Market with the latest sessions before `day`; None if there are none."""

    def risk_free(self) -> float:
        """The riskless return over today's session."""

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

    def risk_free(self) -> float:
        return float(self._panel.market.risk_free.iloc[self._panel.row])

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
        self, feeds: Sequence[Any], options: Mapping[str, Any], rules: WindowRules
    ) -> None:
        """`options` are arguments of `market_from_frames`."""
        names = [feed._name for feed in feeds]
        if "" in names or len(set(names)) < len(names):
            raise DataError("Give each feed its own symbol: cerebro.adddata(feed, name=symbol).")
        self._feeds = dict(zip(names, feeds, strict=True))
        self._options = dict(options)
        lag = validated(DataSettings, {"data_lag": self._options.pop("data_lag", 0)})
        self.data = read_stock_data(self._options.pop("data", ()), lag)
        self._rate = rate_from_frames(options.get("risk_free"), options.get("factors"))
        self._rules = rules
        self._days: list[dt.date] = []
        self._bars: list[dict[str, tuple[float, ...]]] = []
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
        bars = {}
        for name, feed in arrived.items():
            self._lengths[name] = len(feed)
            if not feed.close[0] > 0:
                continue
            if not feed.open[0] > 0:
                raise DataError(
                    f"{name} has no open on {today}, and Backtrader would fill at NaN. "
                    "For close-only data, copy the close into the open."
                )
            bars[name] = tuple(getattr(feed, line)[0] for line in BARS)
            self._latest[name] = (len(self._days), feed.close[0])
        self._days.append(today)
        self._bars.append(bars)
        return today

    def history_before(self, day: dt.date) -> Market | None:
        if self._days[0] >= day:
            return None
        first = bisect.bisect(self._days, self._rules.history_start(day) - _LEAD)
        market = self._market(slice(max(first - 1, 0), None))
        return dataclasses.replace(market, data=self.data.fields)

    def whole_history(self) -> Market:
        return self._market(slice(None))

    def risk_free(self) -> float:
        days = np.array(self._days[-2:], dtype="datetime64[D]")
        if isinstance(self._rate, Rate) and self._rate.values.index[0].date() > self._days[-1]:
            return 0.0
        return float(rate_per_session(self._rate, days)[0][-1])

    def feed(self, symbol: str) -> Any:
        return self._feeds[symbol]

    def idle_sessions(self, symbol: str) -> int:
        return len(self._days) - 1 - self._latest.get(symbol, (-1, math.nan))[0]

    def without_bar(self, symbols: Sequence[str]) -> set[str]:
        return set(symbols) - self._bars[-1].keys()

    def last_close(self, symbol: str) -> float:
        return self._latest.get(symbol, (-1, math.nan))[1]

    def _market(self, rows: slice) -> Market:
        missing = (math.nan,) * len(BARS)
        values = np.array(
            [[bars.get(n, missing) for n in self._feeds] for bars in self._bars[rows]]
        )
        tables: dict[str, Any] = {
            line: pd.DataFrame(values[..., at], pd.DatetimeIndex(self._days[rows]), [*self._feeds])
            for at, line in enumerate(BARS)
            if line == "close" or (values[..., at] > 0).any()
        }
        return market_from_frames(tables.pop("close"), **tables, **self._options)
