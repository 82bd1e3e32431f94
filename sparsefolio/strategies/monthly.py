"""The one decision path: for backtests, paper trading and a user's own Cerebro."""

import dataclasses
import datetime as dt
import logging
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import backtrader as bt
import pandas as pd

from sparsefolio.brokers.quoting import BackBrokerAdapter, fills_at_the_open, quoting_broker
from sparsefolio.decisions.configuring import policies_of
from sparsefolio.decisions.history import about_data_used, decision_warnings, fields_used
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.errors import DataError, SettingsError
from sparsefolio.feeds.panel import PanelFeed
from sparsefolio.feeds.stock_data import with_stock_data
from sparsefolio.market import calendar
from sparsefolio.market.market import Market
from sparsefolio.settings.applying import warn_of_idle
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.fields import Tag, options_with
from sparsefolio.settings.paper import FillSettings, PaperSettings
from sparsefolio.settings.resolve import suggest, validated
from sparsefolio.settings.run import AccountSettings, RunSettings
from sparsefolio.strategies.bar_sources import BarSource, PanelBars
from sparsefolio.strategies.delayed_trader import DelayedTrader
from sparsefolio.strategies.feed_bars import FeedBars
from sparsefolio.strategies.journal import Balance, Event, Holding, Journal, Trade
from sparsefolio.strategies.margin import MarginAccount
from sparsefolio.strategies.trader import OpenTrader, RebalanceState, Trader
from sparsefolio.strategies.user_orders import is_at_market

logger = logging.getLogger(__name__)

_OPTIONS = options_with(Tag.CEREBRO, PaperSettings) - {"selector", "weights"}
_DATA = _OPTIONS & DataSettings.model_fields.keys() - {"calendar", "hedge"}
_LIVE = _OPTIONS & FillSettings.model_fields.keys()


