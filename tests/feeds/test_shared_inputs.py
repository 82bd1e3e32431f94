"""The small exports of the shared folder, against the values in its own table."""

import re
import shlex

import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.feeds.holdings import read_holdings
from sparsefolio.feeds.stock_data import read_stock_data
from sparsefolio.settings.data import DataSettings
from tests.feeds.helpers import bars_of, refusal

HELD = {"KO": 70, "MSFT": 12}


@pytest.fixture(scope="module")
def inputs(shared):
    return shared / "inputs"


@pytest.fixture(scope="module")
def sample(inputs):
    return sf.load_market()


@pytest.mark.parametrize(
    ("name", "held"),
    [
        *[(name, HELD) for name in ("ibkr_lots", "etrade_lots", "yahoo_portfolio")],
        *[(name, HELD) for name in ("ibkr_statement", "fidelity_statement", "second_table")],
        ("schwab_footer", {"KO": 70.25, "MSFT": 12}),
    ],
)
def test_holdings(inputs, name, held):
    assert read_holdings(inputs / f"{name}.csv", DataSettings())[0] == held


@pytest.mark.parametrize(("name", "cause"), [("ibkr_trades", "trades"), ("degiro", "tickers")])
def test_what_is_not_holdings(inputs, name, cause):
    with pytest.raises(sf.SparsefolioError, match=f"(lists|column of) {cause}"):
        read_holdings(inputs / f"{name}.csv", DataSettings())


def test_a_share_class_without_its_mark(inputs, sp500):
    made = sf.orders(sp500, holdings=inputs / "class_share.csv", selector="capm", size=2)
    assert dict(zip(made["symbol"], made["shares"], strict=True))["BRK-B"] == -10


def by_eps(window):
    return window.data["eps"].dropna()


@pytest.mark.parametrize(
    ("name", "month", "values"),
    [
        ("period_end", "2022-03", {"AAPL": 1, "KO": 2}),
        ("older_period", "2022-08", {"KO": 2}),
        ("mixed_dimensions", "2022-03", {"PG": 1}),
        ("ticker_symbol", "2022-03", {"AAPL": 1, "KO": 2}),
        ("error_cell", "2022-03", {"KO": 2}),
    ],
)
def test_fundamentals(inputs, sample, name, month, values):
    picked = sf.select(sample, selector=by_eps, data=inputs / f"{name}.csv", month=month)
    assert picked["score"].to_dict() == values


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        *[(name, ["period-dates"]) for name in ("restated", "quarter_ends", "ticker_symbol")],
        *[(name, ["hindsight"]) for name in ("snapshot_date", "date_added", "mixed_column")],
        ("numeric_ids", []),
    ],
)
def test_grave_warnings(inputs, name, kinds):
    data = read_stock_data(inputs / f"{name}.csv", DataSettings())
    assert [one.kind for one in data.warnings if one.is_grave] == kinds
    assert kinds or data.fields["x0"].symbols == ("10001", "10002")


def test_the_warning_about_period_ends_comes_first(inputs, cli, tmp_path):
    (tmp_path / "eps.py").write_text("def eps(window):\n    return window.data['eps'].dropna()\n")
    run = ["--selector", "eps.py:eps", "--start", "2016-01-01", "--end", "2019-12-31"]
    ran = cli(
        "backtest",
        *run,
        "--data",
        inputs / "hidden_warning.csv",
        "--no-report",
        "--chance",
        0,
        "--jobs",
        1,
    )
    assert "--data-lag" in re.search("warning: .*", ran.err)[0]
    assert "Goodwill" not in ran.err


def test_ranks_and_membership(inputs, sample):
    picked = sf.select(sample, selector=inputs / "rank_scores.csv", month="2022-03")
    assert [*picked.index] == ["AAPL", "KO", "MSFT"]
    members = sf.load_market(membership=inputs / "qlib_members.txt").members.loc["2020-03-31"]
    assert [*members.index[members]] == ["KO"]


def test_prices(inputs):
    guess = re.search("--columns (.*)", refusal(inputs / "csmar_guess.csv"))[1]
    assert "adj_close=Adjprcwd" in shlex.split(guess)[0]
    broken = bars_of(inputs / "bloomberg_broken_formula.xlsx")
    assert dict(zip(broken.symbols, broken.close[-1], strict=True)) == {
        "ZZA": 17.014,
        "ZZB": 35.124,
    }
    old = bars_of(inputs / "old_epoch")
    assert (old.symbols, [*pd.Index(old.days[[0, -1]]).astype(str)]) == (
        ["ZZA"],
        ["1969-12-22", "1970-01-02"],
    )
    assert bars_of(inputs / "bracket_names.csv").symbols == ["ALPHA", "BOREALIS"]
    assert bars_of(inputs / "quandl_name").symbols == ["ZZA"]
