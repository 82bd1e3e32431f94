"""The one decision path: for backtests, paper trading and a user's own Cerebro."""

import dataclasses
import datetime as dt
import logging
import math

import backtrader as bt
import pandas as pd

from sparsefolio.brokers.quoting import quoting_broker
from sparsefolio.decisions.configuring import policies_of
from sparsefolio.decisions.history import decision_warnings
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.errors import DataError, SettingsError
from sparsefolio.feeds.panel import PanelFeed
from sparsefolio.feeds.stock_data import with_stock_data
from sparsefolio.settings.resolve import validated
from sparsefolio.settings.run import RunSettings
from sparsefolio.strategies.bar_sources import BarSource, FeedBars, PanelBars
from sparsefolio.strategies.journal import Balance, Event, Holding, Journal, Trade
from sparsefolio.strategies.trader import RebalanceState, Trader

logger = logging.getLogger(__name__)

_AS_IN_RUN_FILES = (
    *("param", "size", "lookback", "seed", "start"),
    *("rebalance", "keep", "min_price", "min_dollar_volume", "max_per"),
    *("fractional", "cash_interest", "delisting_return", "delist_after"),
)
_DATA = ("factors", "benchmark", "risk_free", "membership", "fund", "exclude", "data", "data_lag")


class MonthlyRebalance(bt.Strategy):  # type: ignore[misc]
    """Decides on each period's last close, by default each month's, and trades at the next open.

    Add one named daily feed per stock and factor. `selector` and `weights` are names or
    objects; the other parameters are those of a run file, or of `market_from_frames`.
    The strategy turns on Cerebro's cheat-on-open, since it sizes orders at the open.
    Afterwards `journal` lists its `trades`, `holdings`, `events` and `balances`.
    """

    params = (
        ("selector", None),
        ("weights", "equal"),
        *((name, None) for name in _AS_IN_RUN_FILES + _DATA),
        # For this package's own runners: a ready policy, its decisions so far, a saved state.
        ("_policy", None),
        ("_decisions", None),
        ("_state", None),
    )

    def __init__(self) -> None:
        self._settings = validated(RunSettings, self._given(_AS_IN_RUN_FILES))
        if self.p.selector is None and self.p._policy is None:
            raise SettingsError("MonthlyRebalance needs a selector, such as selector='capm'.")
        self._policy: Policy = (
            self.p._policy or policies_of(self._settings, [self.p.selector], self.p.weights)[0]
        )
        if self.p._policy is None and not any(feed.islive() for feed in self.datas):
            self._policy.check_backtestable()
        self._bars = self._make_bar_source()
        self.journal = Journal()
        self._state: RebalanceState = self.p._state or RebalanceState()
        self._trader = Trader(
            self,
            self._bars,
            quoting_broker(self.broker),
            self._settings,
            self._state,
            self.journal.events,
        )
        self._is_invested = self._state.period is not None
        self.cerebro.p.cheat_on_open = True

    def next_open(self) -> None:
        trader = self._trader
        today = trader.today = self._bars.open_session()
        if self._settings.start and today < self._settings.start:
            return
        period = self._policy.schedule.start_of(today)
        decision = self._decision_for(period) if period != self._state.period else None
        self._state.period = period
        self._is_invested |= decision is not None
        if self._settings.cash_interest and self._is_invested:
            trader.broker.pay_interest(self.broker.getcash() * self._bars.risk_free())
        trader.watch_holdings()
        if decision is not None:
            self.journal.decisions[today] = decision
            self._state.picks = decision.scores.index.tolist()
            trader.aim_at(_by_symbol(decision.weights))
        if self._state.targets:
            trader.work()

    def next(self) -> None:
        today = self._trader.today
        equity = self.broker.getvalue()
        if math.isnan(equity):
            raise DataError(
                f"A holding has a NaN close on {today}, so the broker's value is NaN. "
                "Drop empty rows from each feed: frame.dropna()."
            )
        self.journal.balances.append(Balance(today, equity, self.broker.getcash()))
        if self._state.targets:
            self._trader.forget_met_targets()
        if today in self.journal.decisions:
            self._record_holdings(today, equity)

    def stop(self) -> None:
        """In a user's own Cerebro, nothing else would report the decisions' warnings."""
        if not (isinstance(self._bars, FeedBars) and self.journal.decisions):
            return
        market, decisions = self._bars.whole_history(), list(self.journal.decisions.values())
        about_data = with_stock_data(dataclasses.replace(market, warnings=()), self._bars.data)
        for warning in (*about_data.warnings, *decision_warnings(market, self._policy, decisions)):
            logger.warning("%s", warning)

    # Backtrader calls these until every feed has started, so one late listing would hold up all.
    def prenext_open(self) -> None:
        self.next_open()

    def prenext(self) -> None:
        self.next()

    def notify_order(self, order: bt.Order) -> None:
        if order.alive():
            return
        today, feed, fill = self._trader.today, order.data, order.executed
        if fill.size:
            slippage = fill.size * (fill.price - order.info.get("quoted", fill.price))
            trade = Trade(today, feed._name, fill.size, fill.price, fill.comm, slippage)
            self.journal.trades.append(trade)
        if order.status != order.Completed and "reported" not in order.info:
            detail = f"the broker ended the order as {order.getstatusname()}; it is tried again"
            self.journal.events.append(Event(today, feed._name, "refused", detail))
        # The broker values every position it has ever seen, on every bar.
        if not self.broker.getposition(feed).size:
            self.broker.positions.pop(feed, None)

    def _given(self, names: tuple[str, ...]) -> dict[str, object]:
        return {name: value for name in names if (value := getattr(self.p, name)) is not None}

    def _make_bar_source(self) -> BarSource:
        if isinstance(self.datas[0], PanelFeed):
            return PanelBars(self.datas[0])
        return FeedBars(self.datas, self._given(_DATA), self._policy.windows)

    def _decision_for(self, period: dt.date) -> Decision | None:
        """The decision at the last close before `period`; None while the history is too short."""
        market = self._bars.history_before(period)
        if market is None:
            return None
        date = market.sessions[int(market.sessions.searchsorted(pd.Timestamp(period))) - 1]
        if self.p._decisions and date in self.p._decisions:
            return self.p._decisions[date]  # type: ignore[no-any-return]
        if not self._policy.windows.has_window(market, date):
            return None
        previous = self._trader.positions() if self._state.picks is None else self._state.picks
        decision = self._policy.decide(market, date, previous)
        for note in decision.notes:
            logger.info("%s, %s: %s", self._policy.name, f"{date:%Y-%m-%d}", note)
        return decision

    def _record_holdings(self, today: dt.date, equity: float) -> None:
        decision = self.journal.decisions[today]
        scores, targets = _by_symbol(decision.scores), _by_symbol(decision.weights)
        held = self._trader.positions()
        for symbol in [*targets, *sorted(held.keys() - targets.keys())]:
            value = held[symbol] * self._bars.last_close(symbol) if symbol in held else 0.0
            score, target = scores.get(symbol, math.nan), targets.get(symbol, 0.0)
            weight = value / equity if equity else 0.0
            self.journal.holdings.append(Holding(today, symbol, score, target, weight))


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
