"""An exchange's sessions, with its holidays and half-days. By default New York's."""

from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Any, NamedTuple

import pandas as pd

from sparsefolio.errors import SettingsError

NYSE = "XNYS"
# Vendors go on revising a day's bar for some minutes after the bell.
_SETTLING_TIME = timedelta(minutes=20)
_TIMES = ["open", "close", "break_start", "break_end"]


class Clock(NamedTuple):
    """An exchange at one moment, in its own zone. It is closed during a lunch break."""

    now: datetime
    is_open: bool
    next_open: datetime
    next_close: datetime


def now() -> datetime:
    """The one clock that downloads and paper trading go by."""
    return datetime.now(UTC)


def schedule(first: date, last: date, exchange: str = NYSE) -> pd.DataFrame:
    """The sessions from `first` to `last` as naive days, with their hours and breaks in UTC."""
    start, end = (pd.Timestamp(day.year, day.month, day.day) for day in (first, last))
    return _whole_years(first.year, max(first.year, last.year), exchange).loc[start:end]


def last_finished_session(moment: datetime, exchange: str = NYSE) -> pd.Timestamp:
    """The latest session that had closed by `moment`, which must have a time zone."""
    sessions = _whole_years(moment.year - 1, moment.year + 1, exchange)
    return pd.DatetimeIndex(sessions.index[sessions["close"] <= moment])[-1]


def last_opened_session(moment: datetime, exchange: str = NYSE) -> date:
    """The session that is under way, or else the one that finished last."""
    sessions = _whole_years(moment.year - 1, moment.year + 1, exchange)
    return pd.DatetimeIndex(sessions.index[sessions["open"] <= moment])[-1].date()


def last_settled_session(moment: datetime, exchange: str = NYSE) -> date:
    """The latest session whose bars can be trusted to be final."""
    return last_finished_session(moment - _SETTLING_TIME, exchange).date()


def next_session(day: date, exchange: str = NYSE) -> pd.Timestamp:
    """The first session after `day`."""
    sessions = pd.DatetimeIndex(_whole_years(day.year - 1, day.year + 1, exchange).index)
    return sessions[sessions > pd.Timestamp(day.year, day.month, day.day)][0]


def sessions_since(day: date, today: date, exchange: str = NYSE) -> int:
    """How many sessions lie after `day`, up to and including `today`."""
    return len(schedule(day + timedelta(days=1), today, exchange))


def clock(moment: datetime, exchange: str = NYSE) -> Clock:
    day, zone = moment.date(), time_zone(exchange)
    sessions = _whole_years(day.year - 1, day.year + 1, exchange)

    def next_of(*columns: str) -> datetime:
        ahead = [at for name in columns for at in sessions[name][sessions[name] > moment].head(1)]
        first: datetime = min(ahead).to_pydatetime().astimezone(zone)
        return first

    opens, closes = next_of("open", "break_end"), next_of("close", "break_start")
    return Clock(moment.astimezone(zone), closes <= opens, opens, closes)


def time_zone(exchange: str) -> tzinfo:
    zone: tzinfo = _rules(exchange).tz
    return zone


def exchange_code(name: str) -> str:
    """The one code for all of an exchange's names: XNYS for nyse and for XNAS."""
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
    """Some exchanges announce their holidays a year at a time."""
    end = _rules(exchange).bound_max()
    if end is None or day <= end.date():
        return []
    return [
        f"The holidays of {exchange} are known only until {end:%Y-%m-%d}, so a later one looks "
        "like missing data. Upgrade them with: pip install --upgrade exchange-calendars"
    ]


@lru_cache
def _rules(exchange: str) -> Any:
    """The exchange's calendar class, which knows its zone and its bounds."""
    import exchange_calendars
    from exchange_calendars.exchange_calendar_xnys import XNYSExchangeCalendar

    # Building a calendar only to learn its class is slow.
    code = exchange_code(exchange)
    return XNYSExchangeCalendar if code == NYSE else type(exchange_calendars.get_calendar(code))


@lru_cache(maxsize=32)
def _whole_years(first: int, last: int, exchange: str) -> pd.DataFrame:
    rules = _rules(exchange)
    start, end = pd.Timestamp(first, 1, 1), pd.Timestamp(last, 12, 31)
    known_end = min(end, rules.bound_max() or end)
    known_start = min(start, pd.Timestamp(known_end.year, 1, 1))
    if earliest := rules.bound_min():
        if end <= earliest:
            raise SettingsError(f"The calendar of {exchange} begins on {earliest:%Y-%m-%d}.")
        known_start = max(known_start, earliest)
    # Without bounds, the calendar reaches only 20 years back and one ahead.
    built = rules(start=known_start, end=known_end)
    sessions = pd.DataFrame(built.schedule[_TIMES])
    if known_end == end:
        return sessions
    # Past the published holidays, every working day is taken for a session.
    days = pd.bdate_range(known_end + timedelta(days=1), end, freq="C", weekmask=built.weekmask)
    hours = {side: times[-1][1] for side in _TIMES if (times := getattr(built, f"{side}_times"))}
    assumed = {
        side: (days + timedelta(hours=at.hour, minutes=at.minute))
        .tz_localize(built.tz)
        .tz_convert("UTC")
        for side, at in hours.items()
        if at
    }
    return pd.concat([sessions, pd.DataFrame(assumed, days)])
