from math import log

import numpy as np
import pandas as pd
import pytest

from sparsefolio.errors import DataError
from sparsefolio.feeds.frames import market_from_frames
from tests.feeds.helpers import WIDE, market_of, random_closes, refusal, warned

STOCKS = "Date,AAA\n2024-01-11,10\n2024-01-12,11\n2024-01-16,12\n"
STRIPPED = """\
,Mkt-RF,SMB,HML,RF
20240111,-0.50,0.3,0.2,0.02
20240112,1.00,-0.4,0.1,0.02
20240116,-2.00,0.6,-0.7,0.03
"""
FRENCH = (
    "This file was created from a database, on 20240131.\r\n"
    "The bill return is daily, simple, and compounds to a month.\r\n\r\n"
    + STRIPPED.replace(",", ",   ").replace("\n", "\r\n")
    + "\r\nCopyright 2024 by the authors\r\n"
)
FRACTIONS = (
    "date,smb,mktrf,hml,rf\n2024-01-11,0.003,-0.005,0.002,0.0002\n"
    "2024-01-12,-0.004,0.01,0.001,0.0002\n2024-01-16,0.006,-0.02,-0.007,0.0003\n"
)


def per_session(yearly):
    return (1 + yearly) ** (1 / 252) - 1


@pytest.mark.parametrize(
    "text", [FRENCH, STRIPPED, FRACTIONS], ids=["own", "stripped", "fractions"]
)
def test_fama_french(write, text):
    market = market_of(write("p.csv", STOCKS), factor_file=write("f.csv", text))
    assert list(market.factors) == ["Mkt-RF", "SMB", "HML"]
    np.testing.assert_allclose(market.risk_free, [0.0002, 0.0002, 0.0003])
    # The rate comes off the market once, and never off a long-short factor.
    np.testing.assert_allclose(
        market.factors.iloc[1], [log(1.0102 / 1.0002), log(0.996), log(1.001)]
    )
    np.testing.assert_allclose(market.benchmark.pct_change()[1:], [0.0102, -0.0197])
    assert not warned(market, "price index")


def test_another_rate_replaces_the_one_inside_the_market_factor(write):
    market = market_of(write("p.csv", WIDE), factor_file=write("f.csv", STRIPPED), risk_free=0.1)
    assert market.factors.iloc[1, 0] == pytest.approx(log(1.0102) - log(1.1) / 252)
    assert market.benchmark.name == "^GSPC"


def test_files_and_index_prices_mix_and_missing_codes_are_unknown(write):
    files = [write("f.csv", STRIPPED), write("m.csv", ",Mom   \n20240112,0.9\n20240116,-99.99\n")]
    market = market_of(write("p.csv", WIDE), factor_file=files, factors="^GSPC,mom,HML")
    expected = [log(4747.2 / 4700.1 / 1.0002), log(1.009), log(1.001)]
    np.testing.assert_allclose(market.factors.iloc[1], expected)
    assert np.isnan(market.factors.iloc[2, 1]) and warned(market, "Mom is unknown on 2024-01-16")


def test_returns_of_a_day_that_is_no_session_are_not_lost(write):
    stocks = write("p.csv", STOCKS.replace("2024-01-12,11\n", ""))
    market = market_of(stocks, factor_file=write("f.csv", STRIPPED))
    assert market.factors.loc["2024-01-16", "SMB"] == pytest.approx(log(0.996 * 1.006))
    assert market.risk_free.iloc[-1] == pytest.approx(1.0002 * 1.0003 - 1)


def test_a_frame_of_returns_whose_market_is_not_yet_in_excess():
    close = random_closes(("AAA", "BBB"))
    returns = random_closes(("Index", "Size"), seed=1).pct_change()
    market = market_from_frames(close, factors=returns, risk_free=0.05)
    np.testing.assert_allclose(market.factors, np.log1p(returns) - [log(1.05) / 252, 0])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            ",Mkt-RF,RF\n202401,1,0.4\n202402,-2,0.4\n\nAnnual\n,Mkt-RF,RF\n2024,20,5\n",
            "is a month",
        ),
        (random_closes(("Mkt",)).to_csv(), "seems to hold prices"),
        (",Mkt-RF\n20240111,0.03\n20240112,-0.03\n", "--factor-unit"),
        (",Mkt-RF\n20040111,1\n20040112,-1\n", "has no values between 2024-01-11 and 2024-01-16"),
        (STRIPPED + "20240116,9,9,9,0.03\n", "conflicting duplicate rows for 2024-01-16"),
    ],
    ids=["monthly", "prices", "unit", "other years", "duplicates"],
)
def test_factor_files_that_cannot_be_used(write, text, complaint):
    assert complaint in refusal(write("p.csv", STOCKS), factor_file=write("f.csv", text))


def test_factor_returns_given_as_prices_are_sent_to_their_option(write):
    assert "--factor-file" in refusal(write("f.csv", STRIPPED))


