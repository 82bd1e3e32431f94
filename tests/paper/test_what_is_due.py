"""The local broker on revised prices, and on inputs that cannot give the decision that is due."""

from pathlib import Path

import pandas as pd
import pytest

from sparsefolio.market import calendar
from sparsefolio.paper.schedule import next_wake
from tests.paper.ledgers import SCRIPT, ledger_state, year_of_bars


@pytest.fixture
def bars(cli):
    close, opens = year_of_bars(("AAA", "BBB", "BRK-B", "DDD", "EEE"))
    Path("run.toml").write_text('prices = "prices.csv"\nfactors = "SPY"\nselector = "all"')
    return [close, opens, 1e7 + 0 * close]


@pytest.mark.parametrize(
    ("tables", "days", "growth"),
    [
        ([1], slice("2020-02-03", "2020-02-03"), 1),
        ([0], slice("2020-01-31", "2020-01-31"), 1),
        ([0, 1], slice("2020-02-03", "2020-02-03"), 1),
        ([0, 1], slice("2020-02-05"), 1.05),
    ],
    ids=["one open", "one close", "one bar", "the whole past"],
)
def test_only_a_rescaled_past_changes_the_shares(step, bars, tables, days, growth):
    step("2020-02-03", bars)
    step("2020-02-05", bars)
    before = ledger_state().positions["AAA"].shares
    for table in tables:
        bars[table].loc[days, "AAA"] /= 1.05
    assert step("2020-02-06", bars).code == 0
    assert ledger_state().positions["AAA"].shares == pytest.approx(before * growth)


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_file_that_has_become_too_short_for_the_selector_stops_the_run(step, bars, command):
    assert step("2020-02-28", bars, "--start", "2020-02-03").code == 0
    ran = step("2020-03-02", [table.loc["2020-02-03":] for table in bars], command=command)
    assert (ran.code, "too short" in ran.err) == (2, True)


def test_scores_that_missed_their_update_are_not_traded_again(step, bars):
    months = pd.to_datetime(["2019-11-29", "2019-12-31", "2020-01-31"]).rename("date")
    pd.DataFrame({"AAA": 2, "BBB": 1}, months).to_csv("scores.csv")
    assert step("2020-02-03", bars, "--selector", "scores.csv").code == 0
    for more in (["--dry-run"], []):
        ran = step("2020-03-02", bars, *more)
        assert (ran.code, "missed an update" in ran.err) == (75, True)
    assert step("2020-03-02", bars, "--accept-data").code == 0


def test_an_edited_selector_is_announced_once(step, bars):
    Path("picks.py").write_text(SCRIPT)
    step("2020-02-03", bars, "--selector", "picks.py:scripted")
    assert "edited" not in step("2020-02-04", bars).err
    Path("picks.py").write_text(SCRIPT.replace("1.0", "2.00"))
    assert ["edited" in step(day, bars).err for day in ("2020-02-05", "2020-02-06")] == [
        True,
        False,
    ]


def test_tokyo_is_closed_for_lunch():
    def at(time):
        return pd.Timestamp(f"2020-02-03 {time}", tz="Asia/Tokyo").to_pydatetime()

    morning, lunch, afternoon = (calendar.clock(at(t), "XTKS") for t in ("11:00", "12:00", "13:00"))
    assert (morning.is_open, lunch.is_open, afternoon.is_open) == (True, False, True)
    assert (morning.next_close, lunch.next_open) == (at("11:30"), at("12:30"))
    assert next_wake(at("12:00"), "XTKS", at_open=True, retry=False) == at("12:35")
