"""Bars, latest prices and corporate actions from Alpaca."""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal
from zoneinfo import ZoneInfo

import pandas as pd

from sparsefolio.brokers.alpaca.connection import Connection, RefusedError
from sparsefolio.brokers.alpaca.corporate_actions import read_actions
from sparsefolio.brokers.interface import CorporateAction
from sparsefolio.errors import NeedsAttentionError
from sparsefolio.market.symbols import symbol_key

NEW_YORK = ZoneInfo("America/New_York")
_SYMBOLS_PER_REQUEST = 200
_COLUMNS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
# Records are filed under the day on which they are paid, which can be long after the ex-date.
_PAYMENT_DELAY = dt.timedelta(days=60)


def alpaca_symbol(symbol: str) -> str:
    return symbol_key(symbol).replace("-", ".")


def day_of(timestamp: str) -> dt.date:
    return dt.datetime.fromisoformat(timestamp).astimezone(NEW_YORK).date()


@dataclass(frozen=True)
class MarketData:
    """Results are keyed by the caller's spelling; a symbol without data is absent."""

    connection: Connection
    feed: str

    def bars(
        self,
        symbols: Iterable[str],
        first: dt.date,
        last: dt.date,
        adjustment: Literal["all", "raw"],
    ) -> dict[str, pd.DataFrame]:
        from alpaca.data.enums import Adjustment, DataFeed
        from alpaca.data.requests import StockBarsRequest
        from alpaca.data.timeframe import TimeFrame

        def fetch(batch: list[str]) -> Any:
            # A bar is stamped at New York's midnight. An end just after that takes in the last
            # day, and keeps clear of the recent minutes that free plans may not see.
            request = StockBarsRequest(
                symbol_or_symbols=batch,
                timeframe=TimeFrame.Day,
                start=dt.datetime.combine(first, dt.time(0), NEW_YORK),
                end=dt.datetime.combine(last, dt.time(1), NEW_YORK),
                adjustment=Adjustment(adjustment),
                feed=DataFeed(self.feed),
            )
            return self.connection.stocks.get_stock_bars(request)

        rows_by_symbol = self._by_symbol(symbols, fetch)
        return {symbol: _bar_table(rows) for symbol, rows in rows_by_symbol.items() if rows}

    def prices_on(self, symbols: Iterable[str], today: dt.date) -> dict[str, float]:
        """The prices of today's latest trades on IEX, whose feed every Alpaca plan includes."""
        from alpaca.data.enums import DataFeed
        from alpaca.data.requests import StockLatestTradeRequest

        def fetch(batch: list[str]) -> Any:
            request = StockLatestTradeRequest(symbol_or_symbols=batch, feed=DataFeed.IEX)
            return self.connection.stocks.get_stock_latest_trade(request)

        trades = self._by_symbol(symbols, fetch)
        return {
            symbol: float(trade["p"])
            for symbol, trade in trades.items()
            if day_of(trade["t"]) == today
        }

    def corporate_actions(
        self, symbols: Iterable[str], first: dt.date, last: dt.date
    ) -> list[CorporateAction]:
        from alpaca.data.requests import CorporateActionsRequest

        def fetch(batch: list[str]) -> Any:
            end = last + _PAYMENT_DELAY
            request = CorporateActionsRequest(symbols=batch, start=first, end=end, limit=None)
            return self.connection.actions.get_corporate_actions(request)

        replies = self._in_batches(map(alpaca_symbol, symbols), fetch)
        return [action for reply in replies for action in read_actions(reply)]

    def _by_symbol(
        self, symbols: Iterable[str], fetch: Callable[[list[str]], Any]
    ) -> dict[str, Any]:
        spellings = {alpaca_symbol(symbol): symbol for symbol in symbols}
        replies = self._in_batches(spellings, fetch)
        return {
            spellings[symbol]: rows
            for reply in replies
            for symbol, rows in reply.items()
            if symbol in spellings
        }

    def _in_batches(self, symbols: Iterable[str], fetch: Callable[[list[str]], Any]) -> list[Any]:
        ordered = sorted(symbols)
        return [
            self._without_invalid(ordered[start : start + _SYMBOLS_PER_REQUEST], fetch)
            for start in range(0, len(ordered), _SYMBOLS_PER_REQUEST)
        ]

    def _without_invalid(self, batch: list[str], fetch: Callable[[list[str]], Any]) -> Any:
        """One invalid symbol fails a whole request, so it is dropped and the rest asked again."""
        while batch:
            try:
                return self.connection.read(lambda: fetch(batch))
            except RefusedError as error:
                if "SIP" in error.reason:
                    raise NeedsAttentionError(
                        f"Alpaca says: {error.reason}. Add --alpaca-feed iex, which every plan has."
                    ) from None
                invalid = re.fullmatch(r"invalid symbol: (.+)", error.reason)
                if not invalid or invalid[1] not in batch:
                    raise
                batch.remove(invalid[1])
        return {}


def _bar_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(
        [[row[key] for key in _COLUMNS] for row in rows],
        index=pd.DatetimeIndex([day_of(row["t"]) for row in rows], name="date"),
        columns=list(_COLUMNS.values()),
        dtype=float,
    )
