"""`window.data_ago`: the earlier values of today's stocks."""

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.verdict.leaks import _with_histories_of
from tests.support import fundamentals, random_bars

CLOSE = random_bars(stocks=6, months=10)[0]
STOCKS = list(CLOSE.columns[:-1])
FACTS = fundamentals(STOCKS)
MEMBERS = pd.DataFrame({"ticker": STOCKS, "start_date": "2019-01-01", "end_date": ""})
MEMBERS.loc[2, "start_date"] = "2020-08-01"
MEMBERS.loc[3, "end_date"] = "2020-08-01"


def market_with(facts=FACTS):
    return sf.market_from_frames(CLOSE, data=facts, membership=MEMBERS)


MARKET = market_with()


def known_on(day):
    return FACTS[FACTS["date"] <= day].sort_values("date").groupby("symbol")["pe"].last()


def test_it_has_a_new_member_that_the_earlier_window_lacks():
    window = sf.window(MARKET, "2020-09")
    expected = known_on("2020-04-30").drop("S003")
    assert window.data_ago(5)["pe"].to_dict() == expected.to_dict()
    assert "S002" not in window.ago(5).data.index
    assert window.only(["S002"]).data_ago(5)["pe"].to_dict() == {"S002": expected["S002"]}
    assert (
        window.ago(2).data_ago(3)["pe"].to_dict() == known_on("2020-04-30").drop("S002").to_dict()
    )
    assert window.data_ago(0) is window.data


def test_what_was_published_after_that_day_changes_nothing():
    next_day = pd.DataFrame({"date": pd.Timestamp("2020-07-01"), "symbol": STOCKS, "pe": -1.0})
    changed = pd.concat([FACTS[FACTS["date"] <= "2020-06-30"], next_day])
    earlier = sf.window(market_with(changed), "2020-09").data_ago(3)
    assert earlier["pe"].to_dict() == known_on("2020-06-30").drop("S003").to_dict()


@pytest.mark.parametrize(("months", "cause"), [(10, "too late"), (-1, "the future")])
def test_it_reaches_neither_before_the_data_nor_forward(months, cause):
    with pytest.raises(sf.SparsefolioError, match=cause):
        sf.window(MARKET, "2020-09").data_ago(months)


def test_it_needs_history_months_and_counts_as_reading_the_field(caplog):
    def old_pe(window):
        return window.data_ago(3)["pe"]

    with pytest.raises(sf.SparsefolioError, match=r"data_ago\(3\).*history_months = 3"):
        sf.select(MARKET, selector=old_pe)
    old_pe.history_months = 3
    sf.select(MARKET, selector=old_pe)
    assert "--data had no effect" not in caplog.text


def test_the_leak_probe_swaps_it_with_the_rest():
    window = sf.window(MARKET, "2020-09")
    sources = pd.Index(np.roll(window.returns.columns, 1))
    swapped = _with_histories_of(window, sources, 1).data_ago(5)["pe"]
    assert swapped.index.equals(window.returns.columns)
    assert swapped.tolist() == known_on("2020-04-30")[sources].tolist()
