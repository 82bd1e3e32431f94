"""One Backtrader feed for a whole Market.

Backtrader's cost is per feed per bar. This feed is only the clock; each symbol is a light view
onto the Market's columns, which orders, positions and trades accept in place of a feed.
"""

import datetime as dt
from typing import Any

import backtrader as bt
import numpy as np

from sparsefolio.market.market import Market
from sparsefolio.numerics.arrays import Floats

_UNIX_EPOCH = dt.date(1970, 1, 1).toordinal()


class PanelFeed(bt.feed.DataBase):  # type: ignore[misc]
    """Steps through the sessions of `market` from row `first` to row `last`, inclusive."""

    def __init__(self, market: Market, first: int, last: int) -> None:
        self.market = market
        self.row = self._loaded = first - 1
        self.first = first
        self._last_row = last
        days = self.market.sessions.to_numpy().astype("datetime64[D]").astype(np.int64)
        self.day_numbers: list[float] = (days + float(_UNIX_EPOCH)).tolist()
        self.moments: list[dt.datetime] = list(self.market.sessions.to_pydatetime())
        unknown = np.broadcast_to(np.nan, market.close.shape)
        self.closes = market.close.to_numpy()
        self.opens = market.open.to_numpy()
        self.volumes = unknown if market.volume is None else market.volume.to_numpy()
        self.columns = {symbol: index for index, symbol in enumerate(market.close.columns.tolist())}
        self._views: dict[str, SymbolView] = {}

    def _load(self) -> bool:
        if self._loaded >= self._last_row:
            return False
        self.row = self._loaded = self._loaded + 1
        self.lines.datetime[0] = self.day_numbers[self._loaded]
        return True

    def advance(self, size: int = 1, datamaster: Any = None, ticks: bool = True) -> None:
        # The clock has no prices, so there are no ticks to fill.
        self.lines.advance(size)
        self.row = self.first + len(self.lines.datetime) - 1

    def view(self, symbol: str) -> "SymbolView":
        if (view := self._views.get(symbol)) is None:
            view = self._views[symbol] = SymbolView(self, symbol)
        return view


class LivePanelFeed(PanelFeed):
    """Delivers the sessions that are due one by one, as a broker's feed would, and then ends."""

    def islive(self) -> bool:
        return True

    def haslivedata(self) -> bool:
        return self._loaded < self._last_row

    def _load(self) -> bool:
        self.put_notification(self.DELAYED if self._loaded + 1 < self._last_row else self.LIVE)
        return super()._load()


class _Line:
    """A column, indexed like a Backtrader line: 0 is now, −1 the session before."""

    __slots__ = ("_panel", "_values")

    def __init__(self, panel: PanelFeed, values: Floats) -> None:
        self._panel = panel
        self._values = values

    def __getitem__(self, ago: int) -> float:
        row = self._panel.row + ago
        if ago > 0 or row < 0:
            raise IndexError("a panel line holds neither the future nor days before the data")
        return self._values.item(row)


class _Clock:
    """The datetime line, without Backtrader's costly conversions from day numbers."""

    __slots__ = ("_panel",)

    def __init__(self, panel: PanelFeed) -> None:
        self._panel = panel

    def __getitem__(self, ago: int) -> float:
        return self._panel.day_numbers[self._panel.row + ago]

    def datetime(self, ago: int = 0) -> dt.datetime:
        return self._panel.moments[self._panel.row + ago]

    def date(self, ago: int = 0) -> dt.date:
        return self.datetime(ago).date()


class SymbolView:
    """One symbol of a panel. Without a bar, its close stays at the last one."""

    # Left unset, orders would fill at the clock's ticks.
    tick_open = tick_high = tick_low = tick_close = None
    _compensate = None
    _tz = None

    def __init__(self, panel: PanelFeed, symbol: str) -> None:
        self._panel = panel
        self._name = symbol
        self.p = panel.p
        column = panel.columns[symbol]
        closes = panel.closes[:, column]
        self._has_bar = ~np.isnan(closes)
        if not self._has_bar.all():
            rows_with_bar = np.where(self._has_bar, np.arange(len(closes)), 0)
            self._last_bar = np.maximum.accumulate(rows_with_bar)
            closes = closes[self._last_bar]
        self.datetime = _Clock(panel)
        self.close = _Line(panel, closes)
        self.open = self.high = self.low = _Line(panel, panel.opens[:, column])
        self.volume = _Line(panel, panel.volumes[:, column])

    def __len__(self) -> int:
        return self._panel.row + 1

    def idle_sessions(self) -> int:
        """Sessions in a row without a bar, today included."""
        row = self._panel.row
        return 0 if self._has_bar.item(row) else max(row - int(self._last_bar[row]), 1)

    def date2num(self, moment: dt.datetime) -> float:
        return float(bt.date2num(moment))

    def num2date(self, number: float) -> dt.datetime:
        moment: dt.datetime = bt.num2date(number)
        return moment
