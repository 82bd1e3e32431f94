import datetime as dt
import sqlite3
import time
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.market import calendar
from sparsefolio.paper import local
from sparsefolio.paper.schedule import next_wake
from tests.paper.ledgers import stored
from tests.support import MARKET, awkward_bars, market_of, random_bars, trade


def assert_equals_backtest(account, folder="paper/run"):
    columns = ["date", "symbol", "shares", "price", "commission"]
    pd.testing.assert_frame_equal(
        stored("trades", folder)[columns], account.trades[columns], check_exact=True
    )
    balances = stored("balances", folder).set_index("date")[["equity", "cash"]]
    pd.testing.assert_frame_equal(balances, account.equity, rtol=1e-12)


def test_a_year_of_real_data_step_by_step_give_the_backtest(shared, sp500, cli, monkeypatch):
    prices = (shared / "data" / "sp500-2018.parquet").as_posix()
    Path("run.toml").write_text(f'prices = "{prices}"\nselector = "capm"\nstart = 2014-01-01')
    days = sp500.sessions.to_series().loc["2014"]
    months = days.groupby(days.dt.to_period("M"))
    steps = sorted({*months.first(), *months.last(), *days.iloc[::25]})
    for count, day in enumerate(steps):
        if count == 2:
            # Reading the same file thirty times would prove nothing more.
            monkeypatch.setattr(local, "load_market", lambda *_: sp500)
        assert cli("paper", "run", "run.toml", "--as-of", day.date()).code == 0
    assert_equals_backtest(trade(sp500, start="2014-01-01", end="2014-12-31"))


def test_daily_restarts_carry_halts_delistings_and_unfinished_orders(step):
    bars = awkward_bars(months=6)
    for day in bars[0].loc["2020-02-03":"2020-06-10"].index:
        assert (
            step(f"{day:%Y-%m-%d}", bars, "--volume-cap", 0.02, "--delisting-return", -0.2).code
            == 0
        )
    account = trade(
        market_of(bars), "all", volume_cap=0.02, delisting_return=-0.2, end="2020-06-10"
    )
    columns = ["date", "symbol", "event", "detail"]
    assert stored("events")[columns].to_csv() == account.events[columns].to_csv()
    np.testing.assert_allclose(stored("balances")["equity"], account.equity["equity"], rtol=1e-9)


@pytest.mark.parametrize("late", [False, True], ids=["on time", "adjusted late"])
def test_a_history_rescaled_by_splits_and_dividends_keeps_the_accounts_value(step, late):
    final = random_bars(stocks=3, months=4)
    before = [table.copy() for table in final]
    for table in before[:2]:
        table.loc[: "2020-02-12" if late else None, ["S000", "S001"]] *= [4, 1.02]
    step("2020-02-03", before, "--fractional")
    step("2020-02-14", before, "--fractional")
    ran = step("2020-03-20", final, "--fractional")
    assert "S000 rescaled: a split or dividend made each share 4\n" in ran.err
    expected = trade(market_of(final), "all", fractional=True, end="2020-03-20").equity["equity"]
    equity = stored("balances").set_index("date")["equity"]
    right = slice("2020-02-17" if late else None, None)
    np.testing.assert_allclose(equity.loc[right], expected.loc[right], rtol=1e-9)


def test_a_first_run_in_mid_month_buys_the_last_month_ends_picks_and_a_missed_one_is_caught_up(
    step,
):
    bars = random_bars()
    step("2020-02-12", bars, "--size", 3)
    assert "No orders were filled" in step("2020-02-12", bars, "--size", 3).out
    step("2020-05-09", bars, "--size", 3)
    expected = trade(market_of(bars), "all", start="2020-02-12", end="2020-05-08")
    np.testing.assert_allclose(stored("balances")["equity"], expected.equity["equity"])


def test_a_first_run_on_a_months_last_evening_waits_and_a_dry_run_shows_what_is_coming(step):
    bars = random_bars(stocks=3)
    assert "Next: rebalance at the open of 2020-03-02" in step("2020-02-28", bars).out
    before = Path("paper/run/ledger.sqlite").read_bytes()
    assert step("2020-02-28", bars, "--dry-run").out.count("2020-03-02  S00") == 3
    assert "3 orders would fill" in step("2020-03-02", bars, "--dry-run").out
    assert Path("paper/run/ledger.sqlite").read_bytes() == before


def test_nothing_is_traded_before_a_start_that_lies_ahead(step):
    bars = random_bars(stocks=3)
    for day in ("2020-02-12", "2020-03-10", "2020-03-25"):
        assert step(day, bars, "--start", "2020-03-16").code == 0
    expected = trade(market_of(bars), "all", start="2020-03-16", end="2020-03-25")
    pd.testing.assert_series_equal(
        stored("balances").set_index("date")["equity"], expected.equity["equity"]
    )


def test_stale_data_blocks_trading_and_soon_needs_a_person(step):
    step("2020-02-27", random_bars())
    assert [step(day).code for day in ("2020-02-29", "2020-03-02", "2020-03-03")] == [75, 75, 3]
    assert "The data is stale: it ends on 2020-02-27" in step("2020-02-28").err


