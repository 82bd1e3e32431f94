"""The one decision path, for backtests, paper accounts and a user's own Cerebro.

A strategy passes Backtrader's events on to its Rebalancer. There is a subclass for each kind of
broker, because the kind determines when a session can be traded.
"""

import datetime as dt
import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import backtrader as bt
import pandas as pd

from sparsefolio.brokers.quoting import BackBrokerAdapter, quoting_broker
from sparsefolio.decisions.policy import Decision, Policy, Selection
from sparsefolio.errors import DataError
from sparsefolio.market import calendar
from sparsefolio.settings.run import AccountSettings
from sparsefolio.strategies.bar_sources import BarSource
from sparsefolio.strategies.delayed_trader import DelayedTrader
from sparsefolio.strategies.feed_bars import FeedBars
from sparsefolio.strategies.journal import Balance, Event, Holding, Journal, Trade
from sparsefolio.strategies.margin import MarginAccount
from sparsefolio.strategies.trader import OpenTrader, RebalanceState, Trader
from sparsefolio.strategies.user_orders import is_at_market

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Mandate:
    """What a Rebalancer is to trade, and where it takes up the account.

    Attributes:
        start: The first day on which it may trade.
        selections: The selector's answers that were computed ahead, by decision day.
        state: Where an earlier run stopped. The Rebalancer updates it in place.
        marks: The holdings' real prices at the last close, if the bars are adjusted.
        is_ready: Whether the selector can score on a day, if it needs more than its window.
    """

    policy: Policy
    account: AccountSettings
    start: dt.date | None = None
    selections: Mapping[pd.Timestamp, Selection] = field(default_factory=dict)
    state: RebalanceState = field(default_factory=RebalanceState)
    marks: Mapping[str, float] | None = None
    is_ready: Callable[[dt.date], bool] | None = None