@pytest.mark.parametrize("rate", [0.04, "0.04", "4%"])
def test_a_fixed_rate_comes_off_indices_but_not_off_the_vix(write, rate):
    close = random_closes(("AAA", "^GSPC", "^VIX"))
    market = market_of(write("p.csv", close.to_csv()), risk_free=rate)
    assert (1 + market.risk_free.iloc[0]) ** 252 == pytest.approx(1.04)
    expected = np.log(close[["^GSPC", "^VIX"]]).diff() - [log(1.04) / 252, 0]
    np.testing.assert_allclose(market.factors, expected, atol=1e-14)


RATE_FILES = {
    "IRX.csv": "Date,Close\n2024-01-10,0.05\n2024-01-11,-0.03\n2024-01-16,0.09\n",
    "old.csv": "DATE,DTB3\n2024-01-10,0.05\n2024-01-11,-0.03\n2024-01-12,.\n2024-01-16,0.09\n",
    "new.csv": "observation_date,DTB3\n2024-01-10,0.05\n2024-01-11,-0.03\n2024-01-12,\n",
}


@pytest.mark.parametrize("name", RATE_FILES)
def test_a_session_earns_the_last_quote_before_it_even_a_negative_one(write, name):
    market = market_of(write("p.csv", WIDE), risk_free=str(write(name, RATE_FILES[name])))
    np.testing.assert_allclose(market.risk_free, per_session(np.array([0.0005, -0.0003, -0.0003])))


def test_the_rate_may_be_among_the_prices(write):
    prices = [write("p.csv", WIDE), write("^IRX.csv", RATE_FILES["IRX.csv"])]
    market = market_of(prices, risk_free="^IRX")
    assert market.risk_free.iloc[1] == pytest.approx(per_session(-0.0003))
    assert "^IRX" not in market.close and not warned(market, "set aside")


def test_frenchs_rate_alone(write):
    market = market_of(write("p.csv", WIDE), risk_free=str(write("f.csv", FRENCH)))
    np.testing.assert_allclose(market.risk_free, [0.0002, 0.0002, 0.0003])
    assert list(market.factors) == ["^GSPC"]


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        ("yearly-percent", per_session(0.0002)),
        ("yearly-fraction", per_session(0.02)),
        ("daily-percent", 0.0002),
    ],
)
def test_an_unclear_unit_is_asked_and_then_obeyed(write, unit, expected):
    prices, rates = write("p.csv", WIDE), str(write("r.csv", "Date,rate\n2024-01-11,0.02\n"))
    assert "--rate-unit" in refusal(prices, risk_free=rates)
    market = market_of(prices, risk_free=rates, rate_unit=unit)
    assert market.risk_free.iloc[-1] == pytest.approx(expected)


def test_a_rate_that_covers_too_little_is_named():
    rates = pd.Series(0.05, pd.bdate_range("2024-01-08", "2024-01-12"))
    market = market_from_frames(random_closes(), risk_free=rates)
    assert market.risk_free.iloc[[0, -1]].tolist() == [0, pytest.approx(per_session(0.05))]
    assert warned(market, "zero before") and warned(market, "carried forward")
    with pytest.raises(DataError, match="in percent"):
        market_from_frames(random_closes(), risk_free=rates * 100)


@pytest.mark.parametrize(
    ("rate", "complaint"),
    [
        (4, "For 4%, write 0.04"),
        ("^IRX", "not among the prices"),
        ("RF", "needs a --factor-file"),
        ("bills.csv", "neither a file nor a rate"),
    ],
)
def test_rates_that_cannot_be_used(write, rate, complaint):
    assert complaint in refusal(write("p.csv", WIDE), risk_free=rate)


def test_the_real_files_agree_with_each_other(shared, sp500):
    data = shared / "data"
    prices = data / "sp500-2018.parquet"
    french = market_of(prices, factor_file=data / "fama-french-daily.csv")
    bills = market_of(prices, risk_free=str(data / "IRX.csv"))
    assert french.factors["Mkt-RF"].corr(sp500.factors["^GSPC"]) > 0.99
    assert french.factors["Mkt-RF"].std() == pytest.approx(sp500.factors["^GSPC"].std(), rel=0.02)
    # One-month and three-month bills earned nearly the same over these years.
    assert bills.risk_free.sum() == pytest.approx(french.risk_free.sum(), rel=0.05)
    assert 0.04 < bills.risk_free["2006"].sum() < 0.05


def test_a_yield_curve_gives_its_three_month_rate(write):
    curve = write("curve.csv", 'Date,"1 Mo","3 Mo","1 Yr"\n2024-01-10,0.1,0.2,0.25\n')
    market = market_of(
        write("p.csv", random_closes(start="2024-01-11").to_csv()), risk_free=str(curve)
    )
    assert (1 + market.risk_free.iloc[0]) ** 252 == pytest.approx(1.002) and warned(
        market, "'3 Mo'"
    )
