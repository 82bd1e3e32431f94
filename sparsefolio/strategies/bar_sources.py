"""What the strategy can see at a session's open, alike for a panel and for ordinary feeds."""

import bisect
import datetime as dt
import math
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from sparsefolio.feeds.panel import PanelFeed, SymbolView
from sparsefolio.market.market import Market


class BarSource(Protocol):
    """The bars up to the current session, which the methods call today."""

    def open_session(self) -> dt.date | None:
        """Take in the bars that have just arrived, and give their date if they open a session."""

    def history_before(self, day: dt.date) -> Market | None:
        """A Market with the latest sessions before `day`; None if there are none."""

    def risk_free(self) -> float:
        """The riskless return over today's session."""

    def sessions_per_year(self) -> int:
        """The number of sessions in a year, by which yearly fees are divided."""

    def session_before(self, day: dt.date, sessions: int) -> dt.date | None:
        """The day so many sessions before `day`; None if the data begins later."""

    def feed(self, symbol: str) -> Any:
        """The feed on which orders for the symbol are placed."""

    def has_feed(self, symbol: str) -> bool:
        """Whether the rebalance trades the symbol at all."""

    def idle_sessions(self, symbol: str) -> int:
        """Sessions in a row without a bar, today included."""

    def may_have_lost_bars(self) -> bool:
        """False if every symbol that had a bar in the session before surely has one today."""

    def without_bar(self, symbols: Sequence[str]) -> set[str]:
        """Those of the symbols that have no bar today."""

    def last_close(self, symbol: str) -> float:
        """The latest close, today's included; NaN before the first."""

    def closes_on(self, day: dt.date, symbols: Iterable[str]) -> dict[str, float]:
        """The latest closes up to an earlier day; NaN before a symbol's first."""


class PanelBars:
    """The BarSource of backtests and paper accounts, whose bars are all in one Market."""

    def __init__(self, panel: PanelFeed) -> None:
        self._panel = panel
        missing = np.isnan(panel.closes)
        # For each session, whether a symbol lacks a bar that had one in the session before.
        self._has_lost_bars = [True, *(missing[1:] & ~missing[:-1]).any(axis=1).tolist()]
        # Nothing is known of what a resumed account saw before its first session here.
        self._has_lost_bars[panel.first] = True

    def open_session(self) -> dt.date:
        return self._panel.moments[self._panel.row].date()

    def history_before(self, day: dt.date) -> Market | None:
        return self._panel.market if self._panel.moments[0].date() < day else None

    def risk_free(self) -> float:
        return float(self._panel.market.risk_free.iloc[self._panel.row])

    def sessions_per_year(self) -> int:
        return self._panel.market.sessions_per_year

    def session_before(self, day: dt.date, sessions: int) -> dt.date | None:
        row = self._panel.row - sessions
        return self._panel.moments[row].date() if row >= 0 else None

    def feed(self, symbol: str) -> SymbolView:
        return self._panel.view(symbol)

    def has_feed(self, symbol: str) -> bool:
        return symbol in self._panel.columns

    def idle_sessions(self, symbol: str) -> int:
        return self._panel.view(symbol).idle_sessions()

    def may_have_lost_bars(self) -> bool:
        return bool(self._has_lost_bars[self._panel.row])

    def without_bar(self, symbols: Sequence[str]) -> set[str]:
        panel = self._panel
        closes = panel.closes[panel.row]
        return {symbol for symbol in symbols if math.isnan(closes.item(panel.columns[symbol]))}

    def last_close(self, symbol: str) -> float:
        return self._panel.view(symbol).close[0]

    def closes_on(self, day: dt.date, symbols: Iterable[str]) -> dict[str, float]:
        panel = self._panel
        row = bisect.bisect(panel.moments, day, key=dt.datetime.date) - 1
        ago = row - panel.row
        return {symbol: panel.view(symbol).close[ago] for symbol in symbols}