class MonthlyRebalance(bt.Strategy):  # type: ignore[misc]
    """Decides on each period's last close, by default each month's, and trades at the next open.

    Add one named daily feed per stock and factor. `selector` and `weights` are names or
    objects; the other parameters are those of a run file, or of `market_from_frames`.
    With Backtrader's own broker it turns on cheat-on-open, since it sizes orders at the open.
    With any other broker, which may hold real money, it sizes them at the last close.
    Afterwards `journal` lists its `trades`, `holdings`, `events` and `balances`.
    """

    params = (
        ("selector", None),
        ("weights", "equal"),
        *((name, None) for name in sorted(_OPTIONS)),
        # For this package's own runners: a ready policy and account, selections made ahead,
        # a saved state, and the real prices of the holdings where the feed's are adjusted.
        ("_policy", None),
        ("_account", None),
        ("_selections", None),
        ("_state", None),
        ("_marks", None),
    )

    def __init__(self, **others: object) -> None:
        for name in others:
            is_known = name in RunSettings.model_fields | PaperSettings.model_fields
            cure = "Set cash and costs on the broker, and data and dates on the feeds."
            cure = cure if is_known else suggest(name, {*_OPTIONS, "selector", "weights"})
            raise SettingsError(f"{type(self).__name__} has no parameter {name!r}. {cure}")
        self._settings = validated(RunSettings, self._given(_OPTIONS - _DATA - _LIVE))
        self._account: AccountSettings = self.p._account or self._settings
        if self.p.selector is None and self.p._policy is None:
            raise SettingsError("MonthlyRebalance needs a selector, such as selector='capm'.")
        self._policy: Policy = (
            self.p._policy or policies_of(self._settings, [self.p.selector], self.p.weights)[0]
        )
        if self.p._policy is None and not any(feed.islive() for feed in self.datas):
            self._policy.check_backtestable()
        self._check_cerebro()
        self._live = validated(FillSettings, self._given(_LIVE))
        self._bars = self._make_bar_source()
        self.journal = Journal()
        self._state: RebalanceState = self.p._state or RebalanceState()
        self._trader = self._make_trader()
        self._margin = self._make_margin_account()
        self._warn_of_idle_parameters()
        self._is_invested = self._state.period is not None
        self._unclosed: dt.date | None = None
        self._unrecorded: dt.date | None = None

    def next_open(self) -> None:
        if isinstance(self._trader, OpenTrader) and (day := self._bars.open_session()):
            self._unclosed = day
            self._trade(day)

    # Backtrader calls these until every feed has started, so one late listing would hold up all.
    def prenext_open(self) -> None:
        self.next_open()

    def prenext(self) -> None:
        self.next()

    def buy(self, *args: Any, **kwargs: Any) -> bt.Order | None:
        order = super().buy(*args, **kwargs)
        self._trader.note_order(order)
        return order

    def sell(
        self, data: Any = None, size: Any = None, *args: Any, **kwargs: Any
    ) -> bt.Order | None:
        """Backtrader's, less any shares that market orders are already selling."""
        feed = self.getdatabyname(data) if isinstance(data, str) else data
        feed = self.datas[0] if feed is None else feed
        size = self.getsizing(feed, isbuy=False) if size is None else size
        order = super().sell(feed, self._trader.not_yet_sold(feed, abs(size)), *args, **kwargs)
        self._trader.note_order(order)
        return order

    # The rest hooks into Backtrader below `next`, `stop` and `notify_order`, which subclasses
    # commonly override without calling super().

    def _start(self) -> None:
        if "_trader" not in vars(self):
            raise SettingsError(f"{type(self).__name__}.__init__ must call super().__init__().")
        super()._start()
        if isinstance(self._bars, FeedBars) and self._bars.live:
            self.cerebro.stores.append(_BetweenBars(self._poll))

    def _notify(self, qorders: Any = (), qtrades: Any = ()) -> None:
        """Without `qorders`, Backtrader calls this once a bar, after the fills."""
        if not qorders:
            self._after_fills()
        super()._notify(qorders, qtrades)

    def _addnotification(self, order: bt.Order, quicknotify: bool = False) -> None:
        if not order.alive():
            self._record_order(order)
        # This package's own runners have no analyzer or hook to read Backtrader's trade records.
        if not isinstance(self._bars, PanelBars):
            super()._addnotification(order, quicknotify)

    def _stop(self) -> None:
        if isinstance(self._bars, FeedBars):
            stores = self.cerebro.stores
            stores[:] = [store for store in stores if not isinstance(store, _BetweenBars)]
            self._record_holdings()
            self._log_warnings(self._bars)
        super()._stop()

    def _poll(self) -> None:
        """While live feeds are silent, a wait for a late bar can end, and sales can fill."""
        if isinstance(self._trader, OpenTrader):
            MonthlyRebalance.next_open(self)
            if self._unclosed:
                self.cerebro._brokernotify()
        self._after_fills()

    def _after_fills(self) -> None:
        trader = self._trader
        if isinstance(trader, DelayedTrader):
            self._unclosed = self._bars.open_session()
        if day := self._unclosed:
            self._unclosed = None
            self._close_session(day)
        if isinstance(trader, DelayedTrader):
            trader.resume()
            if day:
                # The day is over, so the orders are for the next one.
                self._trade(calendar.next_session(day, self._settings.calendar).date())

    def _trade(self, today: dt.date) -> None:
        trader = self._trader
        if not trader.start_session(today) or today < (self._settings.start or today):
            return
        delay = self._policy.windows.delay
        due_since = self._bars.session_before(today, delay) if delay else today
        if due_since is None:
            return
        period = self._policy.schedule.start_of(due_since)
        decision = self._decision_for(period) if period != self._state.period else None
        self._state.period = period
        self._is_invested |= decision is not None
        is_called = self._is_invested and self._margin is not None and self._margin.open_session()
        trader.watch_holdings()
        if decision is not None:
            self._record_holdings()
            self.journal.decisions[today] = decision
            self._state.shorts = list(decision.shorts)
            self._state.picks = [s for s in decision.scores.index if s not in decision.shorts]
        if is_called:
            trader.close_all()
        elif decision is not None and not self._state.is_bankrupt:
            self._unrecorded = today
            trader.aim_at(_by_symbol(decision.weights), decision.unchanged)
        if self._state.targets:
            trader.work()

    def _close_session(self, today: dt.date) -> None:
        trader, equity = self._trader, self.broker.getvalue()
        if math.isnan(equity):
            raise DataError(
                f"A holding has a NaN close on {today}, so the broker's value is NaN. "
                "Drop empty rows from each feed: frame.dropna()."
            )
        self.journal.balances.append(Balance(today, equity, self.broker.getcash()))
        if self._state.targets and not trader.open_orders:
            trader.forget_met_targets()
        if self._margin:
            self._margin.close_session(equity)
        if not (isinstance(trader, DelayedTrader) and self._state.targets):
            self._record_holdings()

    def _record_order(self, order: bt.Order) -> None:
        trader, feed, fill = self._trader, order.data, order.executed
        trader.open_orders.pop(order.ref, None)
        if fill.size:
            slippage = fill.size * (fill.price - (trader.quoted(order) or fill.price))
            trade = Trade(trader.today, feed._name, fill.size, fill.price, fill.comm, slippage)
            self.journal.trades.append(trade)
        if trader.user_orders.has(order):
            trader.user_orders.end(order)
            self.journal.has_user_trades |= bool(fill.size)
            if fill.size and not is_at_market(order):
                self._state.targets.pop(feed._name, None)
        elif order.status != order.Completed and "reported" not in order.info:
            detail = f"the broker ended the order as {order.getstatusname()}; it is tried again"
            self.journal.events.append(Event(trader.today, feed._name, "refused", detail))
        # Backtrader's broker values every position it has ever seen, on every bar.
        if isinstance(trader, OpenTrader) and not self.broker.getposition(feed).size:
            self.broker.positions.pop(feed, None)

    def _log_warnings(self, bars: FeedBars) -> None:
        """In a user's own Cerebro, nothing else would report the decisions' warnings."""
        if bars.live and not bars.has_gone_live:
            logger.warning(
                "Nothing was traded: no bar came after the backfill. A live feed ends that with "
                "put_notification(self.LIVE)."
            )
        if not self.journal.decisions:
            return
        market, decisions = bars.whole_history(), list(self.journal.decisions.values())
        about_data = with_stock_data(dataclasses.replace(market, warnings=()), bars.data)
        used = about_data_used(
            about_data.warnings, about_data, fields_used(self._policy, decisions)
        )
        for warning in (*used, *decision_warnings(market, self._policy, decisions)):
            logger.warning("%s", warning)

    def _check_cerebro(self) -> None:
        if self.cerebro.p.oldsync:
            raise SettingsError("MonthlyRebalance cannot run with oldsync=True. Leave it out.")
        if any(isinstance(other, MonthlyRebalance) for other in self.cerebro.runningstrats):
            raise SettingsError(
                "Two sparsefolio strategies on one broker would sell each other's stocks. Give "
                "each its own Cerebro, or compare them with optstrategy."
            )

    def _make_trader(self) -> Trader:
        parts = (self, self._bars, self._account, self._state, self.journal.events)
        if fills_at_the_open(self.broker):
            self.cerebro.p.cheat_on_open = True
            return OpenTrader(
                *parts, months=self._policy.schedule.months, broker=quoting_broker(self.broker)
            )
        assert isinstance(self._bars, FeedBars)
        name = type(self.broker).__name__
        self._policy.check_long_only(name)
        if not self._bars.live:
            logger.warning("No feed is live, so %s gets the orders of past days.", name)
        return DelayedTrader(*parts, feeds=self._bars.feeds, cash_buffer=self._live.cash_buffer)

    def _make_margin_account(self) -> MarginAccount | None:
        trader, policy = self._trader, self._policy
        if not isinstance(trader, OpenTrader):
            return None
        if policy.can_short and isinstance(trader.broker, BackBrokerAdapter):
            trader.broker.check_short_sales(self._account.borrow_bps)
        # A resumed account may hold shorts from earlier settings.
        has_shorts = policy.can_short or min(trader.positions().values(), default=0) < 0
        return MarginAccount(trader, self.journal, has_shorts)

    def _warn_of_idle_parameters(self) -> None:
        given, broker = self._given(_OPTIONS), type(self.broker).__name__
        is_live = isinstance(self._bars, FeedBars) and bool(self._bars.live)
        causes = {"cash_buffer": f"{broker} fills at prices that are known beforehand"}
        if isinstance(self._trader, DelayedTrader):
            causes = {"cash_interest": f"{broker} pays its own interest"}
            causes["delisting_return"] = f"{broker} pays for a delisted stock itself"
        elif not is_live:
            causes["calendar"] = "the feeds' own days are the sessions"
        if not is_live:
            causes["wait"] = "no feed is live"
        for name in filter(given.get, causes):
            logger.warning("%s has no effect: %s.", name, causes[name])
        warn_of_idle(Tag.CEREBRO, given, given)

    def _given(self, names: Iterable[str]) -> dict[str, object]:
        return {name: value for name in names if (value := getattr(self.p, name)) is not None}

    def _data_parameters(self) -> dict[str, object]:
        """The arguments of `market_from_frames` that the strategy was given."""
        return self._given(_DATA)

    def _market_of_feeds(self, overrides: Mapping[str, object]) -> Market:
        """All the bars so far as a Market, with `overrides` in place of the strategy's own."""
        assert isinstance(self._bars, FeedBars)
        return with_stock_data(self._bars.whole_history(overrides), self._bars.data)

    def _make_bar_source(self) -> BarSource:
        if isinstance(self.datas[0], PanelFeed):
            return PanelBars(self.datas[0])
        return FeedBars(
            self.datas,
            self._data_parameters(),
            self._policy.windows,
            self._settings.calendar,
            self._live.wait,
        )

    def _decision_for(self, period: dt.date) -> Decision | None:
        """The decision at the last close before `period`; None while the history is too short."""
        market = self._bars.history_before(period)
        if market is None:
            return None
        date = market.sessions[int(market.sessions.searchsorted(pd.Timestamp(period))) - 1]
        policy, trader = self._policy, self._trader
        selection = (self.p._selections or {}).get(date)
        if selection is None and not policy.windows.has_window(market, date):
            return None
        previous = trader.positions() if self._state.picks is None else self._state.picks
        closes = self.p._marks or self._bars.closes_on(date.date(), trader.expected_positions())
        held = trader.shares_of_equity(closes)
        selection = selection or policy.select(market, date)
        decision = policy.decide(market, selection, previous, held, self._state.shorts)
        for note in decision.notes:
            logger.info("%s, %s: %s", self._policy.name, f"{date:%Y-%m-%d}", note)
        return decision

    def _record_holdings(self) -> None:
        """Once for each decision: at its first close, or when a delayed broker has filled it."""
        today, self._unrecorded = self._unrecorded, None
        if today is None:
            return
        decision, equity = self.journal.decisions[today], self.broker.getvalue()
        scores, targets = _by_symbol(decision.scores), _by_symbol(decision.weights)
        held = self._trader.positions()
        for symbol in [*targets, *sorted(held.keys() - targets.keys())]:
            value = held[symbol] * self._bars.last_close(symbol) if symbol in held else 0.0
            score, target = scores.get(symbol, math.nan), targets.get(symbol, 0.0)
            weight = value / equity if equity else 0.0
            self.journal.holdings.append(Holding(today, symbol, score, target, weight))


class _BetweenBars:
    """A store in name only: Cerebro calls its stores on every loop, and strategies only on bars."""

    def __init__(self, poll: Callable[[], None]) -> None:
        self._poll = poll

    def get_notifications(self) -> list[Any]:
        self._poll()
        return []


def _by_symbol(numbers: pd.Series) -> dict[str, float]:
    return dict(zip(numbers.index.tolist(), numbers.tolist(), strict=True))


class BayesOracleStrategy(MonthlyRebalance):
    """MonthlyRebalance with the Bayes oracle."""

    params = (("selector", "bayes-oracle"),)


class HorseshoeStrategy(MonthlyRebalance):
    """MonthlyRebalance with the horseshoe."""

    params = (("selector", "horseshoe"),)


class CapmStrategy(MonthlyRebalance):
    """MonthlyRebalance with CAPM alphas."""

    params = (("selector", "capm"),)


class LarsLassoStrategy(MonthlyRebalance):
    """MonthlyRebalance with LARS-LASSO."""

    params = (("selector", "lars-lasso"),)
