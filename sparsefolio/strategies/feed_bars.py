"""The sessions in a user's own feeds, whenever and however their bars arrive."""

import bisect
import dataclasses
import datetime as dt
import logging
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import backtrader as bt
import numpy as np
import pandas as pd

from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import DataError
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

logger = logging.getLogger(__name__)

# Before a window: the close that it starts from, and the days that sessions are judged by.
_LEAD = dt.timedelta(days=45)
_RECENT_DAYS = 3
_A_MONTH = 28
_SUNDAY = 6


class FeedBars:
    """Copies each bar as it arrives: a preloaded feed's buffer also holds the future.

    A session opens once all its bars are in. With live feeds, the backfill opens none.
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
        self._options = dict(options)
        lag = validated(DataSettings, {"data_lag": self._options.pop("data_lag", 0)})
        self.data = read_stock_data(self._options.pop("data", ()), lag)
        self._rate = rate_from_frames(options.get("risk_free"), options.get("factors"))
        self._rules, self._exchange, self._wait = rules, exchange, wait
        named = options.get("factors")
        named = named.split(",") if isinstance(named, str) else named
        market = named[0] if isinstance(named, list | tuple) and named else DEFAULT_FACTORS[0]
        self._market_feed = find_symbol(market, self.feeds)
        self._zones = {name: _zone_of(feed) for name, feed in self.feeds.items()}
        self.live = {name for name, feed in self.feeds.items() if feed.islive()}
        self.has_gone_live = False
        self._bars: dict[dt.date, dict[str, tuple[float, ...]]] = {}
        self._days: list[dt.date] = []
        self._rows: dict[dt.date, Floats] = {}
        self._sessions: list[dt.date] = []
        self._judged = dt.date.min
        self._backfill_end = dt.date.min
        self._latest: dict[str, tuple[dt.date, float]] = {}
        self._reached = dict.fromkeys(self.feeds, dt.date.min)
        self._lengths = dict.fromkeys(self.feeds, 0)
        # The live feeds that have sent a bar since the newest live day began, and the day before.
        self._heard, self._awaited = set(self.live), set(self.live)
        self._last_arrival = time.monotonic()

    def open_session(self) -> dt.date | None:
        for name, feed in self.feeds.items():
            if len(feed) > self._lengths[name]:
                self._lengths[name] = len(feed)
                self._take(name, feed)
        if not self._days or (day := self._days[-1]) <= self._judged or not self._is_whole(day):
            return None
        skipped = self._days[bisect.bisect(self._days, self._judged) : -1]
        self._sessions += filter(self._is_session, skipped)
        self._judged = day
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
        """`overrides` are arguments of `market_from_frames` to use in place of the strategy's."""
        return self._market(self._days, overrides)

    def risk_free(self) -> float:
        days = np.array(self._sessions[-_A_MONTH:], dtype="datetime64[D]")
        if isinstance(self._rate, Rate) and self._rate.values.index[0].date() > self._sessions[-1]:
            return 0.0
        return float(rate_per_session(self._rate, days)[0][-1])

    def sessions_per_year(self) -> int:
        return sessions_per_year(np.array(self._sessions[-_A_MONTH:], dtype="datetime64[D]"))

    def session_before(self, day: dt.date, sessions: int) -> dt.date | None:
        at = bisect.bisect_left(self._sessions, day) - sessions
        return self._sessions[at] if at >= 0 else None

    def feed(self, symbol: str) -> Any:
        return self.feeds[symbol]

    def has_feed(self, symbol: str) -> bool:
        return symbol in self.feeds

    def idle_sessions(self, symbol: str) -> int:
        last = self._latest.get(symbol, (dt.date.min, math.nan))[0]
        return len(self._sessions) - bisect.bisect(self._sessions, last)

    def may_have_lost_bars(self) -> bool:
        return True

    def without_bar(self, symbols: Sequence[str]) -> set[str]:
        return {symbol for symbol in symbols if self.idle_sessions(symbol)}

    def last_close(self, symbol: str) -> float:
        return self._latest.get(symbol, (dt.date.min, math.nan))[1]

    def closes_on(self, day: dt.date, symbols: Iterable[str]) -> dict[str, float]:
        days, at = self._days[: bisect.bisect(self._days, day)], BARS.index("close")

        def close(symbol: str) -> float:
            bars = (self._bars[earlier].get(symbol) for earlier in reversed(days))
            return next((bar[at] for bar in bars if bar), math.nan)

        return {symbol: close(symbol) for symbol in symbols}

    def _take(self, name: str, feed: Any) -> None:
        day = self._day_of(name, feed.datetime[0])
        # A live feed may send its backfill's last day again, but not another time of that day.
        is_repeat = name in self.live and len(feed) > 1 and feed.datetime[0] == feed.datetime[-1]
        if day <= self._reached[name] and not is_repeat:
            raise DataError(
                f"{name} has a bar for {day} after one for {self._reached[name]}. Feeds must be "
                "daily, oldest first and without repeats. For intraday bars, use resampledata."
            )
        self._reached[name], self._last_arrival = day, time.monotonic()
        if name in self.live:
            self._note_live_bar(name, feed, day)
        if day not in self._bars:
            bisect.insort(self._days, day)
        bars = self._bars.setdefault(day, {})
        self._rows.pop(day, None)
        if not feed.close[0] > 0:
            return
        if not feed.open[0] > 0:
            raise DataError(
                f"{name} has no open on {day}, and Backtrader would fill at NaN. "
                "For close-only data, copy the close into the open."
            )
        bars[name] = tuple(getattr(feed, line)[0] for line in BARS)
        self._latest[name] = (day, feed.close[0])

    def _note_live_bar(self, name: str, feed: Any, day: dt.date) -> None:
        """A feed that announces nothing is live once its bars have reached the present."""
        status = feed._laststatus
        is_live = status == feed.LIVE or (
            status == feed.CONNECTED
            and day >= calendar.last_settled_session(calendar.now(), self._exchange)
        )
        if not is_live:
            self._backfill_end = max(self._backfill_end, day)
        elif not self._days or day > self._days[-1]:
            self._awaited, self._heard = self._heard, set()
        self._heard.add(name)

    def _is_whole(self, day: dt.date) -> bool:
        lacking = [name for name, reached in self._reached.items() if reached < day]
        for name in lacking:
            # Only the time of the next bar is read, as feeds may stamp a day differently.
            coming = self.feeds[name].advance_peek()
            if math.isfinite(coming) and self._day_of(name, coming) <= day:
                return False
        if not self.live:
            return True
        awaited = self._awaited | self._heard
        late = awaited.intersection(lacking)
        if day <= self._backfill_end or self.live.issubset(lacking):
            return False
        has_waited = time.monotonic() - self._last_arrival >= self._wait
        return not late or (has_waited and 2 * len(late) < len(awaited))

    def _is_session(self, day: dt.date) -> bool:
        """As for a Market: without the market's bar, most of the recent feeds must have one."""
        at, bars = bisect.bisect_left(self._days, day), self._bars[day]
        recent = self._days[max(at - _RECENT_DAYS, 0) : at]
        most = max((len(self._bars[before]) for before in recent), default=0)
        return self._market_feed in bars or 2 * len(bars) > most

    def _day_of(self, name: str, stamp: float) -> dt.date:
        """Backtrader keeps times in UTC, where another zone's midnight can be the day before."""
        zone, is_certain = self._zones[name]
        moment: dt.datetime = bt.num2date(stamp)
        if stamp < bt.date2num(moment.replace(microsecond=0)):
            # A session's end at 23:59:59.99999 was rounded up into the next day.
            moment -= dt.timedelta(seconds=1)
        is_plain_date = moment.time() == dt.time(0) or moment.time() >= dt.time(23, 59, 59)
        if zone is not None and (is_certain or not is_plain_date):
            return moment.replace(tzinfo=dt.UTC).astimezone(zone).date()
        if moment.weekday() == _SUNDAY and not is_plain_date and moment.hour >= 11:
            raise DataError(
                f"{name} has a bar on Sunday {moment:%Y-%m-%d at %H:%M} UTC, which may be Monday "
                "at its exchange. Give the feed its time zone, as in tz='Asia/Kolkata'."
            )
        return moment.date()

    def _market(self, days: list[dt.date], overrides: Mapping[str, Any] | None = None) -> Market:
        missing = (math.nan,) * len(BARS)
        for day in set(days) - self._rows.keys():
            self._rows[day] = np.array([self._bars[day].get(name, missing) for name in self.feeds])
        values = np.array([self._rows[day] for day in days])
        tables: dict[str, Any] = {
            line: pd.DataFrame(values[..., at], pd.DatetimeIndex(days), [*self.feeds])
            for at, line in enumerate(BARS)
            if line == "close" or (values[..., at] > 0).any()
        }
        options = {**self._options, **(overrides or {})}
        return market_from_frames(tables.pop("close"), **tables, **options)