class Rebalancer(ABC):
    """Makes each period's decision, has its `trader` carry that out, and keeps the `journal`."""

    trader: Trader

    def __init__(self, strategy: bt.Strategy, bars: BarSource, mandate: Mandate) -> None:
        self.journal = Journal()
        self._strategy = strategy
        self._broker = strategy.broker
        self._bars = bars
        self._mandate = mandate
        self._policy = mandate.policy
        self._state = mandate.state
        self._has_decided = self._state.period is not None
        # The day of the rebalance whose holdings are not yet in the journal.
        self._unrecorded_day: dt.date | None = None

    @abstractmethod
    def before_fills(self) -> None:
        """New bars have arrived, and the broker has not seen them yet."""

    @abstractmethod
    def release_user_orders(self) -> None:
        """The broker is about to run, and the user's code can place no more orders before it."""

    @abstractmethod
    def after_fills(self) -> None:
        """The broker has dealt with the new bars."""

    @abstractmethod
    def between_bars(self) -> None:
        """The live feeds are silent. A wait for a late bar may end, and sales may fill."""

    @abstractmethod
    def idle_parameters(self, *, is_live: bool) -> dict[str, str]:
        """The strategy's parameters that have no effect at this broker, each with the reason."""

    def record_order(self, order: bt.Order) -> None:
        """Put an order that has ended into the journal."""
        trader = self.trader
        symbol = order.data._name
        fill = order.executed
        if fill.size:
            quoted_price = trader.quoted(order) or fill.price
            slippage = fill.size * (fill.price - quoted_price)
            trade = Trade(trader.today, symbol, fill.size, fill.price, fill.comm, slippage)
            self.journal.trades.append(trade)
        if trader.user_orders.has(order):
            trader.user_orders.end(order)
            if fill.size:
                self.journal.has_user_trades = True
                if not is_at_market(order):
                    self._state.targets.pop(symbol, None)
        elif order.ref not in trader.open_orders and "delisting" not in order.info:
            # It went to the broker directly, as those of add_order_history do.
            self.journal.has_user_trades |= bool(fill.size)
        elif order.status != order.Completed and "reported" not in order.info:
            detail = f"the broker ended the order as {order.getstatusname()}; it is tried again"
            self.journal.events.append(Event(trader.today, symbol, "refused", detail))
        trader.end_order(order)

    def record_holdings(self) -> None:
        """Put the latest rebalance's holdings into the journal, unless they are there already."""
        day = self._unrecorded_day
        if day is None:
            return
        self._unrecorded_day = None
        decision = self.journal.decisions[day]
        scores = _by_symbol(decision.scores)
        targets = _by_symbol(decision.weights)
        equity = self._broker.getvalue()
        held = self.trader.positions()
        leftovers = sorted(held.keys() - targets.keys())
        for symbol in [*targets, *leftovers]:
            value = held[symbol] * self._bars.last_close(symbol) if symbol in held else 0.0
            weight = value / equity if equity else 0.0
            score = scores.get(symbol, math.nan)
            target = targets.get(symbol, 0.0)
            self.journal.holdings.append(Holding(day, symbol, score, target, weight))

    def _trade(self, today: dt.date) -> None:
        """Place the orders of the session `today`, after a new decision if one is due."""
        trader = self.trader
        start = self._mandate.start
        if not trader.start_session(today) or (start and today < start):
            return
        period = self._period_in_force(today)
        if period is None:
            return
        decision = self._decide(period) if period != self._state.period else None
        self._state.period = period
        if decision is not None:
            self._has_decided = True
        has_margin_call = self._has_decided and self._settle_night()
        trader.watch_holdings()
        if decision is not None:
            self._record_decision(today, decision)
        if has_margin_call:
            trader.close_all()
        elif decision is not None and not self._state.is_bankrupt:
            self._unrecorded_day = today
            trader.aim_at(_by_symbol(decision.weights), decision.unchanged)
        if self._state.targets:
            trader.work()

    @abstractmethod
    def _settle_night(self) -> bool:
        """Book what the account earned or owes since the last close. True on a margin call."""

    def _period_in_force(self, today: dt.date) -> dt.date | None:
        """The first day of the period whose decision is held today, allowing for `delay`."""
        delay = self._policy.windows.delay
        due_since = self._bars.session_before(today, delay) if delay else today
        return None if due_since is None else self._policy.schedule.start_of(due_since)

    def _decide(self, period: dt.date) -> Decision | None:
        """The decision at the last close before `period`; None while the history is too short."""
        market = self._bars.history_before(period)
        if market is None:
            return None
        policy = self._policy
        trader = self.trader
        date = market.sessions[int(market.sessions.searchsorted(pd.Timestamp(period))) - 1]
        selection = self._mandate.selections.get(date)
        if selection is None:
            if not policy.windows.has_window(market, date):
                return None
            is_ready = self._mandate.is_ready
            if is_ready and not self._has_decided and not is_ready(date.date()):
                return None
            selection = policy.select(market, date)
        previous = trader.positions() if self._state.picks is None else self._state.picks
        closes = self._mandate.marks
        if not closes:
            closes = self._bars.closes_on(date.date(), trader.expected_positions())
        held = trader.shares_of_equity(closes)
        decision = policy.decide(market, selection, previous, held, self._state.shorts)
        for note in decision.notes:
            logger.info("%s, %s: %s", policy.name, f"{date:%Y-%m-%d}", note)
        return decision

    def _record_decision(self, today: dt.date, decision: Decision) -> None:
        # The last rebalance may still be unfinished, and this is the last chance to record it.
        self.record_holdings()
        self.journal.decisions[today] = decision
        self._state.shorts = list(decision.shorts)
        self._state.picks = [pick for pick in decision.scores.index if pick not in decision.shorts]

    def _record_close(self, today: dt.date) -> float:
        """Put the account's balance into the journal, and return its equity."""
        equity: float = self._broker.getvalue()
        if math.isnan(equity):
            raise DataError(
                f"A holding has a NaN close on {today}, so the broker's value is NaN. "
                "Drop empty rows from each feed: frame.dropna()."
            )
        self.journal.balances.append(Balance(today, equity, self._broker.getcash()))
        if self._state.targets and not self.trader.open_orders:
            self.trader.forget_met_targets()
        return equity


