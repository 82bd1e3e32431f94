"""Vendors' layouts and corporate actions, for one stock with a split and then a dividend."""

import csv

import numpy as np
import pytest

from tests.feeds.helpers import DAYS, bars_of, market_of, refusal

# It closes at 80, splits in two and closes at 42, then pays 2 and closes at 38.
PAID, SPLIT_ADJUSTED, ADJUSTED = [80, 42, 38], [40, 42, 38], [38, 39.9, 38]


def table(header, *columns):
    rows = zip(DAYS, *(one if isinstance(one, list) else [one] * 3 for one in columns), strict=True)
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


WITH_ACTIONS = {
    "raw": table("date,close,volume,dividend,split", PAID, 10, [0, 0, 2], [1, 2, 1]),
    "inverse ratio": table("date,close,volume,dividend,split", PAID, 10, [0, 0, 2], [1, 0.5, 1]),
    "spelled ratio": table(
        "date,close,volume,dividend,split", PAID, 10, ["", "", 2], ["", "2:1", ""]
    ),
    "split-adjusted": table(
        "date,close,volume,dividend,split", SPLIT_ADJUSTED, [20, 10, 10], [0, 0, 2], [0, 2, 0]
    ),
    "tiingo": table("date,close,volume,divCash,splitFactor", PAID, 10, [0, 0, 2], [1, 2, 1]),
    "sharadar": table(
        "date,close,volume,dividends,closeunadj", SPLIT_ADJUSTED, [20, 10, 10], [0, 0, 2], PAID
    ),
    "compustat": table(
        "datadate,gvkey,tic,prccd,cshtrd,ajexdi,trfd", 7, "AAA", PAID, 10, [2, 1, 1], [1.9, 1.9, 2]
    ),
    "yfinance": table(
        "Date,Close,Adj Close,Volume,Dividends,Stock Splits",
        SPLIT_ADJUSTED,
        ADJUSTED,
        [20, 10, 10],
        [0, 0, 2],
        [0, 2, 0],
    ),
}


@pytest.mark.parametrize("layout", WITH_ACTIONS)
def test_actions_give_total_returns_the_price_paid_and_the_value_traded(write, layout):
    bars = bars_of(write("AAA.csv", WITH_ACTIONS[layout]))
    np.testing.assert_allclose(bars.close[:, 0], ADJUSTED)
    np.testing.assert_allclose(bars.unadjusted[:, 0], PAID)
    np.testing.assert_allclose((bars.close * bars.volume)[:, 0], [800, 420, 380])
    assert bars.as_traded == {"AAA"} and bars.dividends == {"AAA": True}


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("Adjusted Closing Price", ADJUSTED),
        ("TOT_RETURN_INDEX_GROSS_DVDS", ADJUSTED),
        ("adj_factor", [9.5, 19, 20]),
        ("Adjustment Factor", [1 / 0.475, 1 / 0.95, 1]),
    ],
)
def test_a_better_column_than_the_close_is_used(write, header, column):
    bars = bars_of(write("AAA.csv", table(f"Date,Close,{header}", PAID, column)))
    np.testing.assert_allclose(bars.close[:, 0], ADJUSTED)


def test_actions_reach_across_files(write):
    header, *rows = WITH_ACTIONS["tiingo"].splitlines()
    paths = [write(f"AAA ({at}).csv", f"{header}\n{row}\n") for at, row in enumerate(rows)]
    np.testing.assert_allclose(bars_of(paths).close[:, 0], ADJUSTED)


def test_yahoos_adjustment_is_undone_and_never_repeated(write):
    closes = [40 * 40 / 42, 40, 38]
    text = table("Date,Close,Dividends,Stock Splits", closes, [0, 0, 2], [0, 2, 0])
    bars = bars_of(write("AAA.csv", text))
    np.testing.assert_allclose(bars.close[:, 0], closes)
    np.testing.assert_allclose(bars.unadjusted[:, 0], PAID)


def test_a_doubtful_dividend_is_named_and_columns_settle_it(write):
    path = write("AAA.csv", table("Date,Close,Dividend", [40, 42, 40], [0, 0, 0.01]))
    assert "Dividends were added" in bars_of(path).warnings[0]
    told = bars_of(path, columns="dividend=Dividend")
    assert told.warnings == [] and told.close[0, 0] == pytest.approx(40 * 40 / 40.01)
    assert bars_of(path, columns="adj_close=Close").close[0, 0] == 40


def test_a_split_column_without_any_split_proves_nothing(write):
    assert not bars_of(write("AAA.csv", table("date,close,split", SPLIT_ADJUSTED, 1))).as_traded


