"""The sessions in a user's own feeds, whenever and however their bars arrive."""

import bisect
import dataclasses
import datetime as dt
import logging
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import backtrader as bt
import numpy as np
import pandas as pd

from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import DataError
from sparsefolio.feeds.assembly.roles import NoMarketError
from sparsefolio.feeds.frames import market_from_frames, rate_from_frames
from sparsefolio.feeds.rates import Rate, rate_per_session
from sparsefolio.feeds.stock_data import read_stock_data
from sparsefolio.market import calendar
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import DEFAULT_FACTORS, find_symbol, listing
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.performance import sessions_per_year
from sparsefolio.selectors.window import BARS
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.resolve import validated
from sparsefolio.strategies.feed_days import FeedDays, is_daily

logger = logging.getLogger(__name__)

# A Market starts this long before its window, which needs an earlier close. Whether its first
# days are sessions also depends on the days before them.
_LEAD = dt.timedelta(days=45)
_RECENT_DAYS = 3
_A_MONTH = 28
_CLOSE = BARS.index("close")


class _Close(NamedTuple):
    day: dt.date
    price: float


_NO_CLOSE = _Close(dt.date.min, math.nan)


class FeedBars:
    """The BarSource of a user's own Cerebro.

    It copies each bar as it arrives, because a preloaded feed's buffer also holds the future. A
    session opens once all its bars are in. With live feeds, the backfill opens none.

    Attributes:
        feeds: The daily feeds, by symbol.
        live: The symbols of those that are live.
        has_gone_live: Whether a session has opened after the backfill.
        with_empty_rows: The symbols whose feeds have had a bar without a close.
        data: The stocks' fields from the parameter `data`.
    """

    def __init__(
        self,
        feeds: Sequence[Any],
        options: Mapping[str, Any],
        rules: WindowRules,
        exchange: str,
        wait: float,
    ) -> None:
        """`options` are arguments of `market_from_frames`; `wait` is for a live feed's late bar."""
        self.feeds = _daily_feeds(feeds)
        self.live = {name for name, feed in self.feeds.items() if is_live_feed(feed)}
        self.has_gone_live = False
        self.with_empty_rows: set[str] = set()
        self._options = dict(options)
        lag = validated(DataSettings, {"data_lag": self._options.pop("data_lag", 0)})
        self.data = read_stock_data(self._options.pop("data", ()), lag)
        self._rate = rate_from_frames(options.get("risk_free"), options.get("factors"))
        self._market_feed = find_symbol(_market_symbol(options.get("factors")), self.feeds)
        self._rules = rules
        self._exchange = exchange
        self._wait = wait

        # The bars so far, by day. `_rows` keeps them as feeds × BARS once a Market has used them.
        self._bars: dict[dt.date, dict[str, tuple[float, ...]]] = {}
        self._rows: dict[dt.date, Floats] = {}
        self._days: list[dt.date] = []
        # Those of the days up to `_judged_until` on which the market was open.
        self._sessions: list[dt.date] = []
        self._judged_until = dt.date.min

        # How far each feed has come.
        self._feed_days = {name: FeedDays(feed) for name, feed in self.feeds.items()}
        self._lengths = dict.fromkeys(self.feeds, 0)
        self._reached = dict.fromkeys(self.feeds, dt.date.min)
        self._last_closes: dict[str, _Close] = {}

        # The live feeds that have sent a bar since the newest live day began, and the day before.
        self._heard = set(self.live)
        self._heard_before = set(self.live)
        self._backfill_end = dt.date.min
        self._last_arrival = time.monotonic()

    def open_session(self) -> dt.date | None:
        for name, feed in self.feeds.items():
            if len(feed) > self._lengths[name]:
                self._lengths[name] = len(feed)
                self._take_bar(name, feed)
        if not self._days:
            return None
        day = self._days[-1]
        if day <= self._judged_until or not self._is_complete(day):
            return None
        skipped = self._days[bisect.bisect(self._days, self._judged_until) : -1]
        self._sessions += filter(self._is_session, skipped)
        self._judged_until = day
        if not self._is_session(day):
            return None
        self._sessions.append(day)
        self.has_gone_live = bool(self.live)
        return day

    def history_before(self, day: dt.date) -> Market | None:
        if self._days[0] >= day:
            return None
        first = bisect.bisect(self._days, self._rules.history_start(day) - _LEAD)
        market = self._market(self._days[max(first - 1, 0) :])
        return dataclasses.replace(market, data=self.data.fields)

    def whole_history(self, overrides: Mapping[str, Any] | None = None) -> Market:
        """All bars so far. `overrides` replace the strategy's arguments of `market_from_frames`."""
        return self._market(self._days, overrides)

    def risk_free(self) -> float:
        days = np.array(self._sessions[-_A_MONTH:], dtype="datetime64[D]")
        if isinstance(self._rate, Rate) and self._rate.values.index[0].date() > self._sessions[-1]:
            return 0.0
        return float(rate_per_session(self._rate, days)[0][-1])

    def sessions_per_year(self) -> int:
        return sessions_per_year(np.array(self._sessions[-_A_MONTH:], dtype="datetime64[D]"))

    def session_before(self, day: dt.date, sessions: int) -> dt.date | None:
        index = bisect.bisect_left(self._sessions, day) - sessions
        return self._sessions[index] if index >= 0 else None

    def feed(self, symbol: str) -> Any:
        return self.feeds[symbol]

    def has_feed(self, symbol: str) -> bool:
        return symbol in self.feeds

    def idle_sessions(self, symbol: str) -> int:
        last_day = self._last_closes.get(symbol, _NO_CLOSE).day
        return len(self._sessions) - bisect.bisect(self._sessions, last_day)

    def may_have_lost_bars(self) -> bool:
        return True

    def without_bar(self, symbols: Sequence[str]) -> set[str]:
        return {symbol for symbol in symbols if self.idle_sessions(symbol)}

    def last_close(self, symbol: str) -> float:
        return self._last_closes.get(symbol, _NO_CLOSE).price

    def closes_on(self, day: dt.date, symbols: Iterable[str]) -> dict[str, float]:
        days = self._days[: bisect.bisect(self._days, day)]

        def close(symbol: str) -> float:
            bars = (self._bars[earlier].get(symbol) for earlier in reversed(days))
            return next((bar[_CLOSE] for bar in bars if bar), math.nan)

        return {symbol: close(symbol) for symbol in symbols}

    def _take_bar(self, name: str, feed: Any) -> None:
        day = self._day_of(name, feed.datetime[0])
        # A live feed may send its backfill's last day again, but not another time of that day.
        is_repeat = name in self.live and len(feed) > 1 and feed.datetime[0] == feed.datetime[-1]
        if day <= self._reached[name] and not is_repeat:
            raise DataError(
                f"{name} has a bar for {day} after one for {self._reached[name]}. Feeds must be "
                "daily, oldest first and without repeats. For intraday bars, use resampledata."
            )
        self._reached[name] = day
        self._last_arrival = time.monotonic()
        if name in self.live:
            self._note_live_bar(name, feed, day)
        if day not in self._bars:
            bisect.insort(self._days, day)
        bars = self._bars.setdefault(day, {})
        self._rows.pop(day, None)
        if not feed.close[0] > 0:
            self.with_empty_rows.add(name)
            return
        if not feed.open[0] > 0:
            raise DataError(
                f"{name} has no open on {day}, and Backtrader would fill at NaN. "
                "For close-only data, copy the close into the open."
            )
        bars[name] = tuple(getattr(feed, line)[0] for line in BARS)
        self._last_closes[name] = _Close(day, feed.close[0])

    def _day_of(self, name: str, stamp: float) -> dt.date:
        feed_days = self._feed_days[name]
        if doubt := feed_days.doubt_about(stamp):
            raise DataError(doubt)
        return feed_days.day_of(stamp)

    def _note_live_bar(self, name: str, feed: Any, day: dt.date) -> None:
        """Note whether the bar is part of the backfill, and that its feed has been heard from."""
        status = feed._laststatus
        # A feed that announces nothing is live once its bars have reached the present.
        is_live = status == feed.LIVE or (
            status == feed.CONNECTED
            and day >= calendar.last_settled_session(calendar.now(), self._exchange)
        )
        if not is_live:
            self._backfill_end = max(self._backfill_end, day)
        elif not self._days or day > self._days[-1]:
            self._heard_before = self._heard
            self._heard = set()
        self._heard.add(name)

    def _is_complete(self, day: dt.date) -> bool:
        """Whether all the day's bars are in, or the few missing ones have been waited for."""
        lacking = [name for name, reached in self._reached.items() if reached < day]
        for name in lacking:
            self._refuse_lost_bar(name)
            # Only the time of the next bar is read, as feeds may stamp a day differently.
            coming = self.feeds[name].advance_peek()
            if math.isfinite(coming) and self._day_of(name, coming) <= day:
                return False
        if not self.live:
            return True
        awaited = self._heard_before | self._heard
        late = awaited.intersection(lacking)
        if day <= self._backfill_end or self.live.issubset(lacking):
            return False
        has_waited = time.monotonic() - self._last_arrival >= self._wait
        return not late or (has_waited and 2 * len(late) < len(awaited))

    def _refuse_lost_bar(self, name: str) -> None:
        """Under `exactbars`, Backtrader cannot hold back a bar that is not yet due."""
        stamps = self.feeds[name].lines.datetime
        if stamps.mode != stamps.QBuffer or not stamps.array:
            return
        if self._day_of(name, stamps.array[-1]) > self._reached[name]:
            raise DataError(
                f"{name} lacks a bar that other feeds have, and with exactbars Backtrader would "
                "then show its later prices too early. Leave exactbars out."
            )

    def _is_session(self, day: dt.date) -> bool:
        """Whether the market index or most of the recent feeds have a bar, as in a Market."""
        bars = self._bars[day]
        index = bisect.bisect_left(self._days, day)
        recent = self._days[max(index - _RECENT_DAYS, 0) : index]
        most = max((len(self._bars[before]) for before in recent), default=0)
        return self._market_feed in bars or 2 * len(bars) > most

    def _market(self, days: list[dt.date], overrides: Mapping[str, Any] | None = None) -> Market:
        missing = (math.nan,) * len(BARS)
        for day in set(days) - self._rows.keys():
            self._rows[day] = np.array([self._bars[day].get(name, missing) for name in self.feeds])
        values = np.array([self._rows[day] for day in days])
        tables: dict[str, Any] = {
            line: pd.DataFrame(values[..., index], pd.DatetimeIndex(days), [*self.feeds])
            for index, line in enumerate(BARS)
            if line == "close" or (values[..., index] > 0).any()
        }
        options = {**self._options, **(overrides or {})}
        try:
            return market_from_frames(tables.pop("close"), **tables, **options)
        except NoMarketError:
            raise NoMarketError(
                f"The feeds have no market index {DEFAULT_FACTORS[0]}: they are "
                f"{listing(list(self.feeds))}. Add a feed for an index or an index fund if there "
                "is none, and name it in the strategy's parameter factors, as in factors=['SPY']."
            ) from None


