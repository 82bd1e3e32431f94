"""Places a rebalance's orders, session by session, until every target is met or given up."""

import datetime as dt
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import backtrader as bt
import numpy as np
from pydantic import Field

from sparsefolio.brokers.costs import Quotes
from sparsefolio.brokers.quoting import QuotingBroker
from sparsefolio.brokers.simulated import SimulatedBroker
from sparsefolio.numerics.arrays import Floats
from sparsefolio.settings.run import AccountSettings
from sparsefolio.strategies.bar_sources import BarSource
from sparsefolio.strategies.journal import Event, EventKind
from sparsefolio.strategies.orders import OrderRules, Plan, plan_trades, share_targets
from sparsefolio.strategies.user_orders import UserOrders, is_at_market, unfilled_shares


@dataclass
class RebalanceState:
    """What a strategy carries from one session to the next. A paper account saves it.

    Attributes:
        period: The first day of the period in which the decision in force is held.
        picks: That decision's long picks, for `--keep`; None if they were not recorded.
        shorts: Its short picks.
        targets: Share counts not yet reached.
        waiting: The symbols whose wait has been reported.
        halted: The holdings whose missing bars have been reported.
        is_bankrupt: Whether the equity was once gone, which ends all trading.
    """

    period: Annotated[dt.date | None, Field(alias="month")] = None
    picks: list[str] | None = None
    targets: dict[str, float] = field(default_factory=dict)
    waiting: set[str] = field(default_factory=set)
    halted: set[str] = field(default_factory=set)
    shorts: list[str] = field(default_factory=list)
    is_bankrupt: bool = False


