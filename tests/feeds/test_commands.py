"""`sparsefolio data`, and the run files that name data sources."""

import json
import re
import shutil
import zipfile
from importlib import resources

import numpy as np
import pandas as pd
import pytest

from sparsefolio.cli import data
from sparsefolio.cli.main import main
from sparsefolio.errors import DataError, SettingsError
from sparsefolio.market.symbols import DEFAULT_FACTORS
from tests.feeds import yahoo_stand_in as stand_in
from tests.feeds.helpers import WIDE, random_closes

RUNS = resources.files("sparsefolio") / "runs"


@pytest.fixture
def run_data(capsys):
    def run(*arguments):
        data.app([*map(str, arguments)], standalone_mode=False)
        return capsys.readouterr()

    return run


def backtest(run_file, folder, *flags):
    quick = ["--selector", "capm", "--chance", "0", "--jobs", "1", "--no-report"]
    with pytest.raises(SystemExit) as stop:
        main([*map(str, ["backtest", run_file, "--out", folder, *quick, *flags])])
    assert not stop.value.code
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def has_line(text, *cells):
    return re.search(r"(?m)^" + r"\s+".join(map(re.escape, cells)), text) is not None


class TestFetch:
    @pytest.fixture(autouse=True)
    def listed(self, yahoo):
        for symbol, close in random_closes(("AAA", "BRK-B", "SPY"), start="2024-03-01").items():
            yahoo.add(symbol, close)

    def test_it_names_each_failure_and_fills_the_cache(self, run_data, write):
        parts = ["--factors", "SPY", "--benchmark", "SPY"]
        shown = run_data("fetch", "AAA", write("more.txt", "BRK.B\nNOPE\n"), *parts).out
        assert has_line(shown, "NOPE", "Yahoo has no prices")
        assert "3 of 4 symbols have prices, through 2024-03-28" in shown
        assert "Stocks: 2" in run_data("check", "--tickers", "AAA,BRK-B", "--offline", *parts).out

    def test_a_rate_limit_is_a_failure_of_the_command(self, run_data, yahoo, write, capsys):
        yahoo.lasting_faults["BRK-B"] = stand_in.RATE_LIMIT
        with pytest.raises(DataError, match="to resume"):
            run_data("fetch", write("run.toml", 'tickers = ["AAA", "BRK.B"]\nsize = 3'))
        assert has_line(capsys.readouterr().out, "BRK-B", "Yahoo's rate limit was reached")

    def test_it_needs_tickers(self, run_data):
        with pytest.raises(SettingsError, match="data fetch sp500"):
            run_data("fetch")


class TestCheck:
    def test_it_lists_coverage_and_what_never_reaches_a_backtest(self, run_data, write):
        text = WIDE.replace("10.5,", "-3,").replace("1190.75", "600")
        shown = run_data("check", "--prices", write("x.csv", text)).out
        assert "Sessions: 3, from 2024-01-11 to 2024-01-16\nSymbols: 3" in shown
        assert has_line(shown, "NA", "2024-01-11", "2024-01-16", "2", "1")
        assert has_line(shown, "NA", "non-positive", "2024-01-12", "2024-01-12", "close of -3")
        assert has_line(shown, "AAA", "jump", "2024-01-16", "2024-01-16", "-50%")

    def test_it_needs_no_market_index(self, run_data, write):
        shown = run_data("check", "--prices", write("A.csv", "Date,Close\n2024-01-11,1\n"))
        assert "No gaps" in shown.out and "no market index" in shown.err

    def test_it_gives_the_share_of_members_with_prices(self, run_data, write):
        members = write("m.csv", "ticker,start_date,end_date\nAAA,2020-01-02,\nB,2020-01-02,\n")
        shown = run_data("check", "--prices", write("x.csv", WIDE), "--membership", members).out
        assert "Members with prices: 50% on average" in shown


def test_the_sp500_run_goes_from_nothing_to_results_and_again_offline(yahoo, tmp_path):
    stocks = [f"S{number}" for number in range(26)] + ["BRK-B", "LATE"]
    closes = random_closes([*stocks, *DEFAULT_FACTORS, "^SP500TR"], days=110, start="2005-11-01")
    closes["LATE"] *= np.exp(0.02 * np.arange(110))
    for symbol, close in closes.items():
        yahoo.add(symbol, close)
    yahoo.add("^IRX", pd.Series(4.0, closes.index))
    yahoo.set_clock("2006-03-15 12:00")
    spans = [f"{stock.replace('-', '.')},2000-01-03," for stock in [*stocks[:-1], "GONE"]]
    members = "\n".join(["ticker,start_date,end_date", *spans, "LATE,2006-02-15,"])
    with stand_in.serve_membership(members) as published:
        address = ["--membership-url", published.url]
        first = backtest(RUNS / "sp500.toml", tmp_path / "first", *address)
    yahoo.lasting_faults["*"] = stand_in.NO_CONNECTION
    assert backtest(RUNS / "sp500.toml", tmp_path / "second", *address) == first

    equity = pd.read_csv(tmp_path / "first" / "capm" / "equity.csv")
    holdings = pd.read_csv(tmp_path / "first" / "capm" / "holdings.csv")
    assert equity["date"].iloc[-1] == "2006-03-14"
    assert holdings.query("symbol == 'LATE'")["date"].tolist() == ["2006-03-01"]
    warnings = " ".join(first["warnings"])
    assert "GONE" in warnings and "price index" not in warnings and "Survivorship" not in warnings


def test_the_three_factor_run_finds_frenchs_download_beside_it(shared, tmp_path):
    french = shared / "data" / "fama-french-daily.csv"
    run_file = shutil.copy(RUNS / "three-factor.toml", tmp_path)
    with zipfile.ZipFile(tmp_path / "F-F_Research_Data_Factors_daily_CSV.zip", "w") as archive:
        archive.write(french, "F-F_Research_Data_Factors_daily.CSV")
    summary = backtest(run_file, tmp_path / "out", "--start", "2016-01-01", "--end", "2017-12-31")
    days = pd.read_csv(french, index_col=0).loc[20160101:20171231] / 100
    market = days["Mkt-RF"] + days["RF"]
    sharpe = days["Mkt-RF"].mean() / days["Mkt-RF"].std() * 252**0.5
    assert summary["benchmark"]["cagr"] == pytest.approx((1 + market).prod() ** 0.5 - 1, rel=0.01)
    assert summary["benchmark"]["sharpe"] == pytest.approx(sharpe, rel=0.005)
