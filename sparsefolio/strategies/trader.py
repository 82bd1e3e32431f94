"""Works a rebalance off, session by session, until every target is met or given up."""

import datetime as dt
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Annotated, Any

import backtrader as bt
import numpy as np
from pydantic import Field

from sparsefolio.brokers.costs import Quotes, delisting_payout
from sparsefolio.brokers.quoting import QuotingBroker
from sparsefolio.numerics.arrays import Floats
from sparsefolio.settings.run import AccountSettings
from sparsefolio.strategies import orders
from sparsefolio.strategies.bar_sources import BarSource
from sparsefolio.strategies.journal import Event, EventKind


@dataclass
class RebalanceState:
    """All that a strategy carries between sessions, and so all that a restart needs.

    Attributes:
        period: The first day of the period in which the decision in force is held.
        picks: That decision's picks, for `--keep`; None if they were not recorded.
        targets: Share counts not yet reached.
        waiting: The symbols whose wait has been reported.
        halted: The holdings whose missing bars have been reported.
    """

    period: Annotated[dt.date | None, Field(alias="month")] = None
    picks: list[str] | None = None
    targets: dict[str, float] = field(default_factory=dict)
    waiting: set[str] = field(default_factory=set)
    halted: set[str] = field(default_factory=set)


@dataclass
class Trader(ABC):
    """Places a strategy's orders: sales first, then the buys that the cash pays for."""

    strategy: bt.Strategy
    bars: BarSource
    account: AccountSettings
    state: RebalanceState
    events: list[Event]
    today: dt.date = dt.date.min
    open_orders: dict[int, bt.Order] = field(default_factory=dict)

    def start_session(self, today: dt.date) -> bool:
        """Whether it may trade: positions say nothing of orders that are still open."""
        self.today = today
        return not self.open_orders

    @abstractmethod
    def quoted(self, order: bt.Order) -> float | None:
        """The price at which an order was sized."""

    @abstractmethod
    def positions(self) -> dict[str, float]:
        """The shares that it may trade."""

    def watch_holdings(self) -> None:
        """Report halts, and write off what has gone without a bar for too long."""
        if not (self.state.halted or self.state.targets or self.bars.may_have_lost_bars()):
            return
        watched = self.bars.without_bar([*self.positions(), *self.state.targets])
        for symbol in sorted(watched | self.state.halted):
            self._watch(symbol, self.bars.idle_sessions(symbol))

    def aim_at(self, weights: dict[str, float]) -> None:
        """Replace the open targets by those of a new decision."""
        self._give_up()
        for symbol in [s for s in weights if np.isnan(self.bars.last_close(s))]:
            self._report(symbol, "not bought", "it has no price yet")
            del weights[symbol]
        symbols = sorted(self.positions().keys() | weights.keys())
        if not symbols:
            return
        held, quotes = self._held(symbols), self._quotes(symbols)
        wanted = np.array([weights.get(symbol, 0.0) for symbol in symbols])
        cash = np.asarray(self.strategy.broker.getcash())
        allocation = orders.Allocation(wanted, held, quotes)
        targets = np.add(*orders.size_to_cash(cash, allocation, allocation))
        self.state.targets = dict(zip(symbols, targets.tolist(), strict=True))
        missed = (wanted > 0) & (held == 0) & (self._lots(targets, quotes) == 0)
        for position in np.flatnonzero(missed):
            detail = f"its share of the cash is too small at {quotes.prices[position]:,.2f} a share"
            self._report(symbols[position], "not bought", detail)

    @abstractmethod
    def work(self) -> None:
        """Trade toward the open targets, as far as today's bars and cash allow."""

    def _open_targets(self) -> tuple[list[str], Floats, Floats, Quotes]:
        symbols = sorted(self.state.targets)
        targets = np.array([self.state.targets[symbol] for symbol in symbols])
        return symbols, targets, self._held(symbols), self._quotes(symbols)

    def _sales(self, targets: Floats, held: Floats, quotes: Quotes) -> tuple[Floats, Floats, float]:
        """The shares that must go, those that can go today, and what these bring in."""
        to_sell = orders.shares_to_sell(targets, held, quotes.prices, self.account.fractional)
        sales = np.minimum(to_sell, self._lots(quotes.capacity, quotes))
        proceeds = -quotes.outlay(-sales)
        # On a user's broker, a fee can exceed a tiny sale's value and overdraw the account.
        sales[proceeds < 0] = 0
        return to_sell, sales, float(proceeds[proceeds > 0].sum())

    def _buy(
        self,
        symbols: list[str],
        targets: Floats,
        held: Floats,
        quotes: Quotes,
        to_sell: Floats,
        cash: float,
        *,
        all_sold: bool,
    ) -> None:
        fractional, limit = self.account.fractional, self._lots(quotes.capacity, quotes)
        to_buy = self._lots(targets - held, quotes)
        possible = np.clip(targets - held, 0, limit)
        buys = orders.paid_for(possible, np.asarray(cash), quotes.outlay, quotes.prices, fractional)
        is_short = buys < np.minimum(to_buy, limit)
        if all_sold and not (to_sell > limit).any():
            # No more cash is coming, so what it does not pay for is given up.
            for at in np.flatnonzero(is_short):
                self._cut(symbols[at], held[at] + buys[at])
            is_short[:] = False
        is_limited = np.maximum(to_buy, to_sell) > limit
        for at in np.flatnonzero(is_short | is_limited):
            self._wait(symbols[at], is_limited[at])
        self._place(symbols, buys, quotes)

    def forget_met_targets(self) -> None:
        """After the fills. A target that the broker left unmet is tried again next session."""
        symbols = list(self.state.targets)
        prices = np.array([self.bars.last_close(symbol) for symbol in symbols])
        targets, held = np.array(list(self.state.targets.values())), self._held(symbols)
        unmet = orders.shares_to_sell(targets, held, prices, self.account.fractional)
        unmet += orders.lots(targets - held, prices, self.account.fractional)
        self.state.targets = {
            s: self.state.targets[s] for s, u in zip(symbols, unmet, strict=True) if u
        }

    def _watch(self, symbol: str, idle: int) -> None:
        price = self.bars.last_close(symbol)
        is_held = symbol in self.positions()
        if not idle:
            self.state.halted.remove(symbol)
            self._report(symbol, "resumed", "it has bars again")
        elif idle >= self.account.delist_after:
            self.state.halted.discard(symbol)
            self.state.targets.pop(symbol, None)
            if not is_held:
                self._report(symbol, "not bought", f"it had no bar for {idle} sessions")
                return
            self._write_off(symbol, idle, price)
        elif is_held and symbol not in self.state.halted:
            self.state.halted.add(symbol)
            self._report(symbol, "halt", f"no bar; valued at its last close of {price:,.4f}")

    @abstractmethod
    def _write_off(self, symbol: str, idle: int, price: float) -> None: ...

    def _give_up(self) -> None:
        held = self.positions()
        for symbol, target in self.state.targets.items():
            detail = f"{held.get(symbol, 0):,.6g} shares held for a target of {target:,.6g}"
            self._report(symbol, "unfilled", f"{detail} when the next rebalance began")
        self.state.targets = {}
        self.state.waiting.clear()

    def _cut(self, symbol: str, shares: float) -> None:
        target, self.state.targets[symbol] = self.state.targets[symbol], float(shares)
        # Rounding the sales to whole shares always leaves a buy or two a share short.
        if not shares or (target - shares >= 2 and shares < 0.99 * target):
            detail = f"the cash paid for {shares:,.6g} shares of a target of {target:,.6g}"
            self._report(symbol, "unfilled", detail)

    def _wait(self, symbol: str, blocked: bool) -> None:
        if symbol in self.state.waiting:
            return
        self.state.waiting.add(symbol)
        if self.bars.idle_sessions(symbol):
            cause = "it has no bar"
        else:
            cause = "the day's volume limits the order" if blocked else "the cash is not there yet"
        self._report(symbol, "waiting", f"{cause}; the order carries on in later sessions")

    def _place(self, symbols: list[str], shares: Floats, quotes: Quotes) -> None:
        for symbol, size, price in zip(
            symbols, shares.tolist(), quotes.prices.tolist(), strict=True
        ):
            if not size:
                continue
            feed = self.bars.feed(symbol)
            if (order := self._send(feed, size, price)) is not None:
                self.open_orders[order.ref] = order
            if feed.volume[0] == 0:
                self._report(symbol, "no volume", "traded on a bar without volume")

    @abstractmethod
    def _send(self, feed: Any, shares: float, price: float) -> bt.Order | None: ...

    def _held(self, symbols: list[str]) -> Floats:
        held = self.positions()
        return np.array([held.get(symbol, 0.0) for symbol in symbols])

    @abstractmethod
    def _quotes(self, symbols: list[str]) -> Quotes: ...

    def _lots(self, shares: Floats, quotes: Quotes) -> Floats:
        return orders.lots(shares, quotes.prices, self.account.fractional)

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

    def work(self) -> None:
        symbols, targets, held, quotes = self._open_targets()
        to_sell, sales, proceeds = self._sales(targets, held, quotes)
        self._place(symbols, -sales, quotes)
        cash, all_sold = self.broker.cash_after_sales(proceeds)
        self._buy(symbols, targets, held, quotes, to_sell, cash, all_sold=all_sold)

    def _write_off(self, symbol: str, idle: int, price: float) -> None:
        payout = delisting_payout(self.account, price)
        self.broker.write_off(self.strategy, self.bars.feed(symbol), payout)
        detail = f"no bar for {idle} sessions; became cash at {payout:,.4f} a share"
        self._report(symbol, "delisted", detail)

    def _send(self, feed: Any, shares: float, price: float) -> bt.Order | None:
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
