"""The New York Stock Exchange's sessions, with its holidays and half-days."""

from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

import pandas as pd

# Vendors go on revising a day's bar for some minutes after the bell.
_SETTLING_TIME = timedelta(minutes=20)


def now() -> datetime:
    """The one clock that downloads and paper trading go by."""
    return datetime.now(UTC)


def schedule(first: date, last: date) -> pd.DataFrame:
    """The sessions from `first` to `last` as naive days, with their `open` and `close` in UTC."""
    start, end = (pd.Timestamp(day.year, day.month, day.day) for day in (first, last))
    return _whole_years(first.year, max(first.year, last.year)).loc[start:end]


def last_finished_session(moment: datetime) -> pd.Timestamp:
    """The latest session that had closed by `moment`, which must have a time zone."""
    sessions = _whole_years(moment.year - 1, moment.year + 1)
    return pd.DatetimeIndex(sessions.index[sessions["close"] <= moment])[-1]


def last_settled_session(moment: datetime) -> date:
    """The latest session whose bars can be trusted to be final."""
    return last_finished_session(moment - _SETTLING_TIME).date()


def next_session(day: date) -> pd.Timestamp:
    """The first session after `day`."""
    sessions = pd.DatetimeIndex(_whole_years(day.year - 1, day.year + 1).index)
    return sessions[sessions > pd.Timestamp(day.year, day.month, day.day)][0]


@lru_cache(maxsize=32)
def _whole_years(first: int, last: int) -> pd.DataFrame:
    import exchange_calendars

    # Without bounds, the calendar reaches only 20 years back and one ahead.
    exchange = exchange_calendars.get_calendar("XNYS", start=f"{first}-01-01", end=f"{last}-12-31")
    return pd.DataFrame(exchange.schedule[["open", "close"]])
