from datetime import date

import pandas as pd
import pytest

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
