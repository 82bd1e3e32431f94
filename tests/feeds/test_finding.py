"""One way to find tables and roles, for prices, membership, renames and lists of tickers."""

import numpy as np
import pandas as pd
import pytest

from sparsefolio.errors import DataError
from sparsefolio.feeds.membership import read_membership_file
from sparsefolio.feeds.renames import read_renames
from sparsefolio.feeds.ticker_lists import read_tickers
from sparsefolio.settings.data import DataSettings
from tests.feeds.helpers import WIDE, bars_of, market_of, refusal

DAYS = np.array(["2020-01-02", "2020-06-30", "2020-07-01"], "datetime64[D]")


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("AAA\t2019-01-02\t2020-06-30\nBBB\t2020-06-30\t2099-12-31\n", ()),
        ("Members,,,\n\nAAA,2019-01-02,2020-06-30,\nBBB,2020-06-30,,\n", ()),
        ('2019-01-02,AAA\n2020-06-30,"AAA,BBB"\n2020-07-01,BBB\n', ()),
        (
            "Members\n\nKod;Ilk;Son\nAAA;2019-01-02;2020-07-01\nBBB;2020-06-30;\n",
            "symbol=Kod,start=Ilk,end=Son",
        ),
    ],
)
def test_membership_without_a_known_header(write, content, columns):
    members = read_membership_file(write("x.txt", content), DataSettings(columns=columns))
    assert members.on(DAYS, ["AAA", "BBB"])[0].tolist() == [[1, 0], [1, 1], [0, 1]]


def test_renames_and_tickers_take_roles(write):
    path = write("renames.csv", "Changes\n\nEski,Yeni,Gun\nFB,META,2022-06-09\n")
    (change,) = read_renames(path, DataSettings(columns="old=Eski,new=Yeni,date=Gun")).changes
    assert (change.old, change.new, str(change.day)) == ("FB", "META", "2022-06-09")
    path = write("list.csv", "Ad,Kod\nA Co,KO\nB Co,#N/A\nC Co,PG\n")
    assert read_tickers([str(path)], DataSettings(columns="symbol=Kod")) == ["KO", "PG"]


def test_a_name_may_belong_to_any_table_but_must_belong_to_one(write):
    prices, data = write("prices.csv", WIDE), write("x.csv", "Kod,sector\nAAA,Oil\n")
    assert market_of(prices, data=data, columns="symbol=Kod").data["sector"].symbols == ("AAA",)
    with pytest.raises(DataError, match="names 'Ilan' as the published"):
        market_of(prices, data=data, columns="symbol=Kod,published=Ilan")


@pytest.mark.parametrize("header", ["#NAME?", "16.934", "#N/A Invalid Security"])
def test_an_error_cell_or_a_number_is_no_symbol(write, header):
    bars = bars_of(write("x.csv", WIDE.replace("NA", header)))
    assert bars.symbols == ["AAA", "^GSPC"]


@pytest.mark.parametrize("shares", [np.repeat([2.0, 2.5], 20), np.repeat([2.0, 1.9], 20)])
def test_a_market_value_is_not_guessed_to_be_the_adjusted_close(write, shares):
    close = 20 * np.exp(np.random.default_rng(0).normal(0, 0.01, 40).cumsum())
    columns = {"Acilis": close * 1.001, "Ust": close * 1.01, "Alt": close * 0.99, "Son": close}
    frame = pd.DataFrame(
        columns | {"Deger": close * shares}, pd.bdate_range("2024-01-01", periods=40)
    )
    guess = refusal(write("AAA.csv", frame.to_csv(index_label="Tarih"))).partition("guess")[2]
    assert ("close=" in guess, "Deger" in guess) == (True, False)


def test_unix_times_around_1970(write):
    content = "time,open,high,low,close\n-120600,9,11,8,10\n-34200,9,12,8,11\n138600,9,13,8,12\n"
    days = bars_of(write("AAA.csv", content)).days
    assert days.astype(str).tolist() == ["1969-12-30", "1969-12-31", "1970-01-02"]


def test_a_workbook_with_a_broken_formula_and_a_sheet_of_its_values(tmp_path):
    formulas = [
        [None, "AAA US Equity", "BBB US Equity"],
        [None, "#NAME?", "#NAME?"],
        ["Dates", "PX_LAST", "PX_LAST"],
        ["#NAME?", 10.5, "#NAME?"],
        ["2024-01-12", 11.5, 21.5],
    ]
    values = [["Dates", "AAA", "BBB"], ["2024-01-11", 10.5, 20.5], formulas[-1]]
    with pd.ExcelWriter(tmp_path / "x.xlsx") as book:
        for name, rows in {"Formulas": formulas, "Values": values}.items():
            pd.DataFrame(rows).to_excel(book, sheet_name=name, index=False, header=False)
    bars = bars_of(tmp_path / "x.xlsx")
    assert (bars.symbols, bars.close.tolist()) == (["AAA", "BBB"], [[10.5, 20.5], [11.5, 21.5]])
