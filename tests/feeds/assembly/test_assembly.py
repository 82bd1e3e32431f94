"""Sessions, the parts that symbols play, and the promises that every Market keeps."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal, assert_series_equal

from sparsefolio.errors import DataError
from sparsefolio.feeds.frames import market_from_frames
from sparsefolio.feeds.sources import load_market
from sparsefolio.settings.data import DataSettings
from tests.feeds.helpers import days_in, random_closes, warned


def messy_closes(seed):
    """Bars on every day of the week, with holes and impossible prices."""
    rng = np.random.default_rng(seed)
    close = random_closes(("A", "B", "C", "D", "^GSPC", "^VIX"), days=40, seed=seed)
    close.index = pd.date_range("2024-01-01", periods=40)
    luck = rng.random(close.shape)
    luck[close.index.day_of_week > 4] *= 0.3
    luck[:3] = 1
    return close.mask(luck < 0.25).mask(luck < 0.03, -1.0)


def full_market(close):
    spans = {
        "ticker": ["A", "B"],
        "start_date": ["2023-01-02", "2024-01-15"],
        "end_date": [None] * 2,
    }
    rates = pd.Series(np.linspace(0.01, 0.05, 60), pd.date_range("2023-12-25", periods=60))
    return market_from_frames(
        close,
        open=close.abs() * 0.99,
        volume=close.abs() * 10,
        risk_free=rates,
        membership=pd.DataFrame(spans),
    )


@given(st.integers(0, 10**6), st.integers(3, 38), st.booleans())
def test_later_prices_change_no_earlier_row(seed, kept, removed):
    close = messy_closes(seed)
    other = close.iloc[:kept]
    if not removed:
        other = pd.concat([other, messy_closes(seed + 1).iloc[kept:]])
    one, two, last = full_market(close), full_market(other), close.index[kept - 1]
    for name in ("close", "open", "volume", "factors", "members"):
        assert_frame_equal(getattr(one, name)[:last], getattr(two, name)[:last], check_exact=True)
    for name in ("benchmark", "risk_free", "member_count"):
        assert_series_equal(getattr(one, name)[:last], getattr(two, name)[:last], check_exact=True)


@given(st.integers(0, 10**6))
def test_order_and_shape_change_nothing(seed):
    close = messy_closes(seed)
    shuffled = close.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    long = shuffled.rename_axis(index="date", columns="symbol").stack().rename("close")
    shapes = [
        shuffled,
        long.to_frame(),
        long.reset_index().sample(frac=1, random_state=seed),
        pd.concat({"Close": shuffled}, axis=1),
        pd.concat({"Close": shuffled}, axis=1).swaplevel(axis=1),
        {symbol: shuffled[symbol].dropna().to_frame("close") for symbol in shuffled},
    ]
    expected = market_from_frames(close).fingerprint()
    assert [market_from_frames(shape).fingerprint() for shape in shapes] == [expected] * 6


class TestSessions:
    def test_a_stray_bar_on_a_weekend_or_holiday_is_left_out(self):
        close = random_closes(days=10)
        close.loc["2024-01-10", ["BBB", "CCC", "^GSPC"]] = np.nan
        close.loc[pd.Timestamp("2024-01-06"), "AAA"] = 100
        market = market_from_frames(close)
        assert len(market.sessions) == 9 and not market.close.isna().any().any()
        assert warned(market, "Stray", "2024-01-06, 2024-01-10")

    def test_a_day_that_only_the_index_has_joins_the_next_return(self):
        close = random_closes(days=5)
        close.iloc[2, :3] = np.nan
        market = market_from_frames(close)
        assert "2024-01-03" not in days_in(market)
        index = close["^GSPC"]
        assert market.factors.iloc[2, 0] == pytest.approx(np.log(index.iloc[3] / index.iloc[1]))

    def test_a_day_that_the_index_lacks_stays_with_unknown_factors(self):
        close = random_closes(days=6)
        close.iloc[2, 3] = np.nan
        market = market_from_frames(close)
        assert market.factors["^GSPC"].isna().tolist() == [True, False, True, True, False, False]
        assert warned(market, "benchmark ^GSPC is unknown on 2024-01-03")

    def test_a_day_that_most_stocks_lack_is_named(self):
        close = random_closes(days=6)
        close.iloc[-1, :2] = np.nan
        assert warned(market_from_frames(close), "lack a price: 2024-01-08")

    def test_monthly_prices_are_refused(self):
        with pytest.raises(DataError, match="daily prices are needed"):
            market_from_frames(random_closes(days=300).iloc[::21])


def test_no_price_is_filled_in_and_impossible_ones_are_set_aside():
    close = random_closes(days=6)
    close.iloc[1:4, 0] = [np.nan, 0.0, np.inf]
    opens = close * 0.5
    opens.iloc[4, 0] = 0
    before = close.copy()
    market = market_from_frames(close, open=opens)
    assert market.close["AAA"].isna().tolist() == [False, True, True, True, False, False]
    np.testing.assert_array_equal(market.open["AAA"] / close["AAA"], [0.5, *[np.nan] * 3, 1, 0.5])
    assert warned(market, "set aside: 2 of AAA") and warned(market, "usable open: 1 of AAA")
    assert_frame_equal(close, before)


class TestParts:
    def test_only_stocks_can_be_picked(self):
        symbols = ("AAA", "BRK-B", "SPY", "IVV", "QQQ", "$DJI", "^N225", "^IRX")
        market = market_from_frames(
            random_closes(symbols), factors="spy", benchmark="IVV", fund="QQQ", exclude=["brk.b"]
        )
        assert market.stocks == ("AAA",)
        assert (list(market.factors), market.benchmark.name) == (["SPY"], "IVV")
        assert list(market.close) == ["$DJI", "AAA", "IVV", "QQQ", "SPY", "^N225"]
        assert not warned(market, "price index")

    def test_default_factors_come_in_their_order(self):
        market = market_from_frames(random_closes(("^VIX", "AAA", "^RUT", "^GSPC")))
        assert list(market.factors) == ["^GSPC", "^RUT", "^VIX"]
        assert warned(market, "^GSPC is a price index") and warned(market, "Survivorship")
        assert warned(market, "next session's close")

    def test_the_total_return_index_is_the_benchmark_where_there_is_one(self):
        market = market_from_frames(random_closes(("AAA", "^GSPC", "^SP500TR")))
        assert market.benchmark.name == "^SP500TR" and not warned(market, "price index")

    def test_a_benchmark_may_be_a_series(self):
        close = random_closes()
        market = market_from_frames(close, benchmark=(close["AAA"] * 2).rename("Mine"))
        assert market.benchmark.name == "Mine" and "Mine" not in market.stocks
        np.testing.assert_array_equal(market.benchmark, close["AAA"] * 2)

    def test_a_fund_among_the_stocks_and_a_misspelled_exclusion_are_named(self):
        market = market_from_frames(random_closes(("AAA", "SPY", "^GSPC")), exclude=["AAB"])
        assert warned(market, "can be picked", "SPY") and warned(market, "not in the data: AAB")

    @pytest.mark.parametrize(
        ("symbols", "options", "complaint"),
        [
            (("AAA", "$SPX", "SPY", "^VIX"), {}, r"no market index.*Likely symbols: \$SPX, SPY\."),
            (("AAA", "BBB"), {}, "None of its symbols looks like one: AAA, BBB"),
            (("AAA", "GSPC"), {"factors": ["^GSPC"]}, "Likely symbols: GSPC"),
            (("AAA", "^GSPC"), {"fund": "SPY"}, "The fund SPY has no prices"),
            (
                ("AAA", "SPY"),
                {"factors": "SPY", "exclude": ["SPY"]},
                "both the factor and excluded",
            ),
            (("AAA", "SPY"), {"factors": "SPY,spy"}, "names a factor twice"),
            (("^GSPC", "^DJI"), {}, "no stocks to pick from"),
        ],
    )
    def test_a_part_that_cannot_be_cast(self, symbols, options, complaint):
        with pytest.raises(DataError, match=complaint):
            market_from_frames(random_closes(symbols), **options)


@pytest.mark.parametrize(
    ("prices", "complaint"),
    [
        ([1, 2], "is a list"),
        (pd.DataFrame(), "is empty"),
        (random_closes().reset_index(drop=True), "is not a date"),
        (random_closes().pct_change(), "seems to hold returns"),
        ({"AAA": random_closes()}, "has no column of closing prices"),
        (random_closes(("Open", "Close")), "does not say whose prices"),
    ],
    ids=["list", "empty", "undated", "returns", "no close", "no symbol"],
)
def test_frames_that_are_not_prices(prices, complaint):
    with pytest.raises(DataError, match=complaint):
        market_from_frames(prices)


def test_frames_keep_their_own_symbols_and_local_days():
    close = random_closes(("brk.b", "DAY", "^GSPC")).tz_localize("Asia/Tokyo")
    market = market_from_frames(close)
    assert market.stocks == ("DAY", "brk.b") and days_in(market)[0] == "2024-01-01"


def test_the_sample_equals_what_skfolio_loads():
    from skfolio import datasets

    market = load_market(DataSettings())
    stocks = datasets.load_sp500_dataset()
    np.testing.assert_array_equal(market.close[list(market.stocks)], stocks[sorted(stocks)])
    np.testing.assert_array_equal(market.benchmark, datasets.load_sp500_index().iloc[:, 0])
    assert warned(market, "small offline sample: 20")


def test_reading_files_imports_no_heavy_library(write):
    path = write("x.parquet", random_closes().to_parquet())
    program = (
        "import sys; from sparsefolio.feeds.sources import *\n"
        "load_market(DataSettings()); load_market(DataSettings(prices=sys.argv[1]))\n"
        "print({'scipy', 'sklearn', 'yfinance', 'skfolio', 'exchange_calendars'} & {*sys.modules})"
    )
    output = subprocess.check_output([sys.executable, "-c", program, str(path)], text=True)
    assert output.strip() == "set()"


def test_the_real_prices_equal_a_plain_pivot(shared, sp500):
    rows = pd.read_parquet(shared / "data" / "sp500-2018.parquet")
    wide = rows.pivot(index="date", columns="symbol").astype(float)
    assert len(sp500.stocks) == 505 and list(sp500.close) == list(wide["close"])
    np.testing.assert_array_equal(sp500.close, wide["adj_close"])
    np.testing.assert_allclose(sp500.open, wide["open"] * wide["adj_close"] / wide["close"], 1e-14)
    np.testing.assert_allclose(sp500.volume * sp500.close, wide["volume"] * wide["close"], 1e-14)
