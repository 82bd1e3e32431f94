import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.support import MARKET, fundamentals, long_bars, random_bars

BARS = long_bars(stocks=6, months=20)
STOCKS = sorted(set(BARS["symbol"]) - {MARKET})
DATA = fundamentals(STOCKS)
FIELDS = ("returns", "factors", "open", "high", "low", "close", "volume", "data")


def wide(name):
    return BARS.pivot(index="date", columns="symbol", values=name)[STOCKS]


@pytest.fixture(scope="module")
def window():
    return sf.window(sf.market_from_frames(BARS, data=DATA), "2020-06", lookback=3)


def test_bars_are_adjusted_as_of_the_decision_day(window):
    factor = (wide("adj_close") / wide("close")).loc["2020-04":"2020-06"]
    factor /= factor.iloc[-1]
    assert (factor.iloc[0] < 1).any()
    for name in ("open", "high", "low", "close"):
        np.testing.assert_allclose(getattr(window, name), wide(name).loc[factor.index] * factor)
    np.testing.assert_allclose(window.volume, wide("volume").loc[factor.index] / factor)
    assert window.close.iloc[-1].tolist() == wide("close").loc["2020-06-30"].tolist()


@pytest.mark.parametrize("lag", [0, 40])
def test_data_is_each_stocks_latest_published_value(lag):
    seen = sf.window(sf.market_from_frames(BARS, data=DATA, data_lag=lag), "2020-04").data
    public = DATA[DATA["date"] + pd.Timedelta(days=lag) <= "2020-04-30"]
    expected = public.sort_values("date").groupby("symbol")[["pe", "sector"]].last()
    assert seen.to_dict() == expected.to_dict()


def test_subsets_and_copies_leave_no_field_behind(window):
    some = window.only(["S004", "S001", "GONE"]).last(1)
    by_hand = dataclasses.replace(window, returns=window.returns.loc["2020-06", ["S001", "S004"]])
    for part in (some, pickle.loads(pickle.dumps(some)), by_hand):
        for name in ("returns", "open", "high", "low", "close", "volume"):
            assert getattr(part, name).equals(
                getattr(window, name).loc["2020-06", ["S001", "S004"]]
            )
        assert part.data.equals(window.data.loc[["S001", "S004"]])
    assert some.factors.equals(window.factors.loc["2020-06"])
    assert list(window.only(window.data["pe"] > window.data["pe"].median()).data["pe"]) == [
        pe for pe in window.data["pe"] if pe > window.data["pe"].median()
    ]


def test_what_a_window_lacks_is_named(window):
    with pytest.raises(sf.SparsefolioError, match="lookback_months = 12"):
        window.last(12)
    with pytest.raises(sf.SparsefolioError, match="needs prices with a high column"):
        sf.select(random_bars()[0], selector=lambda window: window.high.max())


def test_price_levels_warn_only_when_they_are_used():
    def warnings(selector, **options):
        return " ".join(sf.backtest(BARS, selector=selector, size=2, chance=0, **options).warnings)

    assert "know the future" not in warnings("momentum")
    assert "know the future" in warnings("momentum", min_price=5)
    assert "know the future" in warnings(lambda window: -window.close.iloc[-1])


def test_eligibility_by_price_and_value_traded():
    price = wide("close").loc["2020-06-30"]
    traded = (wide("close") * wide("volume")).loc["2020-06"].median()
    market = sf.market_from_frames(BARS)
    for option, values in {"min_price": price, "min_dollar_volume": traded}.items():
        seen = sf.window(market, "2020-06", **{option: values.median()})
        assert list(seen.returns) == list(values.index[values >= values.median()])


@pytest.mark.parametrize(
    ("rebalance", "cut"),
    [
        ("weekly", "2020-09-15"),
        ("monthly", "2020-11-02"),
        ("quarterly", "2021-01-01"),
        ("yearly", "2021-01-01"),
    ],
)
def test_nothing_after_a_day_changes_anything_up_to_it(rebalance, cut):
    rng = np.random.default_rng(1)
    scores = BARS.loc[BARS["symbol"] != MARKET, ["date", "symbol"]]
    scores = scores.assign(score=rng.random(len(scores)))

    def run(bars, data, scores):
        seen = []

        def spy(window):
            if window.date <= pd.Timestamp(cut):
                seen.extend(getattr(window, name) for name in FIELDS)
            return window.close.iloc[-1] / window.data["pe"]

        options = {"keep": 3, "max_per": "sector=1", "min_price": 20, "min_dollar_volume": 1e6}
        result = sf.backtest(
            bars, selector=[spy, scores], data=data, rebalance=rebalance, size=2, lookback=2,
            chance=0, jobs=1, fractional=True, end="2021-02-01", **options,
        )  # fmt: skip
        return seen, [own.equity.loc[:cut] for own in result.strategies.values()], result

    def changed(table, *columns):
        later = table["date"] > cut
        noise = np.where(later, rng.uniform(0.8, 1.25, len(table)), 1)
        return table.assign(**{name: table[name] * noise for name in columns})

    bars = changed(BARS, "open", "high", "low", "close", "adj_close", "volume")
    # A later dividend rescales every adjusted close before it.
    is_early = bars["date"] <= cut
    bars["adj_close"] *= np.where(
        is_early, bars["symbol"].map(dict.fromkeys(STOCKS[:3], 0.9)).fillna(1), 1
    )
    data = changed(DATA, "pe").assign(sector=DATA["sector"].where(DATA["date"] <= cut, "Z"))
    before, after = run(BARS, DATA, scores), run(bars, data, changed(scores, "score"))
    assert len(before[0]) == len(after[0]) > 0
    for old, new in zip(before[0] + before[1], after[0] + after[1], strict=True):
        pd.testing.assert_frame_equal(old, new, rtol=1e-9, atol=1e-9)
    assert not before[2].summary.equals(after[2].summary)
