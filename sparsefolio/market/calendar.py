"""An exchange's sessions, holidays and half-days. The default exchange is New York's."""

import logging
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Any, NamedTuple

import pandas as pd

from sparsefolio.errors import SettingsError

logger = logging.getLogger(__name__)

NYSE = "XNYS"
# Vendors go on revising a day's bar for some minutes after the bell.
_SETTLING_TIME = timedelta(minutes=20)
_TIMES = ["open", "close", "break_start", "break_end"]
_WARNING_TIME = timedelta(days=60)


class Clock(NamedTuple):
    """An exchange's state at one moment, in its own time zone. A lunch break counts as closed."""

    now: datetime
    is_open: bool
    next_open: datetime
    next_close: datetime


def now() -> datetime:
    """The current time in UTC. Downloads and paper trading read the time only here."""
    return datetime.now(UTC)


def schedule(first: date, last: date, exchange: str = NYSE) -> pd.DataFrame:
    """The sessions from `first` to `last` as naive days, with their hours and breaks in UTC."""
    sessions = _whole_years(first.year, max(first.year, last.year), exchange)
    return sessions.loc[_midnight(first) : _midnight(last)]


def last_finished_session(moment: datetime, exchange: str = NYSE) -> pd.Timestamp:
    """The latest session that had closed by `moment`, which must have a time zone."""
    sessions = _years_around(moment, exchange)
    return pd.DatetimeIndex(sessions.index[sessions["close"] <= moment])[-1]


def last_opened_session(moment: datetime, exchange: str = NYSE) -> date:
    """The session that is under way, or else the one that finished last."""
    sessions = _years_around(moment, exchange)
    return pd.DatetimeIndex(sessions.index[sessions["open"] <= moment])[-1].date()


def last_settled_session(moment: datetime, exchange: str = NYSE) -> date:
    """The latest session whose bars can be trusted to be final."""
    return last_finished_session(moment - _SETTLING_TIME, exchange).date()


def next_session(day: date, exchange: str = NYSE) -> pd.Timestamp:
    """The first session after `day`."""
    sessions = pd.DatetimeIndex(_years_around(day, exchange).index)
    return sessions[sessions > _midnight(day)][0]


def sessions_since(day: date, today: date, exchange: str = NYSE) -> int:
    """How many sessions lie after `day`, up to and including `today`."""
    return len(schedule(day + timedelta(days=1), today, exchange))


def clock(moment: datetime, exchange: str = NYSE) -> Clock:
    """Whether the exchange is open at `moment`, and when it next opens and closes."""
    zone = time_zone(exchange)
    sessions = _years_around(moment, exchange)
    next_open = _first_after(moment, sessions["open"], sessions["break_end"]).astimezone(zone)
    next_close = _first_after(moment, sessions["close"], sessions["break_start"]).astimezone(zone)
    is_open = next_close <= next_open
    return Clock(moment.astimezone(zone), is_open, next_open, next_close)


def _first_after(moment: datetime, *columns: pd.Series) -> datetime:
    """The earliest time after `moment` in any of these ascending columns of a schedule."""
    upcoming: list[pd.Timestamp] = []
    for times in columns:
        upcoming.extend(times[times > moment].head(1))
    return min(upcoming).to_pydatetime()


def time_zone(exchange: str) -> tzinfo:
    zone: tzinfo = _calendar_class(exchange).tz
    return zone


def exchange_code(name: str) -> str:
    """The standard code for any of an exchange's names, such as XNYS for nyse and for XNAS."""
    import exchange_calendars

    known = {code.upper(): code for code in exchange_calendars.get_calendar_names()}
    if name.upper() not in known:
        codes = ", ".join(exchange_calendars.get_calendar_names(include_aliases=False))
        raise SettingsError(
            f"--calendar cannot be {name!r}. Give an exchange's code, such as XLON for London or "
            f"XBOM for India. The codes are: {codes}."
        )
    return str(exchange_calendars.resolve_alias(known[name.upper()]))


def coverage_warnings(day: date, exchange: str) -> list[str]:
    """A warning from 60 days before the exchange's known holidays end.

    Some exchanges announce their holidays only a year at a time.
    """
    end = _calendar_class(exchange).bound_max()
    if end is None or day < end.date() - _WARNING_TIME:
        return []
    return [
        f"The holidays of {exchange} are known only until {end:%Y-%m-%d}, so a later one looks "
        "like missing data. New years are added once the exchange announces them. Upgrade with: "
        "pip install --upgrade exchange-calendars"
    ]


@lru_cache
def _calendar_class(exchange: str) -> Any:
    """The exchange's calendar class, which knows its zone and its bounds."""
    import exchange_calendars
    from exchange_calendars.exchange_calendar_xnys import XNYSExchangeCalendar

    code = exchange_code(exchange)
    if code == NYSE:
        # Building a calendar only to learn its class is slow.
        return XNYSExchangeCalendar
    return type(exchange_calendars.get_calendar(code))


def _midnight(day: date) -> pd.Timestamp:
    return pd.Timestamp(day.year, day.month, day.day)


def _years_around(day: date, exchange: str) -> pd.DataFrame:
    """The schedule from the year before `day` to the year after it.

    Whatever goes by an exchange's present session asks here, so this warns of a calendar's end.
    """
    for text in coverage_warnings(date(day.year, day.month, day.day), exchange):
        _warn_once_a_day(text, now().date())
    return _whole_years(day.year - 1, day.year + 1, exchange)


@lru_cache(maxsize=32)
def _warn_once_a_day(text: str, today: date) -> None:
    """The cache drops the repeats, and `today` is only there to be part of its key."""
    logger.warning("%s", text)


@lru_cache(maxsize=32)
def _whole_years(first: int, last: int, exchange: str) -> pd.DataFrame:
    """The schedule from the start of the year `first` to the end of the year `last`."""
    calendar_class = _calendar_class(exchange)
    start = pd.Timestamp(first, 1, 1)
    end = pd.Timestamp(last, 12, 31)
    known_end = min(end, calendar_class.bound_max() or end)
    known_start = min(start, pd.Timestamp(known_end.year, 1, 1))
    earliest = calendar_class.bound_min()
    if earliest:
        if end <= earliest:
            raise SettingsError(f"The calendar of {exchange} begins on {earliest:%Y-%m-%d}.")
        known_start = max(known_start, earliest)
    # Without bounds, the calendar reaches only 20 years back and one ahead.
    calendar = calendar_class(start=known_start, end=known_end)
    sessions = pd.DataFrame(calendar.schedule[_TIMES])
    if known_end == end:
        return sessions
    return pd.concat([sessions, _assumed_sessions(calendar, known_end + timedelta(days=1), end)])


def _assumed_sessions(calendar: Any, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    """A session with the latest hours on every working day, for years without known holidays."""
    days = pd.bdate_range(start, end, freq="C", weekmask=calendar.weekmask)
    columns = {}
    for name in _TIMES:
        # The calendar lists each change of hours as a pair of its date and the new time.
        changes = getattr(calendar, f"{name}_times")
        latest_time = changes[-1][1] if changes else None
        if latest_time:
            local_times = days + timedelta(hours=latest_time.hour, minutes=latest_time.minute)
            columns[name] = local_times.tz_localize(calendar.tz).tz_convert("UTC")
    return pd.DataFrame(columns, days)
