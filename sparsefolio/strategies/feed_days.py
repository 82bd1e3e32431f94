"""The day to which a Backtrader bar belongs at its own exchange."""

import datetime as dt
from typing import Any

import backtrader as bt
import pandas as pd

_SUNDAY = 6
# From this hour in UTC, it is already the next day at the easternmost exchanges.
_FIRST_AMBIGUOUS_HOUR = 11


def is_daily(feed: Any) -> bool:
    return bool(feed._timeframe == bt.TimeFrame.Days and feed._compression == 1)


class FeedDays:
    """Turns a feed's stamps into days.

    Backtrader keeps times in UTC, where another zone's midnight can be the day before. It also
    stores a plain date as midnight in UTC, whatever the feed's `tz` is.
    """

    def __init__(self, feed: Any) -> None:
        self._name = feed._name
        self._zone, self._stamps_are_zoned = _zone_of(feed)
        if feed._timeframe < bt.TimeFrame.Days:
            # Among intraday bars, midnight in UTC is a time like any other.
            self._stamps_are_zoned = True

    def day_of(self, stamp: float) -> dt.date:
        moment = _moment_of(stamp)
        if self._zone is not None and (self._stamps_are_zoned or not _is_plain_date(moment)):
            return moment.replace(tzinfo=dt.UTC).astimezone(self._zone).date()
        return moment.date()

    def doubt_about(self, stamp: float) -> str | None:
        """A message if the stamp of a daily bar shows that the feed's zone must be given."""
        # Day 1 of Backtrader's numbers was a Monday.
        if self._zone is not None or (int(stamp) - 1) % 7 != _SUNDAY:
            return None
        moment = _moment_of(stamp)
        if _is_plain_date(moment) or moment.hour < _FIRST_AMBIGUOUS_HOUR:
            return None
        return (
            f"{self._name} has a bar on Sunday {moment:%Y-%m-%d at %H:%M} UTC, which may be Monday "
            "at its exchange. Give the feed its time zone, as in tz='Asia/Kolkata'."
        )


def _moment_of(stamp: float) -> dt.datetime:
    """The stamp as a time in UTC."""
    moment: dt.datetime = bt.num2date(stamp)
    if stamp < bt.date2num(moment.replace(microsecond=0)):
        # A session's end at 23:59:59.99999 was rounded up into the next day.
        moment -= dt.timedelta(seconds=1)
    return moment


def _is_plain_date(moment: dt.datetime) -> bool:
    return moment.time() == dt.time(0) or moment.time() >= dt.time(23, 59, 59)


def _zone_of(feed: Any) -> tuple[dt.tzinfo | None, bool]:
    """The zone of a feed's days, and whether its stamps are known to have been made in it."""
    frame = feed.p.dataname
    if isinstance(frame, pd.DataFrame):
        for dtype in (frame.index.dtype, *frame.dtypes):
            if isinstance(dtype, pd.DatetimeTZDtype):
                if str(dtype.tz).upper() == "UTC":
                    return feed._tz, False
                return dtype.tz, True
    if feed._tzinput:
        return feed._tzinput, True
    return feed._tz, False
