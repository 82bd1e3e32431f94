"""Each vendor's layout, written for the same three days of one stock."""

import numpy as np
import pandas as pd
import pytest

from tests.feeds.helpers import DAYS, WIDE, bars_of, market_of, refusal, warned

# Adjusted for a dividend, the first two days are worth half of their quotes.
CLOSE, OPEN, VOLUME = [1000, 1010, 1020], [995, 1005, 1015], [2000, 4000, 3000]

YFINANCE_ROWS = """\
2024-01-11,1000,1100,900,995,2000
2024-01-12,1010,1100,900,1005,4000
2024-01-16,1020,1100,900,1015,3000
"""
FIELDS = "Close,High,Low,Open,Volume"
LAYOUTS = {
    "yahoo": (
        "AAA.csv",
        "Date,Open,High,Low,Close,Adj Close,Volume\n"
        "2024-01-11,1990,2200,1800,2000,1000,1000\n"
        "2024-01-12,2010,2200,1800,2020,1010,2000\n"
        "2024-01-15,null,null,null,null,null,null\n"
        "2024-01-16,1015,1100,900,1020,1020,3000\n",
    ),
    "yahoo before 2017": (
        "aaa (1).csv",
        "Date,Open,High,Low,Close,Volume,Adj Close\n"
        "2024-01-16,1015,1100,900,1020,3000,1020\n"
        "2024-01-12,2010,2200,1800,2020,2000,1010\n"
        "2024-01-11,1990,2200,1800,2000,1000,1000\n",
    ),
    "yfinance download": (
        "x.csv",
        f"Price,{FIELDS}\nTicker,AAA,AAA,AAA,AAA,AAA\nDate,,,,,\n{YFINANCE_ROWS}",
    ),
    "yfinance by ticker": (
        "x.csv",
        f"Ticker,AAA,AAA,AAA,AAA,AAA\nPrice,{FIELDS}\nDate,,,,,\n{YFINANCE_ROWS}",
    ),
    "yfinance without its third row": (
        "x.csv",
        f"Price,{FIELDS}\nTicker,AAA,AAA,AAA,AAA,AAA\n{YFINANCE_ROWS}",
    ),
    "yfinance with its index reset": (
        "x.csv",
        f"Date,{FIELDS}\nTicker,AAA,AAA,AAA,AAA,AAA\n{YFINANCE_ROWS}",
    ),
    "yfinance flattened": ("AAA.csv", f"Date,{FIELDS}\n{YFINANCE_ROWS}"),
    "yfinance joined": (
        "x.csv",
        f"Date,Close_AAA,High_AAA,Low_AAA,Open_AAA,Volume_AAA\n{YFINANCE_ROWS}",
    ),
    "quantmod": ("x.csv", f"Index,AAA.Close,AAA.High,AAA.Low,AAA.Open,AAA.Volume\n{YFINANCE_ROWS}"),
    "a row of units": ("AAA.csv", f"Date,{FIELDS}\n,USD,USD,USD,USD,shares\n{YFINANCE_ROWS}"),
    "yfinance history": (
        "AAA.csv",
        "Date,Open,High,Low,Close,Volume,Dividends,Stock Splits\n"
        "2024-01-11,995,1100,900,1000,2000,0.0,0.0\n"
        "2024-01-12 00:00:00-05:00,1005,1100,900,1010,4000,7.5,0.0\n"
        "2024-01-16 00:00:00-04:00,1015,1100,900,1020,3000,0.0,2.0\n",
    ),
    "stooq": ("aaa_us_d.csv", f"Date,{FIELDS}\n{YFINANCE_ROWS}"),
    "stooq bulk": (
        "aaa.us.txt",
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>\r\n"
        "AAA.US,D,20240111,000000,995,1100,900,1000,2000,0\r\n"
        "AAA.US,D,20240112,000000,1005,1100,900,1010,4000,0\r\n"
        "AAA.US,D,20240116,000000,1015,1100,900,1020,3000,0\r\n",
    ),
    "nasdaq": (
        "AAA.csv",
        "Date, Close/Last, Volume, Open, High, Low\n"
        "01/16/2024, $1020.00, 3000, $1015.00, $1100.00, $900.00\n"
        "01/12/2024, $1010.00, 4000, $1005.00, $1100.00, $900.00\n"
        "01/11/2024, $1000.00, 2000, $995.00, $1100.00, $900.00\n",
    ),
    "investing.com": (
        "AAA Historical Data.csv",
        '\ufeff"Date","Price","Open","High","Low","Vol.","Change %"\n'
        '"01/16/2024","1,020.00","1,015.00","1,100.00","900.00","0.003M","0.99%"\n'
        '"01/12/2024","1,010.00","1,005.00","1,100.00","900.00","4.00K","1.00%"\n'
        '"01/11/2024","1,000.00","995.00","1,100.00","900.00","0.000002B","-0.50%"',
    ),
    "kaggle five years": (
        "all_stocks_5yr.csv",
        "date,open,high,low,close,volume,Name\n"
        "2024-01-11,995,1100,900,1000,2000,AAA\n"
        "2024-01-12,1005,1100,900,1010,4000,AAA\n"
        "2024-01-16,1015,1100,900,1020,3000,AAA\n",
    ),
    "kaggle long": (
        "sp500_stocks.csv",
        "Date,Symbol,Adj Close,Close,High,Low,Open,Volume\n"
        "2024-01-10,AAA,,,,,,\n"
        "2024-01-11,AAA,1000,2000,2200,1800,1990,1000\n"
        "2024-01-12,AAA,1010,2020,2200,1800,2010,2000\n"
        "2024-01-16,AAA,1020,1020,1100,900,1015,3000\n",
    ),
    "tiingo": (
        "x.csv",
        ",symbol,date,close,high,low,open,volume,adjClose,adjHigh,adjLow,adjOpen,adjVolume,"
        "divCash,splitFactor\n"
        "0,AAA,2024-01-11 00:00:00+00:00,2000,2200,1800,1990,1000,1000,1100,900,995,2000,0,1\n"
        "1,AAA,2024-01-12 00:00:00+00:00,2020,2200,1800,2010,2000,1010,1100,900,1005,4000,0,1\n"
        "2,AAA,2024-01-16 00:00:00+00:00,1020,1100,900,1015,3000,1020,1100,900,1015,3000,0,2\n",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_vendors_file_gives_the_adjusted_bars(write, layout):
    index = write("index.csv", "Date,^GSPC\n" + "".join(f"{day},4700\n" for day in DAYS))
    market = market_of([write(*LAYOUTS[layout]), index])
    assert market.stocks == ("AAA",)
    assert list(market.sessions) == list(pd.to_datetime(DAYS))
    for table, expected in ((market.close, CLOSE), (market.open, OPEN), (market.volume, VOLUME)):
        np.testing.assert_allclose(table["AAA"], expected, rtol=1e-12)
    assert warned(market, "leave out dividends") == (layout in ("nasdaq", "investing.com"))


def test_a_failed_tickers_empty_adjusted_column_hides_no_prices(write):
    text = (
        "Price,Adj Close,Close,Close,Close\nTicker,GONE,AAA,GONE,^GSPC\nDate,,,,\n"
        "2024-01-11,,10,,4700\n2024-01-12,,11,,4710\n"
    )
    market = market_of(write("x.csv", text))
    assert market.close.to_dict("list") == {"AAA": [10, 11], "^GSPC": [4700, 4710]}
    assert warned(market, "usable price", "GONE")


def test_a_plain_close_never_fills_a_hole_in_the_adjusted_ones(write):
    text = "Date,Close,Adj Close\n2024-01-11,20,10\n2024-01-12,22,\n2024-01-16,24,12\n"
    bars = bars_of(write("AAA.csv", text))
    np.testing.assert_array_equal(bars.close[:, 0], [10, np.nan, 12])
    assert "no adjusted close" in bars.warnings[0]


def test_legacy_crsp_is_built_from_returns_through_a_split_and_a_delisting(write):
    text = (
        "DATE,PERMNO,SHRCD,EXCHCD,SICCD,DLRETX,DLRET,SHROUT,PRC,VOL,RET,RETX\n"
        "20240111,10001,11,1,4925,,,100,40,500,C,C\n"
        "20240112,10001,11,1,4925,,,200,-22,1000,0.1,0.1\n"
        "20240116,10001,11,1,4925,-0.5,-0.5,200,24.2,1000,0.1,0.1\n"
        "20240111,10002,11,1,4925,,,100,5,500,0.3,0.3\n"
        "20240112,10002,11,1,4925,A,A,100,,,-99,-99\n"
        "20240116,10002,11,1,4925,-1,-1,100,,,,\n"
    )
    bars = bars_of(write("crsp.csv", text))
    assert bars.symbols == ["10001", "10002"]
    np.testing.assert_allclose(bars.close[:, 0], [40, 44, 24.2])
    np.testing.assert_allclose(bars.volume[:, 0], [500, 500, 1000])
    assert bars.close[0, 1] == 5 and np.isnan(bars.close[1, 1])
    assert 0 < bars.close[2, 1] < 1e-4, "a total loss stays a price, so that the loss is felt"


def test_current_crsp_includes_dividends_and_continues_across_files(write):
    header = "PERMNO,HdrCUSIP,Ticker,PERMCO,DlyCalDt,DlyPrc,DlyCap,DlyRet\n"
    early = write("a.csv", header + "14593,03783310,OLD,7,2024-01-11,100,5000,0.004\n")
    late = write("b.csv", header + "14593,03783310,NEW,7,2024-01-12,100,5000,0.02\n")
    bars = bars_of([late, early])
    assert bars.symbols == ["14593"]
    np.testing.assert_allclose(bars.close[:, 0], [100, 102])


def test_crsp_without_returns_is_refused(write):
    assert "RET or DlyRet" in refusal(write("x.csv", "DATE,PERMNO,PRC\n20240111,10001,40\n"))


def test_tickers_that_read_like_headers_stay_tickers(write):
    text = ",DAY,LOW,OPEN,LAST,INDEX,NA,TRUE\n2024-01-11,1,2,3,4,5,6,7\n2024-01-12,1,2,3,4,5,6,7\n"
    bars = bars_of(write("x.csv", text))
    assert dict(zip(bars.symbols, bars.close[0], strict=True)) == {
        name: at for at, name in enumerate(["DAY", "LOW", "OPEN", "LAST", "INDEX", "NA", "TRUE"], 1)
    }


def test_bars_without_a_close_are_not_taken_for_four_stocks(write):
    message = refusal(write("AAA.csv", "Date,Open,High,Low,Settle\n2024-01-11,1,2,1,2\n"))
    assert "no column of closing prices" in message and "Settle" in message


def test_two_spellings_of_a_share_class_are_one_stock(write):
    text = "date,symbol,close\n2024-01-11,BRK.B,360\n2024-01-12,brk-b,361\n"
    bars = bars_of(write("x.csv", text))
    assert (bars.symbols, bars.close[:, 0].tolist()) == (["BRK-B"], [360, 361])


class TestDuplicates:
    def test_rows_that_agree_are_one(self, write):
        assert bars_of(write("x.csv", WIDE + WIDE.splitlines()[1])).close.shape == (3, 3)

    def test_a_conflict_names_its_place_and_the_option(self, write):
        message = refusal(write("x.csv", WIDE + "2024-01-12,1,10.5,4747.2\n"))
        assert all(part in message for part in ("AAA", "2024-01-12", "x.csv", "--duplicates"))

    @pytest.mark.parametrize(("keep", "price"), [("first", 1210.25), ("last", 1)])
    def test_the_option_settles_it(self, write, keep, price):
        path = write("x.csv", WIDE + "2024-01-12,1,10.5,4747.2\n")
        assert market_of(path, duplicates=keep).close.loc["2024-01-12", "AAA"] == price

    def test_file_names_and_not_flags_say_which_is_first(self, write):
        paths = [write("b.csv", "Date,AAA\n2024-01-12,1\n"), write("a.csv", WIDE)]
        assert market_of(paths, duplicates="last").close.loc["2024-01-12", "AAA"] == 1

    def test_a_kept_row_is_kept_whole(self, write):
        text = "Date,Open,Close,Adj Close\n2024-01-11,19,20,10\n2024-01-11,,40,30\n"
        bars = bars_of(write("AAA.csv", text), duplicates="last")
        assert bars.close[0, 0] == 30 and np.isnan(bars.open[0, 0])


class TestReturnsWherePricesBelong:
    TEXT = "Date,AAA\n2024-01-11,0.5\n2024-01-12,-0.2\n2024-01-16,0.25\n"

    def test_they_are_refused_with_the_option(self, write):
        assert "--values returns" in refusal(write("x.csv", self.TEXT))

    @pytest.mark.parametrize(
        ("kind", "levels"),
        [("returns", [100, 80, 100]), ("percent-returns", [100, 99.8, 100.0495])],
    )
    def test_the_option_compounds_them_and_leaves_real_prices_alone(self, write, kind, levels):
        index = write("index.csv", "Date,^GSPC\n" + "".join(f"{day},4700\n" for day in DAYS))
        close = market_of([write("x.csv", self.TEXT), index], values=kind).close
        np.testing.assert_allclose(close["AAA"], levels)
        assert close["^GSPC"].tolist() == [4700] * 3

    def test_a_few_positive_returns_follow_the_option_too(self, write):
        path = write("x.csv", "Date,AAA\n2024-01-11,0.01\n2024-01-12,0.02\n")
        np.testing.assert_allclose(bars_of(path, values="returns").close[:, 0], [100, 102])

    def test_percent_taken_for_fractions_is_caught(self, write):
        path = write("x.csv", self.TEXT.replace("-0.2", "-2.5"))
        assert "line 3: a return of -250%" in refusal(path, values="returns")
