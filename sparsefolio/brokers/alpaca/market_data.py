"""Bars, latest prices and splits from Alpaca."""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import pandas as pd

from sparsefolio.brokers.alpaca.connection import Connection, RefusedError
from sparsefolio.brokers.alpaca.trading import NEW_YORK, alpaca_symbol
from sparsefolio.errors import NeedsAttentionError

_SYMBOLS_PER_REQUEST = 200
_COLUMNS = {"o": "open", "c": "close", "v": "volume"}


class Split(NamedTuple):
    """From `date`, each old share is `ratio` new ones."""

    symbol: str
    date: dt.date
    ratio: float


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
        adjustment: Literal["all", "split", "raw"],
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

        return {
            symbol: pd.DataFrame(rows, pd.DatetimeIndex([_day(row) for row in rows], name="date"))
            .rename(columns=_COLUMNS)[list(_COLUMNS.values())]
            .astype(float)
            for symbol, rows in self._by_symbol(symbols, fetch).items()
            if rows
        }

    def prices_on(self, symbols: Iterable[str], today: dt.date) -> dict[str, float]:
        """The latest trades, if they are today's. Every plan may see IEX's."""
        from alpaca.data.enums import DataFeed
        from alpaca.data.requests import StockLatestTradeRequest

        def fetch(batch: list[str]) -> Any:
            request = StockLatestTradeRequest(symbol_or_symbols=batch, feed=DataFeed.IEX)
            return self.connection.stocks.get_stock_latest_trade(request)

        trades = self._by_symbol(symbols, fetch)
        return {s: float(t["p"]) for s, t in trades.items() if _day(t) == today and t["p"] > 0}

    def splits(self, symbols: Iterable[str], first: dt.date, last: dt.date) -> list[Split]:
        from alpaca.data.requests import CorporateActionsRequest

        names = {alpaca_symbol(symbol): symbol for symbol in symbols}
        if not names:
            return []
        request = CorporateActionsRequest(symbols=sorted(names), start=first, end=last, limit=None)
        reply = self.connection.read(lambda: self.connection.actions.get_corporate_actions(request))
        found = [
            Split(
                names[row["symbol"]],
                dt.date.fromisoformat(row["ex_date"]),
                row["new_rate"] / row["old_rate"],
            )
            for row in reply.get("forward_splits", []) + reply.get("reverse_splits", [])
            if row["symbol"] in names
        ]
        return sorted(split for split in found if split.date <= last)

    def _by_symbol(
        self, symbols: Iterable[str], fetch: Callable[[list[str]], Any]
    ) -> dict[str, Any]:
        names = {alpaca_symbol(symbol): symbol for symbol in symbols}
        ordered = sorted(names)
        found: dict[str, Any] = {}
        for start in range(0, len(ordered), _SYMBOLS_PER_REQUEST):
            found |= self._without_invalid(ordered[start : start + _SYMBOLS_PER_REQUEST], fetch)
        return {names[symbol]: rows for symbol, rows in found.items() if symbol in names}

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


def _day(row: dict[str, Any]) -> dt.date:
    return dt.datetime.fromisoformat(row["t"]).astimezone(NEW_YORK).date()