@dataclass
class Trader(ABC):
    """Places a strategy's orders: sales first, then the buys that the cash pays for.

    Attributes:
        open_orders: The rebalance's orders that have not ended, by their `ref`.
        user_orders: The open orders that a subclass of the strategy placed itself.
        is_placing: Whether the strategy's `buy` or `sell` is being called by this trader.
        months: The longest time from one rebalance to the next.
    """

    strategy: bt.Strategy
    bars: BarSource
    account: AccountSettings
    state: RebalanceState
    events: list[Event]
    today: dt.date = dt.date.min
    open_orders: dict[int, bt.Order] = field(default_factory=dict)
    user_orders: UserOrders = field(default_factory=UserOrders)
    is_placing: bool = False
    months: int = 1

    @functools.cached_property
    def _account_rules(self) -> OrderRules:
        return OrderRules.of(self.account).reserving_fees(self.account, self.months)

    def _rules(self, symbols: list[str]) -> OrderRules:
        """The account's rules for orders, with the board lots of a broker that has those."""
        board_lots = getattr(self.strategy.broker, "board_lots", None)
        if board_lots is None:
            return self._account_rules
        return self._account_rules._replace(board_lots=board_lots(symbols))

    def start_session(self, today: dt.date) -> bool:
        """Begin a session. False while an order is open, since trading could then double it."""
        self.today = today
        return not self.open_orders

    @abstractmethod
    def quoted(self, order: bt.Order) -> float | None:
        """The price at which an order was sized."""

    @abstractmethod
    def positions(self) -> dict[str, float]:
        """The signed shares of the holdings that the rebalance may trade, by symbol."""

    def expected_positions(self) -> dict[str, float]:
        """The positions as they will be once the user's market orders have filled."""
        held = self.positions()
        for symbol, shares in self._pending().items():
            held[symbol] = held.get(symbol, 0.0) + shares
        return held

    def shares_of_equity(self, closes: Mapping[str, float]) -> dict[str, float]:
        """Each expected position's share of the equity. `closes` must have all their prices."""
        closes = {symbol: 0.0 if math.isnan(close) else close for symbol, close in closes.items()}
        equity = self.strategy.broker.getcash()
        equity += sum(shares * closes[symbol] for symbol, shares in self.positions().items())
        if not equity > 0:
            return {}
        return {
            symbol: shares * closes[symbol] / equity
            for symbol, shares in self.expected_positions().items()
            if shares
        }

    def note_order(self, order: bt.Order | None) -> None:
        """Count an order of the user's. A market order ends the open target in its stock."""
        if order is not None and not self.is_placing:
            self.user_orders.add(order)
            if is_at_market(order):
                self.state.targets.pop(order.data._name, None)

    def not_yet_sold(self, feed: Any, shares: float) -> float:
        """The size of a user's sale, less the shares that market orders are already selling."""
        if self.is_placing:
            return shares
        under_way = (unfilled_shares(self.open_orders.values()), self.user_orders.pending())
        selling = -sum(min(orders.get(feed._name, 0.0), 0) for orders in under_way)
        free = self.strategy.broker.getposition(feed).size - selling
        if selling and shares > free:
            return float(shares - min(selling, shares - free))
        return shares

    def end_order(self, order: bt.Order) -> None:
        """Forget an order that was filled, refused or cancelled."""
        self.open_orders.pop(order.ref, None)

    def watch_holdings(self) -> None:
        """Report halts, and write off what has gone without a bar for too long."""
        if not (self.state.halted or self.state.targets or self.bars.may_have_lost_bars()):
            return
        watched = self.bars.without_bar([*self.positions(), *self.state.targets])
        for symbol in sorted(watched | self.state.halted):
            self._watch(symbol, self.bars.idle_sessions(symbol))

    def aim_at(self, weights: dict[str, float], unchanged: Collection[str]) -> None:
        """Replace the open targets by those of a new decision."""
        self._give_up("the next rebalance began")
        for symbol in [symbol for symbol in weights if math.isnan(self.bars.last_close(symbol))]:
            self._report(symbol, "not bought", "it has no price yet")
            del weights[symbol]
        symbols = sorted(self.expected_positions().keys() | weights.keys())
        if not symbols:
            return
        held = self._held(symbols)
        quotes = self._quotes(symbols)
        wanted = np.array([weights.get(symbol, 0.0) for symbol in symbols])
        stays = np.array([symbol in unchanged for symbol in symbols])
        cash = np.asarray(self.strategy.broker.getcash() - self._promised_cash(with_sales=True))
        rules = self._rules(symbols)
        targets = share_targets(wanted, held, cash, quotes, rules, stays)
        self.state.targets = dict(zip(symbols, targets.tolist(), strict=True))
        is_new_pick = (wanted != 0) & ~stays & (held == 0)
        is_too_small = rules.lots(abs(targets), quotes.prices) == 0
        for index in np.flatnonzero(is_new_pick & is_too_small):
            lot = 1 if rules.board_lots is None else rules.board_lots[index]
            self._report_too_small(symbols[index], quotes.prices[index], lot)

    def _report_too_small(self, symbol: str, price: float, lot: float) -> None:
        detail = f"its share of the cash is too small at {price:,.2f} a share"
        if lot > 1:
            detail += f", in lots of {lot:,.0f}"
        if self.account.min_trade:
            detail += f", with a --min-trade of {self.account.min_trade:,.10g}"
        self._report(symbol, "not bought", detail)

    def close_all(self) -> None:
        """Give up the open targets, and aim at holding nothing."""
        self._give_up("the margin call came")
        self.state.targets = dict.fromkeys(self.expected_positions(), 0.0)

    @abstractmethod
    def work(self) -> None:
        """Trade toward the open targets, as far as today's bars and cash allow."""

    def _plan(self) -> tuple[list[str], Floats, Plan]:
        """The symbols of the open targets, the shares held of them, and today's trades."""
        symbols = sorted(self.state.targets)
        held = self._held(symbols)
        quotes = self._quotes(symbols)
        if self.user_orders.sold() or self._pending():
            quotes = self._around_user_orders(symbols, held, quotes)
        targets = np.array([self.state.targets[symbol] for symbol in symbols])
        return symbols, held, plan_trades(targets, held, quotes, self._rules(symbols))

    def _around_user_orders(self, symbols: list[str], held: Floats, quotes: Quotes) -> Quotes:
        """Quotes that keep sales off the shares that a user's order may sell or has yet to buy."""
        capacity = quotes.capacity.copy()
        targets = self.state.targets
        for index, symbol in enumerate(symbols):
            if targets[symbol] >= held[index] or held[index] <= 0:
                continue
            if targets[symbol] <= 0:
                self._cancel_resting_sales(symbol)
            resting = unfilled_shares(self.user_orders.resting_sales(symbol)).get(symbol, 0.0)
            if 0 < targets[symbol] < -resting:
                targets[symbol] = min(-resting, held[index])
                detail = f"{targets[symbol]:,.6g} shares stay, for the strategy's own open sales"
                self._report(symbol, "unfilled", detail)
            free = self.positions().get(symbol, 0.0) + self.user_orders.sold().get(symbol, 0.0)
            if free < held[index]:
                capacity[index] = min(capacity[index], max(free, 0.0))
        return replace(quotes, capacity=capacity)

    def _cancel_resting_sales(self, symbol: str) -> None:
        for order in self.user_orders.resting_sales(symbol):
            if order.alive():
                self.strategy.cancel(order)
            detail = f"the position is closed, so its own {order.getordername()} sale is cancelled"
            self._report(symbol, "cancelled", detail)

    def _pending(self) -> dict[str, float]:
        """The signed shares of the user's market orders in the symbols that are rebalanced."""
        pending = self.user_orders.pending()
        return {symbol: shares for symbol, shares in pending.items() if self.bars.has_feed(symbol)}

    def _promised_cash(self, *, with_sales: bool) -> float:
        """The cash that the user's open buys will take, net of the sales if `with_sales`."""
        promised = self.user_orders.reserved_cash()
        if pending := self._pending():
            shares = np.array(list(pending.values()))
            if not with_sales:
                shares = np.maximum(shares, 0)
            promised += self._quotes(list(pending)).outlay(shares).sum()
        return promised

    def _buy(
        self, symbols: list[str], held: Floats, plan: Plan, cash: float, *, all_sold: bool
    ) -> None:
        """Place the buys that `cash` pays for. The others wait, or are given up."""
        buys, _ = plan.buys(np.asarray(cash))
        lacks_cash = buys < plan.possible
        is_limited = plan.due != plan.possible
        has_sales_to_come = not all_sold or (plan.due < plan.possible).any()
        if not has_sales_to_come:
            # No more cash is coming, so what it does not pay for is given up.
            for index in np.flatnonzero(lacks_cash):
                self._lower_target(symbols[index], held[index] + buys[index])
            lacks_cash[:] = False
        for index in np.flatnonzero(lacks_cash | is_limited):
            self._report_wait(symbols[index], is_limited[index])
        self._place(symbols, buys, plan.quotes)

    def forget_met_targets(self) -> None:
        """Drop the targets that the fills have met. The others are tried again next session."""
        targets = self.state.targets
        prices = np.array([self.bars.last_close(symbol) for symbol in targets])
        symbols = list(targets)
        rules = self._rules(symbols)
        due = rules.due(np.array(list(targets.values())), self._held(symbols), prices)
        self.state.targets = {
            symbol: targets[symbol] for symbol, shares in zip(symbols, due, strict=True) if shares
        }

    def _watch(self, symbol: str, idle: int) -> None:
        """Report a halt, its end or a delisting. `idle` counts the sessions without a bar."""
        price = self.bars.last_close(symbol)
        is_held = symbol in self.positions()
        if idle and symbol in self._pending():
            return
        if not idle:
            self.state.halted.remove(symbol)
            self._report(symbol, "resumed", "it has bars again")
        elif idle >= self.account.delist_after:
            self.state.halted.discard(symbol)
            self.state.targets.pop(symbol, None)
            if not is_held:
                self._report(symbol, "not bought", f"it had no bar for {idle} sessions")
                return
            self._cancel_resting_sales(symbol)
            self._write_off(symbol, idle, price)
        elif is_held and symbol not in self.state.halted:
            self.state.halted.add(symbol)
            self._report(symbol, "halt", f"no bar; valued at its last close of {price:,.4f}")

    @abstractmethod
    def _write_off(self, symbol: str, idle: int, price: float) -> None:
        """Stop trading a delisted holding, whose last close was `price`."""

    def _give_up(self, cause: str) -> None:
        held = self.positions()
        for symbol, target in self.state.targets.items():
            detail = f"{held.get(symbol, 0):,.6g} shares held for a target of {target:,.6g}"
            self._report(symbol, "unfilled", f"{detail} when {cause}")
        self.state.targets = {}
        self.state.waiting.clear()

    def _lower_target(self, symbol: str, shares: float) -> None:
        target = self.state.targets[symbol]
        self.state.targets[symbol] = float(shares)
        # Rounding the sales to whole shares always leaves a buy or two a share short.
        if not shares or (target - shares >= 2 and shares < 0.99 * target):
            detail = f"the cash paid for {shares:,.6g} shares of a target of {target:,.6g}"
            self._report(symbol, "unfilled", detail)

    def _report_wait(self, symbol: str, is_limited: bool) -> None:
        if symbol in self.state.waiting:
            return
        self.state.waiting.add(symbol)
        if self.bars.idle_sessions(symbol):
            cause = "it has no bar"
        elif is_limited and symbol in self.user_orders.sold() | self._pending():
            cause = "the strategy's own order in it is still open"
        elif is_limited:
            cause = "the day's volume limits the order"
        else:
            cause = "the cash is not there yet"
        self._report(symbol, "waiting", f"{cause}; the order carries on in later sessions")

    def _place(self, symbols: list[str], shares: Floats, quotes: Quotes) -> None:
        for symbol, size, price in zip(
            symbols, shares.tolist(), quotes.prices.tolist(), strict=True
        ):
            if not size:
                continue
            feed = self.bars.feed(symbol)
            self.is_placing = True
            order = self._send(feed, size, price)
            self.is_placing = False
            if order is not None:
                self.open_orders[order.ref] = order
            if feed.volume[0] == 0:
                self._report(symbol, "no volume", "traded on a bar without volume")

    @abstractmethod
    def _send(self, feed: Any, shares: float, price: float) -> bt.Order | None:
        """Give the broker a market order for signed `shares`, which was sized at `price`."""

    def _held(self, symbols: list[str]) -> Floats:
        held = self.expected_positions()
        return np.array([held.get(symbol, 0.0) for symbol in symbols])

    @abstractmethod
    def _quotes(self, symbols: list[str]) -> Quotes:
        """The prices at which orders are sized now, and what they would cost."""

    def _report(self, symbol: str, event: EventKind, detail: str) -> None:
        self.events.append(Event(self.today, symbol, event, detail))


