"""Chosen months, delays, seven-day weeks and prices that seldom move."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import sparsefolio as sf
from sparsefolio.decisions.schedule import Weekly
from sparsefolio.decisions.windows import WindowRules
from tests.support import FREE, MARKET, market_of, random_bars, trade

BARS = random_bars(0, 8, 30)
PLAIN = market_of(BARS)


def days_of(account):
    return [f"{day:%Y-%m-%d}" for day in account.rebalance_days]


def test_only_the_named_months_decide():
    account = trade(PLAIN, size=2, rebalance_months="12,5")
    assert days_of(account) == [
        "2020-06-01",
        "2021-01-01",
        "2021-06-01",
        "2022-01-03",
        "2022-06-01",
    ]
    quarters = trade(PLAIN, size=2, rebalance_months=[3, 6, 9, 12])
    pd.testing.assert_frame_equal(
        quarters.trades, trade(PLAIN, size=2, rebalance="quarterly").trades
    )


@pytest.mark.parametrize("delay", [1, 4, 30])
def test_a_delay_moves_the_trades_and_keeps_the_picks(delay):
    prompt, late = (trade(PLAIN, size=2, delay=own) for own in (0, delay))
    rows = PLAIN.sessions.get_indexer(prompt.rebalance_days) + delay
    assert [*late.rebalance_days] == [*PLAIN.sessions[rows[rows < len(PLAIN.sessions)]]]
    picks = late.holdings["symbol"].tolist()
    assert picks == prompt.holdings["symbol"].tolist()[: len(picks)]
    first = late.trades.iloc[0]
    assert first["price"] == pytest.approx(BARS[1].loc[first["date"], first["symbol"]] * 1.0005)


def test_a_learner_trains_on_delayed_periods_that_have_ended():
    targets = []

    class Spy(LinearRegression):
        def fit(self, rows, target):
            targets.append(target)
            return super().fit(rows, target)

    learner = sf.Learner(lambda window: window.returns.sum(), Spy(), 2, "monthly")
    sf.select(PLAIN, selector=learner, size=2, delay=3, month="2020-06")
    # April's decision trades from 6 May to 3 June. May's had not ended by 30 June.
    returns = (BARS[0].loc["2020-06-03"] / BARS[1].loc["2020-05-06"]).drop(MARKET)
    np.testing.assert_allclose(targets[-1], returns.rank(pct=True))


def test_the_months_and_the_delay_are_axes_of_a_sweep():
    grid = {"rebalance_months": ["1,7", [2, 8]], "delay": [0, 2]}
    table = sf.sweep(PLAIN, selector="capm", size=2, start="2020-04-01", grid=grid, jobs=1).table
    cell = table.query("rebalance_months == '2,8' and delay == 2")
    alone = trade(PLAIN, size=2, start="2020-04-01", rebalance_months="2,8", delay=2)
    assert cell["final_equity"].item() == alone.equity["equity"].iloc[-1]
    assert table["final_equity"].nunique() == 4


def test_a_market_that_never_closes_has_365_sessions():
    days = pd.date_range("2019-12-31", "2022-01-31")
    wobble = np.random.default_rng(0).normal(0, 1e-5, (len(days), 3))
    growth = np.arange(len(days))[:, None] * np.log(2.61) / 365 + wobble
    close = pd.DataFrame(100 * np.exp(growth), days, ["A", "B", MARKET])
    options = {"size": 1, "fractional": True, "chance": 5, "risk_free": 0.05, **FREE}
    result = sf.backtest(close, selector="capm", **options)
    assert result.benchmark.figures["cagr"] == pytest.approx(1.61, abs=1e-3)
    assert result.summary.loc["capm", "cagr"] == pytest.approx(1.61, abs=0.01)
    assert result.strategies["capm"].chance.median_cagr == pytest.approx(1.61, abs=0.01)
    assert not [text for text in result.warnings if "off by" in text]
    idle = sf.backtest(
        close, selector="capm", weights=lambda w: w.scores * 0, cash_interest=True, **options
    )
    assert idle.summary.loc["capm", "cagr"] == pytest.approx(0.05)


@pytest.mark.parametrize("selector", ["low-volatility", "bayes-oracle", "capm"])
def test_a_bill_fund_is_named_as_stale_and_can_be_allowed(selector):
    close = BARS[0].iloc[:130].assign(BIL=91.5 + 0.01 * (np.arange(130) // 40))
    options = {"selector": selector, "size": 9, "chance": 0}
    dropped = sf.backtest(close, **options)
    assert any("BIL (5 of 5 months)" in text for text in dropped.warnings)
    assert "BIL" not in set(dropped.strategies[selector].trades["symbol"])
    allowed = sf.backtest(close, allow_stale="bil", **options)
    assert not any("Left out as stale" in text for text in allowed.warnings)
    assert "BIL" in set(allowed.strategies[selector].trades["symbol"])


@pytest.mark.parametrize("months", [7, 12])
def test_windows_that_share_their_work_are_as_if_cut_one_by_one(months):
    rng, close = np.random.default_rng(months), BARS[0].copy()
    for at, share in enumerate([0.3, 0.45, 0.5, 0.55, 0.7]):
        close.iloc[:, at] = close.iloc[:, at].mask(rng.random(len(close)) < share).ffill().bfill()
    close.iloc[200:420, 5] = close.iloc[199, 5]
    market, rules = sf.market_from_frames(close), WindowRules(months, Weekly())
    for day in rules.decision_days(market)[::2]:
        returns = rules.window(market, day).returns
        own = np.log(close / close.shift()).loc[returns.index[0] : day].drop(columns=MARKET)
        expected = own.loc[:, 2 * own.nunique() >= len(own)]
        assert [*returns] == [*expected]
        np.testing.assert_allclose(returns, expected, rtol=1e-14)
