"""A user's calls, which `make lint` gives to mypy.

Strict mypy reports an ignore that is not needed, so each one here shows that it finds the slip.
"""

import datetime as dt
from pathlib import Path

import pandas as pd

import sparsefolio as sf


def right(prices: pd.DataFrame, market: sf.Market) -> None:
    sf.backtest(prices, selector="capm", size=5, start="2020-01-01", open=prices, log=Path("log"))
    sf.backtest(prices, risk_free=0.02, exposure=(1.3, 0.3), param={"cap": 0.1}, data=prices)
    sf.sweep(prices, grid={"size": [3, 5]}, walk_forward=True, end=dt.date(2021, 1, 1))
    sf.judge(prices["A"], "prices.csv", kind="values", rebalance="weekly", exclude=["B"])
    sf.select(market, selector="capm", max_per={"sector": 2}, rebalance_months=(6, 12))
    sf.orders(market, holdings={"A": 1}, cash=100, fractional=True)
    sf.load_market("prices.csv", membership=Path("members.csv"), date_order="day-first")
    sf.window(market, "2020-01", min_price=5)


def wrong(prices: pd.DataFrame, market: sf.Market) -> None:
    sf.backtest(prices, sise=5)  # type: ignore[call-arg]
    sf.backtest(prices, size="five")  # type: ignore[arg-type]
    sf.backtest(prices, walk_forward=True)  # type: ignore[call-arg]
    sf.sweep(prices, grid={}, chance=0)  # type: ignore[call-arg]
    sf.judge(prices["A"], prices, size=5)  # type: ignore[call-arg]
    sf.select(market, slippage_bps=5)  # type: ignore[call-arg]
    sf.orders(market, holdings={}, sise=5)  # type: ignore[call-arg]
    sf.load_market("prices.csv", date_order="day first")  # type: ignore[arg-type]
    sf.window(market, size=5)  # type: ignore[call-arg]
    sf.bakctest(prices)  # type: ignore[attr-defined]
