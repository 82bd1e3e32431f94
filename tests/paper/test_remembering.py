"""What a ledger remembers, and what protects it from the wrong data."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sparsefolio.market import calendar
from tests.feeds.yahoo_stand_in import SERVER_ERROR
from tests.paper.ledgers import equity, ledger_state, stored
from tests.support import MARKET, market_of, random_bars, trade, write_bars

BARS = random_bars(stocks=6, months=4)


def paper(cli, command, day, *more):
    return cli("paper", command, "--state", "here", "--as-of", day, *more)


def assert_trades_as(folder="paper/run", bars=BARS, selector="all", **options):
    expected = trade(market_of(bars), selector, end=equity(folder).index[-1], **options)
    np.testing.assert_allclose(equity(folder), expected.equity["equity"], rtol=1e-9)


def test_data_selector_and_flags_hold_from_any_folder_and_after_a_move(cli, monkeypatch):
    Path("home").mkdir()
    monkeypatch.chdir("home")
    write_bars(BARS, "prices.csv")
    Path("dip.py").write_text(
        "def dip(window, days=1):\n    return -window.returns.tail(days).sum()"
    )
    flags = ["--prices", "prices.csv", "--selector", "dip.py:dip", "--size", 2, "--param", "days=3"]
    assert paper(cli, "run", "2020-02-03", *flags).code == 0
    assert paper(cli, "resolve", "2020-02-04").out == "There is nothing to resolve.\n"
    monkeypatch.chdir("..")
    Path("home").rename("moved")
    ran = cli("paper", "run", "--state", "moved/here", "--as-of", "2020-03-10")
    assert (ran.code, "changed" in ran.err) == (0, False)
    shutil.move("moved/here", "here")
    ran = paper(cli, "run", "2020-04-10")
    assert (ran.code, "changed" in ran.err) == (0, False)
    assert_trades_as("here", selector="moved/dip.py:dip", size=2, param={"days": 3})


def test_a_missing_file_is_not_replaced_by_its_namesake_in_another_folder(cli, monkeypatch):
    Path("home").mkdir()
    monkeypatch.chdir("home")
    write_bars(BARS, "prices.csv")
    Path("scores.csv").write_text("date,S000,S001\n2020-01-31,1,2\n")
    flags = ["--prices", "prices.csv", "--selector", "scores.csv", "--size", 1]
    assert paper(cli, "run", "2020-02-03", *flags).code == 0
    Path("scores.csv").rename("../scores.csv")
    ran = paper(cli, "run", "2020-03-10")
    assert (ran.code, ran.err) == (2, "error: scores.csv does not exist. Check the path.\n")


def test_a_flag_outlasts_the_run_file_until_its_key_is_edited_or_it_is_forgotten(step, cli):
    def run(size, *flags):
        text = f'prices = "prices.csv"\nselector = "capm"\nsize = {size}\nstate = "here"\nwait = 5'
        Path("run.toml").write_text(text)
        ran = step("2020-02-05", BARS, *flags)
        return ledger_state("here").settings["size"], "size changed" in ran.err

    assert run(4, "--size", 2) == run(4) == (2, False)
    assert run(5) == (5, True)
    assert run(5, "--size", 3) == (3, True)
    assert run(5, "--size", 1, "--prices", "typo.csv") == (3, True)
    assert run(5, "--forget", "size") == (5, True)
    assert len(stored("events", "here")) == 3
    assert cli("select", "run.toml").code == 0


@pytest.mark.parametrize("command", ["run", "resolve"])
def test_data_that_lacks_most_holdings_stops_everything_and_is_not_remembered(step, command):
    step("2020-02-05", BARS)
    before = ledger_state()
    write_bars([table.iloc[:, 4:] for table in BARS], "other.csv")
    ran = step("2020-02-06", BARS, "--prices", "other.csv", command=command)
    assert (ran.code, "lacks 4 of the account's 6 holdings" in ran.err) == (3, True)
    assert ledger_state() == before
    assert step("2020-02-06").code == 0


def test_undo_brings_back_a_holding_and_the_next_run_trades_the_days_again(step, cli):
    step("2020-02-05", BARS)
    without = [table.drop(columns="S001") for table in BARS]
    assert "became cash" in step("2020-02-06", without, command="resolve").out
    step("2020-03-10", without)
    assert cli("paper", "undo", "run.toml").code == 0
    assert step("2020-03-10", BARS).code == 0
    assert_trades_as(start="2020-02-05")


def test_a_rename_is_followed_when_the_old_file_lingers_beside_the_new_one(step):
    step("2020-02-03", BARS)
    both = [table.assign(NEW=table["S001"], S001=table["S001"][:"2020-02-11"]) for table in BARS]
    assert "S001 renamed: it is now NEW" in step("2020-03-20", both).err
    assert_trades_as()


def test_a_list_of_renames_joins_two_separate_histories(step):
    Path("renames.csv").write_text("date,old,new\n2020-02-12,S001,NEW\n")
    step("2020-02-03", BARS, "--renames", "renames.csv")
    apart = [t.assign(NEW=t["S001"]["2020-02-12":], S001=t["S001"][:"2020-02-11"]) for t in BARS]
    assert "it is now NEW, by the list" in step("2020-02-28", apart).err
    assert_trades_as()


def test_a_split_that_the_vendor_adjusts_a_day_late_is_not_traded_on(step):
    before = [table.copy() for table in BARS]
    for table in before[:2]:
        table.loc[:"2020-02-28", "S001"] *= 4
    step("2020-02-03", before, "--fractional")
    ran = step("2020-03-02", before)
    assert (ran.code, "may be a split" in ran.err) == (75, True)
    assert step("2020-03-03", BARS).code == 0
    assert_trades_as(fractional=True)


def test_a_late_benchmark_bar_loses_no_return(step):
    bars = [table.assign(FUND=table[MARKET]) for table in BARS]
    step("2020-02-03", bars, "--benchmark", "FUND")
    step("2020-02-05", [table.assign(FUND=table["FUND"][:"2020-02-04"]) for table in bars])
    step("2020-02-07", bars)
    expected = BARS[0][MARKET].pct_change()["2020-02-03":"2020-02-07"]
    np.testing.assert_allclose(stored("balances")["benchmark_return"][1:], expected)


def test_an_indian_account_goes_by_its_own_holidays(step, cli):
    # Mahashivratri and Holi closed Mumbai; Presidents' Day did not.
    bars = [table.drop(pd.to_datetime(["2020-02-21", "2020-03-10"])) for table in BARS]
    assert "give --calendar" in step("2020-03-02", bars).err
    assert "XLON for London" in step("2020-02-03", bars, "--calendar", "India").err
    assert step("2020-02-03", bars, "--calendar", "XBOM").code == 0
    assert [step(day, bars).code for day in ("2020-02-17", "2020-02-21", "2020-03-11")] == [0] * 3
    assert_trades_as(bars=bars)


def test_a_calendar_goes_on_past_its_published_holidays_and_says_so():
    day = pd.Timestamp("2044-01-01").date()
    assert calendar.next_session(day, "XBOM") == pd.Timestamp("2044-01-04")
    assert str(calendar.schedule(day, day, "XBOM")["close"].iloc[0]) == "2044-01-01 10:00:00+00:00"
    assert "known only until" in calendar.coverage_warnings(day, "XBOM")[0]


def test_downloads_go_by_the_accounts_exchange_on_a_new_york_holiday(cli, yahoo):
    for symbol in BARS[0]:
        yahoo.add(symbol, BARS[0][symbol], open=BARS[1][symbol])
    yahoo.set_clock("2020-02-17 10:00")
    flags = ["--tickers", "S000,S001", "--factors", MARKET, "--benchmark", MARKET]
    ran = cli("paper", "run", "--state", "here", "--selector", "all", "--calendar", "XBOM", *flags)
    assert (ran.code, str(ledger_state("here").session)) == (0, "2020-02-17")


def test_a_ticker_whose_download_failed_is_named_when_the_data_is_stale(cli, yahoo):
    for symbol, close in BARS[0].iloc[:, -3:].items():
        yahoo.add(symbol, close[calendar.schedule(close.index[0], close.index[-1]).index])
    yahoo.set_clock("2020-03-10 18:00")
    run = ["paper", "run", "--tickers", "S004,S005", "--factors", MARKET, "--selector", "all"]
    assert cli(*run).code == 0
    yahoo.set_clock("2020-03-11 18:00")
    yahoo.lasting_faults["S005"] = SERVER_ERROR
    ran = cli("paper", "run")
    assert (ran.code, "S005" in ran.err.partition("error: ")[2]) == (75, True), ran.err