def _daily_feeds(feeds: Sequence[Any]) -> dict[str, Any]:
    """Feeds of other time frames are the user's own business, such as for an indicator."""
    for feed in feeds:
        if feed.replaying:
            raise DataError(
                f"{feed._name or 'A feed'} comes from replaydata, which shows a bar before it is "
                "finished. Use adddata, or resampledata."
            )
    daily = [f for f in feeds if (f._timeframe, f._compression) == (bt.TimeFrame.Days, 1)]
    names = [feed._name for feed in daily]
    if not daily:
        raise DataError("No feed is daily. Use resampledata with timeframe=bt.TimeFrame.Days.")
    if "" in names or len(set(names)) < len(names):
        raise DataError("Give each feed its own symbol: cerebro.adddata(feed, name=symbol).")
    if others := sorted({feed._name for feed in feeds} - {"", *names}):
        logger.warning("These feeds are not daily, and are left alone: %s.", listing(others))
    return dict(zip(names, daily, strict=True))


def _zone_of(feed: Any) -> tuple[dt.tzinfo | None, bool]:
    """The zone of a feed's days, and whether its stamps are known to have been made in it."""
    frame = feed.p.dataname
    if isinstance(frame, pd.DataFrame):
        for kind in (frame.index.dtype, *frame.dtypes):
            if isinstance(kind, pd.DatetimeTZDtype):
                return (feed._tz, False) if str(kind.tz).upper() == "UTC" else (kind.tz, True)
    return (feed._tzinput, True) if feed._tzinput else (feed._tz, False)