@dataclass(kw_only=True)
class OpenTrader(Trader):
    """Trades at the session's open, at a broker that quotes its fills beforehand."""

    broker: QuotingBroker

    def quoted(self, order: bt.Order) -> float | None:
        price: float | None = order.info.get("quoted")
        return price

    def positions(self) -> dict[str, float]:
        held = self.strategy.broker.positions
        return {feed._name: position.size for feed, position in held.items() if position.size}

    def note_order(self, order: bt.Order | None) -> None:
        super().note_order(order)
        # Cheat-on-open would fill it at the feed's latest open, even if that is long past.
        if order is not None and not self.is_placing and is_at_market(order):
            order._active = False

    def release_user_orders(self) -> None:
        """Let the broker fill those of the user's market orders whose feed has a new bar."""
        strategy = self.strategy
        # Until the broker has run, the strategy's clock still shows the bar before.
        last_bar = strategy.datetime[0] if len(strategy) else -math.inf
        for order in self.user_orders.at_market():
            if order.data.datetime[0] > min(order.created.dt, last_bar):
                order.activate()

    def end_order(self, order: bt.Order) -> None:
        super().end_order(order)
        # Backtrader's broker values every position it has ever seen, on every bar.
        broker = self.strategy.broker
        if not broker.getposition(order.data).size:
            broker.positions.pop(order.data, None)

    def work(self) -> None:
        symbols, held, plan = self._plan()
        self._place(symbols, plan.sales, plan.quotes)
        cash, all_sold = self.broker.cash_after_sales(float(plan.proceeds))
        # A user's sale of a halted stock brings its cash only when the stock trades again.
        user_sales = [symbol for symbol, shares in self._pending().items() if shares < 0]
        is_sale_held_up = bool(user_sales and self.bars.without_bar(user_sales))
        cash -= self._promised_cash(with_sales=not is_sale_held_up)
        self._buy(symbols, held, plan, cash, all_sold=all_sold and not is_sale_held_up)

    def _watch(self, symbol: str, idle: int) -> None:
        if idle >= self.account.delist_after:
            for order in self.user_orders.at_market():
                if order.data._name == symbol:
                    self.strategy.cancel(order)
                    detail = "it is delisted, so the strategy's own market order is cancelled"
                    self._report(symbol, "cancelled", detail)
        super()._watch(symbol, idle)

    def _write_off(self, symbol: str, idle: int, price: float) -> None:
        payout = self.account.delisting_payout(price)
        self.broker.write_off(self.strategy, self.bars.feed(symbol), payout)
        detail = f"no bar for {idle} sessions; became cash at {payout:,.4f} a share"
        self._report(symbol, "delisted", detail)

    def _send(self, feed: Any, shares: float, price: float) -> bt.Order | None:
        if isinstance(self.broker, SimulatedBroker):
            # Only this package's own runners use it, and they have no sizer or subclass to ask.
            return self.broker.place(self.strategy, feed, shares, price)
        place = self.strategy.buy if shares > 0 else self.strategy.sell
        return place(feed, size=abs(shares), quoted=price)

    def _quotes(self, symbols: list[str]) -> Quotes:
        bars = self.bars
        feeds = [bars.feed(symbol) for symbol in symbols]
        has_bar = [not bars.idle_sessions(symbol) for symbol in symbols]
        prices = [
            feed.open[0] if is_open else bars.last_close(symbol)
            for symbol, feed, is_open in zip(symbols, feeds, has_bar, strict=True)
        ]
        return self.broker.quote(feeds, np.array(prices), np.array(has_bar))
