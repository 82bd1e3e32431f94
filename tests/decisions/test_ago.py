"""`window.ago`: earlier windows as they were, and no way forward."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.decisions.schedule import Quarterly
from sparsefolio.decisions.windows import WindowRules
from tests.support import MARKET, fundamentals, long_bars, random_bars

BARS = long_bars(stocks=8, months=20)
BARS = BARS[~((BARS["symbol"] == "S001") & (BARS["date"] > "2020-10-15"))]
BARS = BARS[~((BARS["symbol"] == "S002") & (BARS["date"] < "2020-12-15"))]
FACTS = fundamentals(sorted(set(BARS["symbol"]) - {MARKET}))
MEMBERS = pd.DataFrame({"ticker": FACTS["symbol"].unique(), "start_date": "2019-01-01"})
MEMBERS["end_date"] = np.where(MEMBERS["ticker"] == "S003", "2020-12-01", "")


def market_until(day="2030"):
    """As a vendor had it then: later dividends are not yet in the adjusted close."""
    bars = BARS[BARS["date"] <= day].copy()
    last = bars.groupby("symbol")[["close", "adj_close"]].transform("last")
    bars["adj_close"] *= last["close"] / last["adj_close"]
    return sf.market_from_frames(bars, data=FACTS[FACTS["date"] <= day], membership=MEMBERS)


def assert_same(one, other):
    assert (one.date, one.period_end) == (other.date, other.period_end)
    assert one.rng().random() == other.rng().random()
    for name in ("returns", "factors", "open", "high", "low", "close", "volume", "data"):
        pd.testing.assert_frame_equal(*(pd.DataFrame(getattr(w, name)) for w in (one, other)))


def reaching(months, declared):
    def back(window):
        return window.ago(months).returns.sum().reindex(window.returns.columns).dropna()

    if declared is not None:
        back.history_months = declared
    return back


@pytest.mark.parametrize("rebalance", ["monthly", "quarterly"])
def test_an_earlier_window_is_that_of_a_market_that_ends_on_its_day(rebalance):
    today = sf.window(market_until(), "2021-06", lookback=2, rebalance=rebalance)
    then = sf.window(market_until("2020-08-31"), "2020-08", lookback=2)
    assert_same(today.ago(10), then)
    assert_same(today.ago(4).ago(6), then)
    assert_same(today.only(["S000"]).last(1).ago(10), then.last(1))
    assert set(then.returns) - set(today.returns) == {"S001", "S003"}
    assert set(today.returns) - set(then.returns) == {"S002"}
    assert today.ago(0) is today


def test_under_a_weekly_schedule_it_is_the_last_weekly_decision_by_then():
    seen = {}

    def watching(window):
        seen[window.date] = window, window.ago(2)
        return window.returns.sum()

    watching.history_months = 2
    sf.backtest(market_until("2020-10"), selector=watching, rebalance="weekly", chance=0, jobs=1)
    for date in list(seen)[10:]:
        earlier = seen[date][1]
        assert 56 <= (date - earlier.date).days <= 70
        assert_same(earlier, seen[earlier.date][0])


def test_it_stops_at_the_decision_day_when_that_lies_inside_a_period():
    close = random_bars(stocks=3, months=8)[0]
    day = pd.Timestamp("2020-04-15")
    window = WindowRules(3, Quarterly()).window(sf.market_from_frames(close), day)
    # A month before the quarter's end is the 31st of May, which is still to come.
    earlier = window.ago(1)
    assert earlier.date == earlier.returns.index[-1] == day
    last_return = np.log(close.loc["2020-04-15"] / close.loc["2020-04-14"]).drop(MARKET)
    np.testing.assert_allclose(earlier.returns.iloc[-1], last_return)


def test_history_delays_the_start_but_asks_no_stock_for_a_longer_record():
    def everything(window):
        window.ago(12)
        return window.returns.sum()

    everything.history_months = 12
    result = sf.backtest(market_until(), selector=everything, chance=0)
    holdings = result.strategies["everything"].holdings
    assert holdings["date"].min() == pd.Timestamp("2021-02-01")
    assert "S002" in set(holdings[holdings["date"] == "2021-02-01"]["symbol"])


@pytest.mark.parametrize(
    ("months", "declared", "cure"),
    [
        (12, None, "history_months = 12"),
        (4, 3, "history_months = 4"),
        (-1, 3, r"the future.*window.ago\(1\)"),
        (0.5, 3, "whole number"),
        (1, "a year", "history_months cannot be"),
        (30, 30, "data begins .* too late"),
    ],
)
def test_reaching_too_far_or_forward_names_the_cure(months, declared, cure):
    with pytest.raises(sf.SparsefolioError, match=cure):
        sf.select(market_until(), selector=reaching(months, declared))


def test_steps_add_up_against_the_declared_history():
    def twice(window):
        return window.ago(2).ago(2).returns.sum()

    twice.history_months = 3
    with pytest.raises(sf.SparsefolioError, match="history_months = 4"):
        sf.select(market_until(), selector=twice)


def test_a_pickled_window_takes_no_market_along():
    window = sf.window(market_until(), "2020-06")
    sent = pickle.dumps(window)
    assert b"Market" not in sent
    with pytest.raises(sf.SparsefolioError, match="no past"):
        pickle.loads(sent).ago(1)


def test_a_weighting_looks_back_too_and_earlier_fields_count_as_read(caplog):
    def by_old_pe(window):
        pe = window.ago(3).data["pe"].reindex(window.returns.columns)
        return pe / pe.sum()

    by_old_pe.history_months = 3
    table = sf.select(market_until(), selector="momentum", weights=by_old_pe, month="2021-06")
    pe = FACTS[FACTS["date"] <= "2021-03-31"].sort_values("date").groupby("symbol")["pe"].last()
    np.testing.assert_allclose(table["weight"], pe[table.index] / pe[table.index].sum())
    assert "--data had no effect" not in caplog.text
