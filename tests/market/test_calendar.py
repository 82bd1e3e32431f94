from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pytest
from exchange_calendars.exchange_calendar_xbom import XBOMExchangeCalendar

from sparsefolio.market import calendar
from sparsefolio.market.calendar import last_finished_session, next_session, schedule


@pytest.mark.parametrize(
    ("new_york_time", "session"),
    [
        ("2024-03-28 15:59", "2024-03-27"),
        ("2024-03-28 16:00", "2024-03-28"),
        ("2024-04-01 10:00", "2024-03-28"),  # After Good Friday
        ("2024-11-29 12:59", "2024-11-27"),  # A half-day
        ("2024-11-29 13:00", "2024-11-29"),
        ("2024-01-01 23:00", "2023-12-29"),
        ("2001-09-14 18:00", "2001-09-10"),
    ],
)
def test_the_last_finished_session(new_york_time, session):
    moment = pd.Timestamp(new_york_time, tz="America/New_York")
    assert last_finished_session(moment) == pd.Timestamp(session)


def test_sessions_across_a_new_year():
    assert next_session(date(2023, 12, 29)) == pd.Timestamp("2024-01-02")
    assert schedule(date(2023, 12, 29), date(2024, 1, 3)).index.day.tolist() == [29, 2, 3]


BOMBAY_ENDS = XBOMExchangeCalendar.bound_max().date()


@pytest.mark.parametrize(("days_left", "warnings"), [(61, 0), (60, 1), (0, 1), (-1, 1)])
def test_a_calendars_end_is_announced_sixty_days_before(days_left, warnings):
    day = BOMBAY_ENDS - timedelta(days=days_left)
    assert len(calendar.coverage_warnings(day, "XBOM")) == warnings
    assert calendar.coverage_warnings(day, "XNYS") == []


@pytest.mark.parametrize(
    "use", [calendar.next_session, calendar.last_settled_session, calendar.clock]
)
def test_each_use_of_an_ending_calendar_warns_once_a_day(caplog, monkeypatch, use):
    calendar._warn_once_a_day.cache_clear()
    for days_left, warnings_so_far in [(90, 0), (30, 1), (30, 1), (29, 2)]:
        day = BOMBAY_ENDS - timedelta(days=days_left)
        moment = datetime(day.year, day.month, day.day, 12, tzinfo=UTC)
        monkeypatch.setattr(calendar, "now", lambda moment=moment: moment)
        use(moment, "XBOM")
        assert caplog.text.count(f"XBOM are known only until {BOMBAY_ENDS}") == warnings_so_far