def is_live_feed(feed: Any) -> bool:
    """Joined feeds call themselves live only to turn preloading off, so their parts are asked."""
    if isinstance(feed, bt.feeds.Chainer):
        return any(is_live_feed(part) for part in feed._args)
    if isinstance(feed, bt.feeds.RollOver):
        return any(is_live_feed(part) for part in feed._rolls)
    return bool(feed.islive())


def _daily_feeds(feeds: Sequence[Any]) -> dict[str, Any]:
    """The daily feeds by symbol. Those of other time frames are left to the user's indicators."""
    for feed in feeds:
        if feed.replaying:
            raise DataError(
                f"{feed._name or 'A feed'} comes from replaydata, which shows a bar before it is "
                "finished. Use adddata, or resampledata."
            )
    daily = [feed for feed in feeds if is_daily(feed)]
    names = [feed._name for feed in daily]
    if not daily:
        raise DataError("No feed is daily. Use resampledata with timeframe=bt.TimeFrame.Days.")
    if "" in names or len(set(names)) < len(names):
        raise DataError("Give each feed its own symbol: cerebro.adddata(feed, name=symbol).")
    if others := sorted({feed._name for feed in feeds} - {"", *names}):
        logger.warning("These feeds are not daily, and are left alone: %s.", listing(others))
    return dict(zip(names, daily, strict=True))


def _market_symbol(factors: object) -> str:
    """The first of the factors, if they are given by name, or else the default market index."""
    if isinstance(factors, str):
        factors = factors.split(",")
    if isinstance(factors, list | tuple) and factors:
        return str(factors[0])
    return DEFAULT_FACTORS[0]
