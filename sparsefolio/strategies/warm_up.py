"""When a strategy's indicators are ready, in a universe whose stocks list on different days."""

import datetime as dt
from typing import Any

import backtrader as bt

from sparsefolio.strategies.feed_bars import FeedBars
from sparsefolio.strategies.feed_days import FeedDays
from sparsefolio.strategies.lines import clock_of, indicators_of

# The most calendar days that pass before a feed of this time frame has its first bar.
_DAYS_PER_BAR = {bt.TimeFrame.Weeks: 8, bt.TimeFrame.Months: 35, bt.TimeFrame.Years: 370}


class WarmUp:
    """Waits for the indicators on the feeds that begin on the run's first day.

    Backtrader waits for every feed, so that one late listing would hold up the whole run.

    Attributes:
        status: As Backtrader counts it: positive during the warm-up, 0 on the bar that ends it,
            and negative afterwards.
    """

    def __init__(self, strategy: bt.Strategy, bars: FeedBars, delist_after: int) -> None:
        self.status = 1
        self._feeds = list(strategy.datas)
        self._bars = bars
        self._delist_after = delist_after
        self._feed_days = {id(feed): FeedDays(feed) for feed in self._feeds}
        self._first_days: dict[int, dt.date] = {}
        # Feeds are keyed by their id, because `==` compares their prices.
        self._periods: dict[int, int] = {}
        for indicator in indicators_of(strategy):
            clock = clock_of(indicator)
            for feed in self._feeds if clock is strategy else [clock]:
                self._periods[id(feed)] = max(self._periods.get(id(feed), 0), indicator._minperiod)

    def advance(self) -> None:
        """Bring `status` up to date. Call it once for each of the strategy's bars."""
        if self.status <= 0:
            self.status = -1
        elif not self.awaited():
            self.status = 0

    def awaited(self) -> list[Any]:
        """The earliest feeds that still have too few bars for their indicators."""
        self._note_first_days()
        return [
            feed
            for feed in self._feeds
            if len(feed) < self._periods.get(id(feed), 0)
            and self._is_early(feed)
            and not self._is_delisted(feed)
        ]

    def _note_first_days(self) -> None:
        for feed in self._feeds:
            # A bar that is loaded but not yet due counts, as feeds may stamp a day differently.
            if id(feed) not in self._first_days and feed.buflen():
                first_stamp = feed.datetime.getzeroval(0)
                self._first_days[id(feed)] = self._feed_days[id(feed)].day_of(first_stamp)

    def _is_early(self, feed: Any) -> bool:
        feed = self._daily_source(feed)
        run_start = min(self._first_days.values())
        bar_length = dt.timedelta(days=_DAYS_PER_BAR.get(feed._timeframe, 0) * feed._compression)
        first_day = self._first_days.get(id(feed))
        if first_day is None:
            # A weekly or monthly feed may yet finish a bar that began with the run.
            return bool(bar_length) and self._today() <= run_start + bar_length
        return first_day <= run_start + bar_length

    def _is_delisted(self, feed: Any) -> bool:
        """Whether the feed's stock has stopped trading, so that its indicators would never end."""
        symbol = self._daily_source(feed)._name
        return (
            self._bars.has_feed(symbol) and self._bars.idle_sessions(symbol) >= self._delist_after
        )

    def _daily_source(self, feed: Any) -> Any:
        """The feed from which this one is resampled, or the daily one of its name, or itself."""
        if feed._clone:
            return feed.p.dataname
        return self._bars.feeds.get(feed._name, feed)

    def _today(self) -> dt.date:
        started = (feed for feed in self._feeds if len(feed))
        days = (self._feed_days[id(feed)].day_of(feed.datetime[0]) for feed in started)
        return max(days, default=dt.date.min)
