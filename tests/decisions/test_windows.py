import pickle

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.decisions.selection import decision_day
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import DataError, SettingsError
from tests.support import MARKET, random_bars


@pytest.fixture
def close():
    return random_bars(stocks=5, months=4)[0]


def test_a_window_is_the_months_log_returns_less_the_rate(close):
    market = sf.market_from_frames(close, risk_free=0.05)
    window = sf.window(market, "2020-03", lookback=2)
    expected = np.log(close).diff().sub(np.log1p(market.risk_free.to_numpy()), axis=0)
    expected = expected.loc["2020-02":"2020-03"]
    assert window.date == pd.Timestamp("2020-03-31")
    np.testing.assert_allclose(window.returns, expected.drop(columns=MARKET), atol=1e-14)
    np.testing.assert_allclose(window.factors, expected[[MARKET]], atol=1e-14)


def test_gaps_stale_prices_and_non_members_are_not_eligible(close):
    close.loc["2020-01-31", "S000"] = np.nan
    close.loc["2020-02-05":"2020-02-25", "S001"] = 10.0
    members = pd.DataFrame(
        {
            "ticker": close.columns[:5],
            "start_date": "2019-01-01",
            "end_date": [None, None, "2020-02-14", None, None],
        }
    )
    window = sf.window(sf.market_from_frames(close, membership=members), "2020-02")
    assert list(window.returns.columns) == ["S003", "S004"]


def test_a_window_is_read_only_and_holds_no_view_of_the_future(close):
    window = sf.window(sf.market_from_frames(close), "2020-02")
    for seen in (window, pickle.loads(pickle.dumps(window))):
        with pytest.raises(ValueError, match="read-only"):
            seen.returns.iloc[0, 0] = 1
        for array in (
            seen.returns.to_numpy(),
            seen.factors.to_numpy(),
            seen.returns.index.to_numpy(),
        ):
            whole = array
            while isinstance(whole.base, np.ndarray):
                whole = whole.base
            assert whole.size == array.size


def test_days_and_factors_without_data_are_left_out_and_said(close):
    close["^DJI"] = close["S004"].loc["2020-02-20":]
    close.loc["2020-02-11", MARKET] = np.nan
    market = sf.market_from_frames(close)
    window = sf.window(market, "2020-02")
    assert list(window.factors.columns) == [MARKET]
    assert len(window.returns) == 18
    assert [note[:24] for note in WindowRules().notes(market, window)] == [
        "factor ^DJI was left out",
        "days on which a factor h",
    ]


def test_a_month_without_the_market_is_an_error(close):
    close.loc["2020-02-10":"2020-02-24", MARKET] = np.nan
    with pytest.raises(DataError, match=r"\^GSPC lacks 12 of the 20 returns"):
        sf.window(sf.market_from_frames(close), "2020-02")


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("2018-03-28", "2018-02-28"),
        ("2018-03-29", "2018-03-29"),  # Good Friday fell on the 30th.
        ("2018-04-30", "2018-04-30"),
        ("2018-04-27", "2018-03-29"),
    ],
)
def test_the_default_month_is_the_last_complete_one(last, expected):
    market = sf.market_from_frames(sf.load_market().close.loc["2018":last])
    assert decision_day(market, None, WindowRules().schedule) == pd.Timestamp(expected)


def test_an_unfinished_month_is_refused(close):
    with pytest.raises(SettingsError, match="no complete month 2020-03"):
        sf.window(sf.market_from_frames(close.loc[:"2020-03-20"]), "2020-03")
