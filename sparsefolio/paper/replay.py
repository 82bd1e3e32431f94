"""Runs the strategy on from a ledger's state, with the backtest's fills."""

import copy
import datetime as dt
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import backtrader as bt
import pandas as pd

from sparsefolio.accounts.simulation import run_strategy
from sparsefolio.brokers.simulated import SimulatedBroker
from sparsefolio.decisions.policy import Policy
from sparsefolio.feeds.panel import LivePanelFeed
from sparsefolio.market.market import Market
from sparsefolio.paper.ledger import Ledger
from sparsefolio.paper.state import AccountState, Position
from sparsefolio.settings.run import AccountSettings
from sparsefolio.strategies.journal import Journal
from sparsefolio.strategies.rebalancer import Mandate


def replay(
    market: Market,
    first: int,
    last: int,
    policy: Policy,
    account: AccountSettings,
    state: AccountState,
    marks: Mapping[str, float] | None = None,
) -> Journal:
    """Trade the rows from `first` to `last`, and bring `state` up to the last one's close."""
    feed = LivePanelFeed(market, first, last)
    opening = {feed.view(s): bt.Position(own.shares, own.cost) for s, own in state.tradable.items()}
    broker = SimulatedBroker(cash=state.cash, costs=account, opening_positions=opening)
    mandate = Mandate(policy, account, state=state.rebalance, marks=marks)
    journal = run_strategy(feed, broker, mandate)
    state.cash = broker.getcash()
    state.session = market.sessions[last].date()
    state.positions = {
        view._name: Position(position.size, position.price, view.close[0])
        for view, position in broker.positions.items()
        if position.size
    }
    return journal


def preview(
    market: Market, policy: Policy, account: AccountSettings, state: AccountState
) -> Journal:
    """What the Market's last session would bring. `state` is left alone."""
    row = len(market.sessions) - 1
    return replay(market, row, row, policy, account, copy.deepcopy(state), marks_of(state))


def marks_of(state: AccountState) -> dict[str, float]:
    """The holdings' prices at the last close, which `window.held` goes by."""
    return {symbol: own.mark for symbol, own in state.tradable.items()}


def with_session(
    market: Market, row: int, day: dt.date, prices: Mapping[str, float] | None = None
) -> Market:
    """The Market up to `row`, then `day` at `prices`, by default at the closes of `row`.

    The day's volumes are not known yet, so they repeat the last ones.
    """
    index = market.sessions[: row + 1].append(pd.DatetimeIndex([day]).as_unit(market.sessions.unit))

    ahead = market.with_tables(lambda table: table.take([*range(row + 1), row]).set_axis(index))
    latest = market.close.iloc[row] if prices is None else pd.Series(prices, dtype=float)
    for table in (ahead.close, ahead.open):
        table.iloc[-1] = latest.reindex(market.close.columns).to_numpy()
    return ahead


def balance_rows(
    market: Market, balances: Iterable[tuple[dt.date, float, float]]
) -> list[tuple[Any, ...]]:
    """With the benchmark's and the riskless return, so that a report needs only the ledger."""
    benchmark = market.benchmark.ffill().pct_change().fillna(0.0)
    return [
        (day, equity, cash, benchmark[pd.Timestamp(day)], market.risk_free[pd.Timestamp(day)])
        for day, equity, cash in balances
    ]


def correct_benchmark(ledger: Ledger, market: Market) -> None:
    """Take in the benchmark's bars that came after their day had been recorded."""
    known = market.benchmark.dropna()
    if known.empty or str(known.name) != ledger.state.benchmark:
        return
    filled = market.benchmark.ffill().loc[known.index[0] : known.index[-1]]
    levels = dict(zip(pd.DatetimeIndex(filled.index).date, filled.tolist(), strict=True))
    recorded = ledger.benchmark_returns()
    for before, day in itertools.pairwise(recorded):
        if before in levels and day in levels:
            value = levels[day] / levels[before] - 1
            if abs(value - recorded[day]) > 1e-12:
                ledger.set_benchmark_return(day, value)
