"""Options that were once accepted and then lost, and output that nobody reads to its end."""

import json
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.notices import Severity
from tests.support import fundamentals, market_of, random_bars, write_bars

BARS = random_bars(stocks=6, months=5)
RUN = ["--prices", "prices.csv", "--selector", "capm", "--size", 2]


def cheap(window):
    return -window.data["pe"].dropna()


@pytest.fixture(autouse=True)
def prices(cli):
    write_bars(BARS, "prices.csv")
    fundamentals(BARS[0].columns[:-1]).to_csv("facts.csv", index=False)


def test_a_ready_market_takes_a_lag_as_if_it_had_been_loaded_with_it():
    def picks(market, **options):
        result = sf.backtest(market, selector=cheap, size=2, chance=0, **options)
        return result.strategies["cheap"].holdings["symbol"].tolist()

    market = sf.load_market("prices.csv", data="facts.csv")
    lagged = sf.load_market("prices.csv", data="facts.csv", data_lag=60)
    assert picks(market, data_lag=60) == picks(lagged) != picks(market)
    assert picks(lagged, data_lag=60) == picks(lagged)


@pytest.mark.parametrize(
    ("earlier", "last", "warning"),
    [
        ("--lookback 1", "--lookback=2", "--lookback 2 replaces --lookback 1."),
        ("--no-fractional", "--fractional", "--fractional replaces --no-fractional."),
        ("--cash 10 --cash 20", "--cash 9000", "--cash 9000 replaces --cash 10 and --cash 20."),
        ("--param cap=0.1", "--param cap=0.3", "--param cap=0.3 replaces cap=0.1."),
    ],
)
def test_the_last_of_a_flags_values_holds_and_a_warning_names_it(cli, earlier, last, warning):
    run = ["backtest", *RUN, "--no-report", "--chance=0", "--log=none"]
    run += [] if "cash" in last else ["--cash=900"]
    twice, once = cli(*run, *earlier.split(), *last.split()), cli(*run, *last.split())
    assert (twice.code, twice.out) == (0, once.out)
    assert (warning in twice.err, "replaces" in once.err) == (True, False)
    assert cli(*run, *earlier.split()).out != once.out


def test_a_second_format_replaces_the_first_with_a_warning(cli):
    ran = cli("select", *RUN, "--size", 2, "--format", "csv", "--format", "json")
    assert "--format json replaces --format csv" in ran.err
    assert len(json.loads(ran.out)["picks"]["capm"]) == 2


@pytest.mark.parametrize(
    ("flag", "value"),
    [("rate-unit", "yearly-percent"), ("date-order", "year-first"), ("duplicates", "last")],
)
def test_a_paper_account_announces_a_new_way_of_reading_its_files(cli, flag, value):
    run = ["paper", "run", *RUN, "--state", "here", "--accept-data", "--as-of"]
    cli(*run, "2020-02-03")
    ran = cli(*run, "2020-02-04", f"--{flag}", value)
    assert f"{flag.replace('-', '_')} changed from None to {value}" in ran.err


def test_results_are_saved_although_the_reader_of_the_output_has_gone():
    words = ["-m", "sparsefolio", "backtest", *map(str, RUN), "--no-report", "--out", "x"]
    with subprocess.Popen([sys.executable, *words], stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert (process.returncode, Path("x/capm/trades.csv").exists()) == (0, True)


def tied(window):
    return pd.Series(1.0, window.returns.columns)


def test_a_grave_warning_stays_grave_when_saved_loaded_or_met_in_a_sweep():
    def ties(warnings):
        return [(one.kind, one.severity) for one in warnings if "ties" in one]

    result = sf.backtest(market_of(BARS), selector=tied, size=2, chance=0)
    sf.save(result, "saved", report=False)
    swept = sf.sweep(market_of(BARS), selector=tied, grid={"size": [2, 3]}, jobs=1)
    assert ties(result.warnings) == ties(sf.load("saved").warnings) == [("ties", Severity.GRAVE)]
    assert set(ties(swept.warnings)) == {("ties", Severity.GRAVE)}


def test_only_the_fields_that_were_read_bring_warnings():
    facts = pd.read_csv("facts.csv").assign(date=lambda table: table["date"].str[:7])

    def warnings(selector):
        return sf.backtest("prices.csv", data=facts, selector=selector, size=2, chance=0).warnings

    assert "period-dates" in {one.kind for one in warnings(cheap)}
    assert "period-dates" not in {one.kind for one in warnings("capm")}


def test_the_package_knows_its_version():
    assert sf.__version__ == version("sparsefolio") == "0.2.0"