LAYOUTS = {
    "aaa_d.csv": table("Data,Otwarcie,Zamkniecie,Wolumen", 1, PAID, 5),
    "daily_AAA.csv": table("timestamp,open,high,low,close", 1, 99, 1, PAID),
    "Download Data - STOCK_US_XNYS_AAA (1).csv": table("Date,Close", PAID),
    "NYSE_DLY_AAA, 1D.csv": "time,close\n1704983400,80\n1705069800,42\n1705415400,38\n",
    "Quote-Equity-AAA-EQ-11-01-2024-to-16-01-2024.csv": table(
        "Date ,series ,PREV. CLOSE ,close ", "EQ", 1, PAID
    ),
    "bhav.csv": table("TIMESTAMP,SYMBOL,SERIES,CLOSE,TOTTRDQTY", "AAA", "EQ", PAID, 5)
    + "2024-01-16,AAA,N3,1000,5\n2024-01-16,BOND,GS,96,5\n",
    "udiff.csv": table(
        "TradDt,BizDt,TckrSymb,SctySrs,ClsPric,LastPric", DAYS, "AAA", "EQ", PAID, 1
    ),
    "bql.csv": table('DATE,ID,"TOTAL_RETURN_INDEX(DATES=RANGE(-1Y,0D))"', "AAA", PAID),
    "builder.csv": ",AAA,BBB\n,Last Price,Last Price\n" + table("Dates,PX_LAST,PX_LAST", PAID, 1),
    "AAA.csv": table("Date,TOT_RETURN_INDEX_NET_DVDS,TOT_RETURN_INDEX_GROSS_DVDS", 1, PAID),
    "brackets.csv": table("Date,Price(AAA),Price(BBB)", PAID, 1),
    "failed.csv": "Name,A Inc,#ERROR,B Inc\nCode,AAA,,BBB\n"
    + table("CURRENCY,U$,,U$", PAID, ["$$ER: E100", "", ""], 1),
    "named above.csv": "AAA,,,BBB,\nDate,PX_LAST,,Date,PX_LAST\n"
    "1/11/2024,80,,1/16/2024,1\n1/12/2024,42,,,\n1/16/2024,38,,,\n",
    "named beside.csv": "BBB,1/12/2024,1,,AAA,1/11/2024,80\n"
    ",1/16/2024,1,,,1/12/2024,42\n,,,,,1/16/2024,38\n",
    "pairs.csv": "Date;BBB;Date;AAA\n20240116;1,5;20240111;80\n;;20240112;42\n;;20240116;38\n",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_stock_its_closes(write, name):
    bars = bars_of(write(name, LAYOUTS[name]))
    assert bars.symbols in (["AAA"], ["AAA", "BBB"]) and [*map(str, bars.days)] == DAYS
    assert bars.close[:, 0].tolist() == PAID


def test_a_block_that_starts_lower_down_is_not_lost(write):
    text = "Date,A,Date,B,Date,C\n2024-01-11,1,2024-01-11,2,,\n"
    text += "2024-01-12,1,2024-01-12,2,2024-01-12,3\n"
    assert "line 3" in refusal(write("x.csv", text))


def test_faulty_highs_and_lows_are_blank(write):
    text = table("Date,High,Low,Close", ["oops", 43, 39], [79, "1-5", 37], PAID)
    bars = bars_of(write("AAA.csv", text + "2024-01-16,40,37,38\n"))
    np.testing.assert_array_equal(bars.high[:, 0], [np.nan, 43, np.nan])
    np.testing.assert_array_equal(bars.low[:, 0], [79, np.nan, 37])


@pytest.mark.parametrize(
    ("symbol", "header", "lacks"),
    [
        ("SPY", "Close/Last", True),
        ("SPY", "Adj Close", False),
        ("SPY", "PX_LAST", True),
        ("^GSPC", "Adj Close", True),
        ("^SP500TR", "Close/Last", False),
        ("SPX Index", "PX_LAST", True),
        ("SPX Index", "TOT_RETURN_INDEX_GROSS_DVDS", False),
    ],
)
def test_whether_the_benchmark_lacks_dividends(write, symbol, header, lacks):
    paths = [
        write(f"{symbol}.csv", table(f"Date,{header}", PAID)),
        write("AAA.csv", WITH_ACTIONS["raw"]),
    ]
    assert market_of(paths, factors=symbol).benchmark_lacks_dividends is lacks


def test_the_shared_cases(shared):
    with (shared / "cases" / "expected.csv").open() as file:
        for case in csv.DictReader(file):
            bars = bars_of(shared / "cases" / case["file"])
            row = bars.days.tolist().index(np.datetime64(case["date"]).item())
            assert bars.close[row, bars.symbols.index(case["symbol"])] == pytest.approx(
                float(case["close"])
            ), case
