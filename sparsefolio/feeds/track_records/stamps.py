"""The trading day and the moment of each row of a record."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.feeds.tables.dates import holds_periods, read_days, read_period_ends
from sparsefolio.feeds.tables.table import Table
from sparsefolio.feeds.track_records.record import Notes
from sparsefolio.market.calendar import time_zone
from sparsefolio.settings.data import DataSettings

_CLOCK = re.compile(
    r"(?:^|[ t_])(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>.*)$"
)
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(\d\d?):?(\d\d)?(?: utc)?")
_UNIX_TIME = re.compile(r"\d{9,10}|\d{12,13}")
_SHORT_YEAR = re.compile(r"(?!.*\d{4}).*[-/. ]\d\d\b")
_MONDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 4, 5, 6
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Stamps:
    """For each row, its trading day and a moment that orders the rows. Blanks are NaT."""

    days: pd.DatetimeIndex
    moments: pd.DatetimeIndex


def read_stamps(table: Table, at: int, settings: DataSettings, notes: Notes) -> Stamps:
    if holds_periods(table, at):
        ends = pd.DatetimeIndex(read_period_ends(table, at).astype("datetime64[ns]"))
        ends = _in_the_past(ends, table, at, notes)
        return Stamps(ends, ends)
    written = pd.DatetimeIndex(read_days(table, at, settings.date_order).astype("datetime64[ns]"))
    written = _in_the_past(written, table, at, notes)
    seconds, offsets = _clocks(table, at)
    moments = written + pd.to_timedelta(seconds - np.nan_to_num(offsets), unit="s")
    is_dated = written.notna()
    # Stamps at midnight are plain dates, whichever zone they name.
    has_times = is_dated.any() and np.mean(seconds[is_dated] != 0) > 0.1
    days = written
    if has_times and (offsets[is_dated] == 0).all():
        days = _at_the_exchange(moments, written, settings.calendar, notes)
    return Stamps(_on_weekdays(days, notes), moments)


def holds_times(table: Table, at: int) -> bool:
    """Whether a column has times of day without dates."""
    texts = [text for text in table.first_texts(at) if text]
    return bool(texts) and all(_CLOCK.match(text.casefold()) for text in texts)


def _in_the_past(days: pd.DatetimeIndex, table: Table, at: int, notes: Notes) -> pd.DatetimeIndex:
    """A record is history, so a year of two digits that seems to lie ahead is a century back."""
    is_ahead = days.year > pd.Timestamp.today().year + 1
    if not is_ahead.any() or not _SHORT_YEAR.match(table.cells(at)[int(is_ahead.argmax())]):
        return days
    days = days.where(~is_ahead, days - pd.DateOffset(years=100))
    notes.warn(f"The years have two digits, and were taken to begin in {days.min():%Y}.")
    return days


def _clocks(table: Table, at: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's seconds since midnight, and its zone's seconds east of UTC, or NaN for none."""
    beside = [other for other in (at + 1,) if other < len(table.headers)]
    source = next((other for other in beside if holds_times(table, other)), at)
    codes, texts = table.texts(source)
    clocks = np.array([_clock(text.casefold()) for text in texts])[codes]
    return clocks[:, 0], clocks[:, 1]


def _clock(text: str) -> tuple[float, float]:
    if _UNIX_TIME.fullmatch(text):
        return int(text[:-3] if len(text) > 10 else text) % 86_400, 0.0
    clock = _CLOCK.search(text)
    if clock is None:
        return 0.0, np.nan
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    seconds = 3600 * hour + 60 * int(clock["minute"]) + float(clock["second"] or 0)
    return seconds, _offset(clock["zone"])


def _offset(zone: str) -> float:
    if zone in ("z", "utc", "gmt"):
        return 0.0
    offset = _OFFSET.fullmatch(zone)
    if offset is None:
        return np.nan
    seconds = 3600 * int(offset[2]) + 60 * int(offset[3] or 0)
    return -seconds if offset[1] == "-" else seconds


def _at_the_exchange(
    moments: pd.DatetimeIndex, written: pd.DatetimeIndex, calendar: str, notes: Notes
) -> pd.DatetimeIndex:
    """UTC is nobody's trading day: 8 pm in New York is already tomorrow there."""
    zone = time_zone(calendar)
    days = moments.tz_localize("UTC").tz_convert(zone).tz_localize(None).normalize()
    # Mondays that turn into Sundays belong to an exchange further east than the calendar's.
    makes_sundays = _count(days, _SUNDAY) > 1 and not _count(written, _SUNDAY)
    if days.equals(written) or makes_sundays:
        return written
    notes.warn(
        f"The times are in UTC, and each was counted for its day in {zone}. For an exchange "
        "elsewhere, give its code with --calendar."
    )
    return days


def _on_weekdays(days: pd.DatetimeIndex, notes: Notes) -> pd.DatetimeIndex:
    """A week that runs from Tuesday to Saturday was stamped after midnight, in whatever zone."""
    has_full_weeks = min(_count(days, _FRIDAY), _count(days, _SATURDAY)) > 1
    is_daily = days.nunique() > (days.max() - days.min()).days / 2 if has_full_weeks else False
    if not is_daily or _count(days, _MONDAY) or _count(days, _SUNDAY):
        return days
    notes.warn("The dates run from Tuesday to Saturday, so each was counted for the day before.")
    return days - _DAY


def _count(days: pd.DatetimeIndex, weekday: int) -> int:
    return int((days.unique().day_of_week == weekday).sum())
