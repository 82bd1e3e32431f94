"""When to rebalance. A schedule says only where the calendar period around a day begins."""

import datetime as dt
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np
import pandas as pd

from sparsefolio.errors import SettingsError
from sparsefolio.settings.resolve import suggest

_DAY = dt.timedelta(days=1)


@dataclass(frozen=True)
class Schedule(ABC):
    """Divides the calendar into periods, with a decision at the end of each.

    `--rebalance` takes the lower-case name of any subclass that has no settings. `unit` is what
    messages call one period.
    """

    unit: ClassVar[str]

    @property
    def months(self) -> int:
        """The most months that a period lasts."""
        return {"quarter": 3, "year": 12}.get(self.unit, 1)

    @abstractmethod
    def start_of(self, day: dt.date) -> dt.date:
        """The first calendar day of the period that `day` is in."""

    def end_of(self, day: dt.date) -> dt.date:
        """The last calendar day of the period that `day` is in."""
        start = self.start_of(day)
        while self.start_of(day + _DAY) == start:
            day += _DAY
        return day

    def previous_end(self, day: dt.date) -> dt.date:
        """The last calendar day of the period whose decision is in force on `day`."""
        return self.start_of(day) - _DAY

    def last_sessions(self, sessions: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The last session of every period that a later session shows to be over."""
        starts = np.array([self.start_of(day) for day in sessions.date])
        is_last_of_period = starts[:-1] != starts[1:]
        return pd.DatetimeIndex(sessions[:-1][is_last_of_period])


class Weekly(Schedule):
    unit = "week"

    def start_of(self, day: dt.date) -> dt.date:
        return day - day.weekday() * _DAY


class Monthly(Schedule):
    unit = "month"

    def start_of(self, day: dt.date) -> dt.date:
        return day.replace(day=1)


class Quarterly(Schedule):
    unit = "quarter"

    def start_of(self, day: dt.date) -> dt.date:
        months_into_quarter = (day.month - 1) % 3
        return dt.date(day.year, day.month - months_into_quarter, 1)


class Yearly(Schedule):
    unit = "year"

    def start_of(self, day: dt.date) -> dt.date:
        return dt.date(day.year, 1, 1)


@dataclass(frozen=True)
class AtMonthEnds(Schedule):
    """Periods that end with these months of the year, which are in ascending order."""

    ends: tuple[int, ...]
    unit = "period"

    @property
    def months(self) -> int:
        first_end_next_year = self.ends[0] + 12
        return int(np.diff([*self.ends, first_end_next_year]).max())

    def start_of(self, day: dt.date) -> dt.date:
        ends_so_far = [month for month in self.ends if month < day.month]
        if ends_so_far:
            return dt.date(day.year, max(ends_so_far) + 1, 1)
        last_end = self.ends[-1]
        if last_end == 12:
            return dt.date(day.year, 1, 1)
        return dt.date(day.year - 1, last_end + 1, 1)


def schedule_named(name: str, option: str = "--rebalance") -> Schedule:
    """The schedule called `name`, such as "monthly". An error names `option` as its source."""
    known = {
        subclass.__name__.lower(): subclass
        for subclass in Schedule.__subclasses__()
        if not fields(subclass)
    }
    if str(name).lower() not in known:
        raise SettingsError(f"{option} cannot be {name!r}. {suggest(str(name), known)}")
    return known[name.lower()]()
