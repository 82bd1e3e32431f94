"""A figure counts from its publication, as first reported, and in one dimension."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.errors import DataError
from sparsefolio.feeds.stock_data import read_scores, read_stock_data
from sparsefolio.market.dated_values import day_number
from sparsefolio.notices import about_fields_read
from sparsefolio.settings.data import DataSettings
from tests.feeds.fundamentals import PERIOD_ENDS, PUBLISHED, SNAPSHOTS
from tests.support import MARKET, random_bars

SIMFIN = PUBLISHED["SimFin"][1]
DAYS = ["2022-02-09", "2022-02-10", "2022-04-24", "2022-04-25", "2022-12-30"]


@pytest.fixture
def read(write):
    def data(content, **options):
        return read_stock_data(write("facts.csv", content), DataSettings(**options))

    return data


def known(field, days=DAYS, symbol="KO"):
    values = (field.as_of(day_number(pd.Timestamp(day)), [symbol])[0][0] for day in days)
    return [None if pd.isna(value) else value for value in values]


def about_eps(data):
    return about_fields_read(data.warnings, ["eps"])


def grave_kinds(data):
    return [one.kind for one in about_eps(data) if one.is_grave]


@pytest.mark.parametrize("vendor", PUBLISHED)
def test_a_figure_counts_from_its_publication(read, vendor):
    column, content = PUBLISHED[vendor]
    data = read(content)
    assert known(data.fields["eps"]) == [None, 1, 1, 2, 2]
    assert grave_kinds(data) == []
    assert any(f"The column {column!r}" in text for text in about_eps(data))


@pytest.mark.parametrize("vendor", PERIOD_ENDS)
def test_period_ends_are_grave_without_a_lag(read, vendor):
    data, lagged = read(PERIOD_ENDS[vendor]), read(PERIOD_ENDS[vendor], data_lag=40)
    assert (grave_kinds(data), grave_kinds(lagged)) == (["period-dates"], [])
    assert "--data-lag" in about_eps(data)[0]
    assert known(data.fields["eps"], ["2022-02-01"]) == [1]
    before, after = known(lagged.fields["eps"], ["2022-02-01", "2022-03-15"])
    assert (before != 1, after) == (True, 1)


@pytest.mark.parametrize("vendor", SNAPSHOTS)
def test_an_incidental_date_does_not_date_a_snapshot(read, vendor):
    data = read(SNAPSHOTS[vendor])
    assert (known(data.fields["eps"], ["1990-01-02"]), grave_kinds(data)) == ([1], ["hindsight"])


@pytest.mark.parametrize(
    "content",
    [
        "date,symbol,eps\n2022-01-31,KO,1\n2022-02-28,KO,2\n2022-03-31,KO,3\n",
        "date,symbol,eps\n2021-10-28,KO,1\n2022-01-27,KO,2\n2022-04-28,KO,3\n",
        "date,symbol,published,eps\n2022-01-27,KO,2022-01-27,1\n2022-04-28,KO,2022-04-28,3\n",
    ],
)
def test_other_dates_are_not_taken_for_period_ends(read, content):
    assert grave_kinds(read(content)) == []


def test_a_row_without_its_day_of_publication_is_never_used(read):
    data = read("tic,datadate,rdq,eps\nKO,20210930,,7\nKO,20211231,20220210,1\nKO,20220331,,2\n")
    assert known(data.fields["eps"]) == [None, 1, 1, 1, 1]
    assert "2 of the rows" in " ".join(about_eps(data))


@pytest.mark.parametrize(
    ("published", "in_june"),
    [
        # 45 days earlier is the 30th of March, so the first quarter's report is newer.
        ("20220514", 3),
        # 45 days earlier is the 1st of April, so the first quarter's report is older.
        ("20220516", 2),
    ],
)
def test_a_row_without_a_period_is_about_the_day_45_days_before_it(read, published, in_june):
    data = read(
        f"tic,datadate,rdq,eps\nKO,20211231,20220210,1\nKO,,{published},2\nKO,20220331,20220525,3\n"
    )
    days = ["2022-05-13", "2022-05-24", "2022-06-01"]
    assert known(data.fields["eps"], days) == [1, 2, in_june]


def test_a_monthly_panel_keeps_each_months_ratio(read):
    months = pd.date_range("2022-02", periods=9, freq="ME")
    quarters = pd.date_range("2021-12", periods=3, freq="QE").repeat(3)
    panel = pd.DataFrame({"tic": "KO", "qdate": quarters, "public_date": months, "pe": range(9)})
    assert known(read(panel.to_csv(index=False)).fields["pe"], months) == [*range(9)]


def test_another_dimension_can_be_chosen(read):
    content = PUBLISHED["Sharadar SF1"][1]
    assert known(read(content, columns="dimension=ART").fields["eps"]) == [None, 8, 8, 8, 8]
    with pytest.raises(DataError, match="names the dimension 'ARX'"):
        read(content, columns="dimension=ARX")


def test_a_folder_of_simfins_files(write):
    write("simfin/us-income-quarterly.csv", SIMFIN)
    write("simfin/us-income-ttm.csv", SIMFIN.replace("1.000", "8").replace("2.0", "9"))
    write("simfin/us-income-annual.csv", SIMFIN.replace("Q4", "FY").replace("Q1", "FY"))
    write("simfin/us-companies.csv", "Ticker;SimFinId;Company Name\nKO;2;A Co\n")
    folder = write("simfin/industries.csv", "IndustryId;Sector\n1;Food\n").parent
    data = read_stock_data(folder, DataSettings())
    assert known(data.fields["eps"]) == [None, 1, 1, 2, 2]
    assert (grave_kinds(data), known(data.fields["Company Name"])[0]) == ([], "A Co")
    trailing = read_stock_data(folder, DataSettings(columns="dimension=TTM"))
    assert known(trailing.fields["eps"]) == [None, 8, 8, 9, 9]


def test_a_folder_with_a_file_for_each_stock(write):
    for symbol, eps in {"KO": 1, "PG": 3}.items():
        content = f"fiscalDateEnding,reportedDate,eps\n2021-12-31,2022-02-10,{eps}\n"
        folder = write(f"earnings/{symbol}_earnings.csv", content).parent
    eps = read_stock_data(folder, DataSettings()).fields["eps"]
    assert [known(eps, DAYS[:2], symbol) for symbol in ("KO", "PG")] == [[None, 1], [None, 3]]


@pytest.mark.parametrize(
    "cells", [("5", "oops"), ("#DIV/0!", "5"), ('"1,200"', '"3,400"'), ("1/2/2020", "3/4/2020")]
)
def test_a_column_that_nobody_reads_stops_nothing_and_brings_no_warning(read, cells):
    content = "symbol,sector,other\nKO,Food,{}\nPG,Home,{}\n".format(*cells)
    kinds = [one.kind for one in about_fields_read(read(content).warnings, ["sector"])]
    assert kinds == ["hindsight"]


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("KO,2022-04-25,#DIV/0!", "line 3: '#DIV/0!' is no value of 'eps'"),
        ("KO,2022-04-25,oops", "line 3: 'oops' is no value of 'eps'"),
        ("KO,#VALUE!,2", "lack a usable day of publication"),
        ("#REF!,2022-04-25,2", "lack a symbol"),
    ],
)
def test_an_error_cell_is_a_missing_value(read, row, warning):
    data = read(f"symbol,date,eps\nKO,2022-02-10,1\n{row}\nPG,2022-02-11,3\n")
    assert (known(data.fields["eps"])[-1], data.fields["eps"].symbols) == (1, ("KO", "PG"))
    assert warning in " ".join(about_eps(data))


def test_columns_name_the_roles(read):
    content = "Kod,A,B,eps\nKO,2021-12-15,2022-02-10,1\nKO,2022-03-15,2022-04-25,2\n"
    late = "KO,2021-12-15,2022-05-16,9\n"
    data = read(content + late, columns="symbol=Kod,period=A,published=B")
    assert known(data.fields["eps"]) == [None, 1, 1, 2, 2]


@pytest.mark.parametrize(
    ("header", "columns", "best"),
    [("rank", (), "KO"), ("rank", "score=rank", "PG"), ("pct_rank", "rank=pct_rank", "KO")],
)
def test_ranks_as_scores(write, header, columns, best):
    path = write("x.csv", f"date,symbol,{header}\n2022-03-31,KO,1\n2022-03-31,PG,2\n")
    scores, _ = read_scores(path, DataSettings(columns=columns))
    assert scores.symbols[np.argmax(scores.values)] == best


def test_ranks_that_could_run_either_way_are_refused(write):
    path = write("x.csv", "date,symbol,rank\n2022-03-31,KO,0.2\n2022-03-31,PG,0.9\n")
    with pytest.raises(DataError, match="could run either way"):
        read_scores(path, DataSettings())


def by_eps(window):
    return window.data["eps"].dropna()


@pytest.mark.parametrize(
    ("form", "lag", "doubts"),
    [
        ("ends", 0, ["period-dates"]),
        ("ends", 45, []),
        ("undated", 0, ["hindsight"]),
        ("unread", 0, []),
    ],
)
def test_the_verdict_sees_figures_that_are_used_too_early(write, form, lag, doubts):
    close = random_bars(stocks=8, months=30)[0]
    rows = pd.MultiIndex.from_product(
        [pd.date_range("2019-09", "2022-07", freq="QE"), close.columns.drop(MARKET)],
        names=["date", "symbol"],
    )
    ends = pd.DataFrame({"eps": np.random.default_rng(0).random(len(rows))}, rows).reset_index()
    tables = {
        "ends": [ends],
        "undated": [ends.groupby("symbol", as_index=False)["eps"].last()],
        "unread": [
            ends.rename(columns={"eps": "x"}),
            ends.assign(rdq=ends["date"] + pd.Timedelta(days=40)),
        ],
    }
    files = [write(f"{at}.csv", one.to_csv(index=False)) for at, one in enumerate(tables[form])]
    result = sf.backtest(close, selector=by_eps, data=files, data_lag=lag, size=2, chance=0, jobs=1)
    skill = result.strategies["by_eps"].skill
    assert [one.kind for one in skill.doubts if one.is_grave] == doubts
    timing = [one.kind for one in result.warnings if one.kind in ("period-dates", "hindsight")]
    assert timing == doubts


def test_data_check_shows_how_data_and_holdings_were_read(cli):
    random_bars(stocks=3)[0].to_csv("prices.csv")
    Path("facts.csv").write_text(SIMFIN)
    Path("held.csv").write_text("Symbol,Adet,Price,Value\nKO,70,60,4200\nTotal,,,4200\n")
    files = ["--prices", "prices.csv", "--data", "facts.csv", "--holdings", "held.csv"]
    shown = re.sub(" +", " ", cli("data", "check", *files, "--columns", "shares=Adet").out)
    for line in (
        "Publish Date day of publication",
        "Report Date period's end",
        "Field eps: 1 symbols, known from 2022-02-10 to 2022-04-25",
        "Adet shares",
        "KO 70",
        "the sum against 1 of the totals",
    ):
        assert line in shown