class OpenRebalancer(Rebalancer):
    """For a simulated broker, whose fills are known beforehand. It trades at each open."""

    trader: OpenTrader

    def __init__(self, strategy: bt.Strategy, bars: BarSource, mandate: Mandate) -> None:
        super().__init__(strategy, bars, mandate)
        policy = mandate.policy
        strategy.cerebro.p.cheat_on_open = True
        broker = quoting_broker(strategy.broker)
        if policy.can_short and isinstance(broker, BackBrokerAdapter):
            broker.check_short_sales(mandate.account.borrow_bps)
        self.trader = OpenTrader(
            strategy,
            bars,
            mandate.account,
            mandate.state,
            self.journal.events,
            months=policy.schedule.months,
            broker=broker,
        )
        # A resumed account may hold shorts from earlier settings.
        holds_shorts = any(shares < 0 for shares in self.trader.positions().values())
        self._margin = MarginAccount(self.trader, self.journal, policy.can_short or holds_shorts)
        self._open_day: dt.date | None = None

    def before_fills(self) -> None:
        if day := self._bars.open_session():
            self._open_day = day
            self._trade(day)

    def release_user_orders(self) -> None:
        self.trader.release_user_orders()

    def after_fills(self) -> None:
        if day := self._open_day:
            self._open_day = None
            equity = self._record_close(day)
            self._margin.close_session(equity)
            self.record_holdings()

    def between_bars(self) -> None:
        self.before_fills()
        if self._open_day:
            # Without a new bar, Cerebro would not run the broker before the session is closed.
            self._strategy.cerebro._brokernotify()
        self.after_fills()

    def idle_parameters(self, *, is_live: bool) -> dict[str, str]:
        broker = type(self._broker).__name__
        reasons = {"cash_buffer": f"{broker} fills at prices that are known beforehand"}
        if not is_live:
            reasons["calendar"] = "the feeds' own days are the sessions"
        return reasons

    def _settle_night(self) -> bool:
        return self._margin.open_session()


class DelayedRebalancer(Rebalancer):
    """For a user's own broker, which fills later. After each close, it orders for the next day."""

    trader: DelayedTrader

    def __init__(
        self,
        strategy: bt.Strategy,
        bars: FeedBars,
        mandate: Mandate,
        exchange: str,
        cash_buffer: float,
    ) -> None:
        super().__init__(strategy, bars, mandate)
        broker = type(strategy.broker).__name__
        mandate.policy.check_long_only(broker)
        if not bars.live:
            logger.warning("No feed is live, so %s gets the orders of past days.", broker)
        self.trader = DelayedTrader(
            strategy,
            bars,
            mandate.account,
            mandate.state,
            self.journal.events,
            feeds=bars.feeds,
            cash_buffer=cash_buffer,
        )
        self._exchange = exchange

    def before_fills(self) -> None:
        """Nothing can be done, because a bar arrives only when its session is over."""

    def release_user_orders(self) -> None:
        """They went to the broker when they were placed."""

    def after_fills(self) -> None:
        finished_day = self._bars.open_session()
        if finished_day:
            self._record_close(finished_day)
            if not self._state.targets:
                self.record_holdings()
        self.trader.resume()
        if finished_day:
            self._trade(calendar.next_session(finished_day, self._exchange).date())

    def between_bars(self) -> None:
        self.after_fills()

    def idle_parameters(self, *, is_live: bool) -> dict[str, str]:
        broker = type(self._broker).__name__
        return {
            "cash_interest": f"{broker} pays its own interest",
            "delisting_return": f"{broker} pays for a delisted stock itself",
        }

    def _settle_night(self) -> bool:
        """The broker books its own interest, and a long-only account gets no margin call."""
        return False


def _by_symbol(numbers: pd.Series) -> dict[str, float]:
    return dict(zip(numbers.index.tolist(), numbers.tolist(), strict=True))
