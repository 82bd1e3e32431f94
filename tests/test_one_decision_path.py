"""With every option on, each way of running a strategy trades as the backtest does."""

from pathlib import Path

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.market import calendar
from sparsefolio.verdict.chance import period_end_values
from sparsefolio.verdict.random_picks import RandomPicks
from tests.support import (
    FREE,
    MARKET,
    by_month,
    decided,
    fundamentals,
    long_bars,
    random_bars,
    trade,
)

PLUGIN = """
def idea(window):
    spread = (window.high / window.low * window.volume / window.open).mean()
    return window.returns.sum() + window.data["pe"] / 200 + spread / 1e5

idea.lookback_months = 2

def by_score(window):
    return window.scores.rank() / window.scores.rank().sum()
"""
OPTIONS = {"size": 4, "keep": 7, "max_per": "sector=2", "min_price": 30, "data_lag": 10}
OPTIONS |= {"min_dollar_volume": 2e6, "risk_free": 0.05, "selector": "idea.py:idea"}
OPTIONS |= {"weights": "idea.py:by_score", "data": "facts.csv", "start": "2020-04-08"}
FLAGS = [part for key, value in OPTIONS.items() for part in (f"--{key.replace('_', '-')}", value)]
FLAGS += ["--prices", "prices.csv", "--cash-interest", "--commission-bps", 0, "--slippage-bps", 0]


@pytest.fixture
def bars(cli):
    bars = long_bars(months=10).drop(columns="adj_close")
    bars = bars[bars["date"].isin(calendar.schedule(*bars["date"].iloc[[0, -1]]).index)]
    bars.to_csv("prices.csv", index=False)
    fundamentals(sorted(set(bars["symbol"]) - {MARKET})).to_csv("facts.csv", index=False)
    Path("idea.py").write_text(PLUGIN)
    return bars


@pytest.mark.parametrize("rebalance", ["weekly", "quarterly"])
def test_paper_a_sweep_and_a_users_cerebro_equal_the_backtest(cli, bars, rebalance):
    flags = [*FLAGS, "--rebalance", rebalance]
    once = ["--no-report", "--end", "2020-10-15", "--jobs", 1]
    assert cli("backtest", *flags, *once, "--chance", 0, "--out", "out").code == 0
    equity = pd.read_csv("out/idea/equity.csv", index_col="date")["equity"]

    for day in ("2020-04-08", "2020-06-30", "2020-07-01", "2020-08-15", "2020-10-15"):
        ran = cli("paper", "run", *flags, "--state", "state", "--as-of", day)
        assert ran.code == 0, ran.err
    assert cli("paper", "report", "--state", "state", "--no-report").code == 0
    for name in ("equity.csv", "trades.csv", "holdings.csv"):
        pd.testing.assert_frame_equal(
            *(pd.read_csv(f"{f}/{name}") for f in ("state/report", "out/idea"))
        )

    Path("grid.toml").write_text("[sweep]\nseed = [0, 1]\n")
    assert cli("sweep", "grid.toml", *flags, *once, "--out", "grid").code == 0
    assert pd.read_csv("grid/sweep.csv")["final_equity"][0] == pytest.approx(equity.iloc[-1])

    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker.setcash(1e6)
    for symbol, own in bars[bars["date"] <= "2020-10-15"].groupby("symbol"):
        cerebro.adddata(bt.feeds.PandasData(dataname=own.set_index("date")), name=symbol)
    cerebro.addstrategy(sf.MonthlyRebalance, cash_interest=True, rebalance=rebalance, **OPTIONS)
    cerebro.run()
    assert cerebro.broker.getvalue() == pytest.approx(equity.iloc[-1], rel=1e-12)


def test_chance_keeps_to_the_limits_and_earns_the_interest(bars, monkeypatch):
    market = sf.market_from_frames(bars, data="facts.csv", risk_free=0.05)
    options = {"size": 4, "keep": 7, "max_per": "sector=2", "param": "cap=0.2"}
    run = decided(market, "momentum", rebalance="weekly", cash_interest=True, **options)
    drawn, draw = [], RandomPicks.draw
    monkeypatch.setattr(RandomPicks, "draw", lambda *given: drawn.append(draw(*given)) or drawn[-1])
    values = period_end_values(market, *run, 50)
    account = trade(market, "momentum", rebalance="weekly", cash_interest=True, **options)
    assert values[-1, 0] == pytest.approx(account.equity["equity"].iloc[-1])
    facts = pd.read_csv("facts.csv", parse_dates=["date"]).sort_values("date")
    for decision, portfolios in zip(run[1], drawn, strict=True):
        sectors = facts[facts["date"] <= decision.date].groupby("symbol")["sector"].last()
        rows = sectors.reindex(market.close.columns).to_numpy()[portfolios]
        assert max((rows == sector).sum(axis=1).max() for sector in "ABC") == 2


def test_cash_alone_grows_at_the_risk_free_rate():
    options = {"selector": by_month({}), "risk_free": 0.04, "chance": 0, **FREE}
    idle, paid = (
        sf.backtest(random_bars()[0], cash_interest=on, **options) for on in (False, True)
    )
    np.testing.assert_allclose(
        [idle.summary["cagr"].iloc[0], paid.summary["cagr"].iloc[0]], [0, 0.04]
    )


def test_a_users_cerebro_refuses_a_selector_that_is_not_safe_to_backtest():
    def peeks(window):
        return window.returns.sum()

    peeks.safe_to_backtest = False
    cerebro = bt.Cerebro()
    cerebro.adddata(bt.feeds.PandasData(dataname=pd.DataFrame({"close": random_bars()[0][MARKET]})))
    cerebro.addstrategy(sf.MonthlyRebalance, selector=peeks)
    with pytest.raises(sf.SparsefolioError, match="not safe to backtest"):
        cerebro.run()