@pytest.mark.parametrize(
    ("columns", "fault"),
    [
        (slice("S000", "S004"), "5 of 13 symbols have no bar"),
        ([MARKET], "has no return"),
        (slice(None), "no prices"),
    ],
)
def test_incomplete_data_blocks_trading_unless_accepted(step, columns, fault):
    bars = random_bars()
    bars[0].loc["2020-02-28", columns] = np.nan
    ran = step("2020-03-02", bars)
    assert (ran.code, f"{fault} on 2020-02-28" in ran.err) == (75, True)
    assert step("2020-03-02", bars, "--accept-data").code == 0


def test_a_holding_that_left_the_data_needs_a_person(step):
    bars = random_bars(stocks=30)
    step("2020-02-05", bars)
    without = [table.drop(columns="S001") for table in bars]
    ran = step("2020-02-06", without)
    assert (ran.code, "no longer has S001's bar of 2020-02-05" in ran.err) == (3, True)
    assert (
        f"became cash at {bars[0].at['2020-02-05', 'S001']:,.4f}"
        in step("2020-02-06", command="resolve").out
    )
    assert step("2020-02-06").code == 0


def test_two_runs_do_not_overlap(step):
    step("2020-02-05", random_bars())
    with filelock.FileLock("paper/run/lock"):
        ran = step("2020-02-05")
    assert (ran.code, "Another run is using" in ran.err) == (75, True)


def test_a_ledger_keeps_its_broker_and_selector_and_notes_other_changes(step, cli):
    step("2020-02-05", random_bars())
    assert "belongs to the local broker" in step("2020-02-05", None, "--broker", "alpaca").err
    assert "This ledger trades all" in step("2020-02-05", None, "--selector", "capm").err
    assert (
        "slippage_bps changed from 5.0 to 9.0" in step("2020-02-05", None, "--slippage-bps", 9).err
    )


@pytest.mark.parametrize("damage", ["newer", "garbage"])
def test_a_ledger_that_cannot_be_read_is_left_alone(step, damage):
    step("2020-02-05", random_bars())
    path = Path("paper/run/ledger.sqlite")
    if damage == "newer":
        sqlite3.connect(path).execute("PRAGMA user_version = 4").connection.close()
    else:
        path.write_bytes(b"not a database" * 100)
    before = path.read_bytes()
    assert (step("2020-02-05").code, path.read_bytes()) == (3, before)


def test_status_and_report_on_the_sample(cli):
    assert "no paper account" in cli("paper", "status").err
    assert "Choose one of them with --selector" in cli("paper", "run", "--as-of", "2022-06-01").err
    assert "step through old ones with --as-of" in cli("paper", "run", "--selector", "capm").err
    cli("paper", "run", "--as-of", "2022-06-01", "--selector", "capm")
    cli("paper", "run", "--as-of", "2022-07-15")
    status = cli("paper", "status").out
    assert all(
        f"\n{symbol} " in status for symbol in sf.select(selector="capm", month="2022-06").index
    )
    assert "decide on the close of 2022-07-29, and rebalance at the open of 2022-08-01" in status
    assert "5.0 bp realised, 5.0 bp in the model" in cli("paper", "report", "--no-report").out
    assert cli("paper", "check", "--as-of", "2022-07-15").out.count("ok  ") == 3


def test_following_wakes_after_each_close_and_trades_from_yahoo(cli, yahoo, monkeypatch):
    close, opens, _ = random_bars(stocks=3)
    for symbol in close:
        yahoo.add(symbol, close[symbol], open=opens[symbol])
    yahoo.set_clock("2020-02-27 18:00")

    def nap(seconds):
        later = pd.Timestamp(calendar.now()).tz_convert("America/New_York") + pd.Timedelta(
            seconds=seconds
        )
        yahoo.set_clock(later.tz_localize(None))
        if later.month == 3 and later.day == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(time, "sleep", nap)
    options = [
        "--tickers",
        "S000,S001,S002",
        "--factors",
        MARKET,
        "--benchmark",
        MARKET,
        "--selector",
        "all",
    ]
    ran = cli("paper", "run", "--follow", "--state", "here", *options)
    assert (ran.code, ran.err.count("Sleeping until")) == (130, 3)
    assert set(stored("trades", "here")["date"].dt.strftime("%m-%d")) == {"02-27", "03-02"}


@pytest.mark.parametrize(
    ("now", "at_open", "expected"),
    [
        ("2020-11-25 22:00", False, "2020-11-27 18:45"),
        ("2020-11-25 22:00", True, "2020-11-27 14:35"),
        ("2020-03-06 22:00", True, "2020-03-09 13:35"),
    ],
)
def test_waking_follows_holidays_half_days_and_daylight_saving(now, at_open, expected):
    moment = dt.datetime.fromisoformat(now + "Z")
    assert next_wake(moment, at_open=at_open, retry=False) == dt.datetime.fromisoformat(
        expected + "Z"
    )
