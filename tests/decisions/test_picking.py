import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.decisions.schedule import Schedule
from tests.support import MARKET, decided, fundamentals, random_bars

CLOSE = random_bars(stocks=30, months=14)[0]
STOCKS = CLOSE.columns.drop(MARKET)
DATA = fundamentals(STOCKS)
GAINS = np.log(CLOSE[STOCKS]).diff().resample("ME").sum()


def picks(selector="momentum", **options):
    market = sf.market_from_frames(CLOSE, data=DATA)
    return {made.date: list(made.scores.index) for made in decided(market, selector, **options)[1]}


class PicksForItself:
    def select(self, window, size):
        return window.returns.sum().nlargest(size)


@pytest.mark.parametrize("selector", ["momentum", PicksForItself])
@pytest.mark.parametrize(("keep", "most"), [(15, None), (0, 2), (15, 2), (12, 1)])
def test_keep_and_max_per_equal_plain_pandas(selector, keep, most):
    limit = {"max_per": f"sector={most}"} if most else {}
    held = []
    for day, own in picks(selector, size=5, keep=keep, **limit).items():
        ranked = GAINS.loc[day + pd.offsets.MonthEnd(0)].sort_values(ascending=False).index
        stays = [name for name in ranked[:keep] if name in held]
        sectors = DATA[DATA["date"] <= day].sort_values("date").groupby("symbol")["sector"].last()
        queue = sectors[stays + [name for name in ranked if name not in stays]]
        held = queue.groupby(queue).head(most or 5).index[:5]
        assert own == [name for name in ranked if name in held]


@pytest.mark.parametrize(
    ("name", "frequency"), [("weekly", "W"), ("quarterly", "Q"), ("yearly", "Y")]
)
def test_decisions_fall_on_each_periods_last_session(name, frequency):
    days = CLOSE.index.to_series()
    ends = days.groupby(days.dt.to_period(frequency)).last().iloc[:-1]
    assert list(picks(rebalance=name)) == list(ends[ends >= "2020-01-31"])


def test_a_new_schedule_is_one_small_class():
    class HalfYearly(Schedule):
        unit = "half-year"

        def start_of(self, day):
            return dt.date(day.year, 1 if day.month < 7 else 7, 1)

    assert list(picks(rebalance="halfyearly")) == list(pd.to_datetime(["2020-06-30", "2020-12-31"]))


def test_a_selectors_own_window_leaves_the_others_alone():
    both = sf.backtest(CLOSE, selector=["momentum-12-1", "capm"], size=5, chance=0)
    alone = sf.backtest(CLOSE, selector="capm", size=5, chance=0, start="2021-01-01")
    assert both.strategies["capm"].trades.equals(alone.strategies["capm"].trades)
    bought = both.strategies["momentum-12-1"].holdings.head(5)["symbol"]
    assert list(bought) == list(GAINS.loc["2020-01":"2020-11"].sum().nlargest(5).index)
    assert picks(param="momentum.lookback_months=3", lookback=6, size=5) == picks(
        lookback=3, size=5
    )


def test_a_misspelt_attribute_is_named(caplog):
    def slow(window):
        return window.returns.sum()

    slow.lookback = 6
    sf.select(CLOSE, selector=slow)
    assert "slow.lookback has no effect. Did you mean lookback_months?" in caplog.text


def test_a_screen_buys_only_what_passes():
    for day, own in picks(lambda window: window.returns.sum() > 0.1).items():
        gains = GAINS.loc[day + pd.offsets.MonthEnd(0)]
        assert own == list(gains.index[gains > 0.1])


class TiesForItself:
    def select(self, window, size):
        return (window.returns.sum() * (window.date.month > 3)).nlargest(size)


@pytest.mark.parametrize(
    "selector", [TiesForItself, lambda window: window.returns.sum() * (window.date.month > 3)]
)
def test_the_periods_that_ties_decided_are_counted(selector):
    result = sf.backtest(CLOSE.loc[:"2020-12"], selector=selector, size=5, chance=0)
    (warning,) = [text for text in result.warnings if "ties" in text]
    assert "in 3 of 11 months (2020-01, 2020-02, 2020-03)" in warning


def test_empty_places_go_to_the_fund():
    def two_of_five(window):
        return sf.Picks(window.returns.sum().nlargest(2), reserve_empty_places=True)

    weights = sf.select(CLOSE, selector=two_of_five, size=5, fund="S000")["weight"]
    assert (weights.tolist(), weights.index[-1]) == (pytest.approx([0.2, 0.2, 0.6]), "S000")


def test_select_under_keep_gives_the_backtests_picks():
    chosen = sf.select(CLOSE, selector="momentum", size=5, keep=20, month="2020-09")
    assert list(chosen.index) == picks(size=5, keep=20)[pd.Timestamp("2020-09-30")]
    assert list(chosen.index) != picks(size=5)[pd.Timestamp("2020-09-30")]


def test_score_gives_every_stocks_score():
    window = sf.window(sf.market_from_frames(CLOSE), "2020-09")
    for selector in ("momentum", PicksForItself):
        scores = sf.score(selector, window)
        np.testing.assert_allclose(scores[STOCKS], GAINS.loc["2020-09-30"], atol=1e-12)
    assert len(sf.score("capm", window)) == len(STOCKS)


def test_explain_gives_the_rank_and_figures_or_the_reason(cli):
    CLOSE.to_csv("prices.csv")
    run = [
        "select",
        "--prices",
        "prices.csv",
        "--selector",
        "capm",
        "--month",
        "2020-09",
        "--explain",
    ]
    found = json.loads(cli(*run, "s003", "--format", "json").out)["explanations"]["capm"]
    returns = np.log(CLOSE).diff().loc["2020-09"]
    betas, alphas = np.polyfit(returns[MARKET], returns[STOCKS], 1)
    assert found["rank"] == 1 + (alphas > alphas[3]).sum()
    assert [found["score"], found["figures"]["beta"]] == pytest.approx([alphas[3], betas[3]])
    assert "not eligible: its close was under" in cli(*run, "S003", "--min-price", 1e5).out
    assert "Similar symbols" in cli(*run, "S0033").err
