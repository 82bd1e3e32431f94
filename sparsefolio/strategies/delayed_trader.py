"""Trading at a user's own broker, whose orders fill later and at prices not yet known."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any

import backtrader as bt
import numpy as np

from sparsefolio.brokers.costs import Quotes
from sparsefolio.numerics.arrays import Floats
from sparsefolio.strategies.orders import Plan
from sparsefolio.strategies.trader import Trader

_SESSIONS_BEFORE_CANCELLING = 5


@dataclass
class DelayedTrader(Trader):
    """Sizes at the last closes. Sales go first, and the buys only once all of those have ended.

    It uses only the methods of `bt.BrokerBase`.

    Attributes:
        cash_buffer: The share by which a price may rise before a buy lacks cash.
        _cash_expected: While buys wait for sales, the cash that shows that those were paid.
    """

    feeds: dict[str, Any] = field(default_factory=dict)
    cash_buffer: float = 0.0
    _quoted: dict[int, float] = field(default_factory=dict)
    _delisted: set[str] = field(default_factory=set)
    _cash_expected: float | None = None
    _sessions_waited: int = 0

    def positions(self) -> dict[str, float]:
        position = self.strategy.broker.getposition
        held = {symbol: position(feed).size for symbol, feed in self.feeds.items()}
        # A stock that has bars again is traded again.
        self._delisted = self.bars.without_bar(sorted(self._delisted))
        return {
            symbol: shares
            for symbol, shares in held.items()
            if shares and symbol not in self._delisted
        }

    def start_session(self, today: dt.date) -> bool:
        may_trade = super().start_session(today)
        self._sessions_waited = 0 if may_trade else self._sessions_waited + 1
        if self._sessions_waited == _SESSIONS_BEFORE_CANCELLING:
            for order in list(self.open_orders.values()):
                self.strategy.cancel(order)
        return may_trade

    def work(self) -> None:
        symbols, held, plan = self._plan()
        self._cash_expected = None
        if plan.sales.any():
            # A broker's cash can lag behind its fills; prices can also fall overnight.
            self._cash_expected = self.strategy.broker.getcash() + 0.9 * float(plan.proceeds)
            self._place(symbols, plan.sales, plan.quotes)
        else:
            self._buy_with_free_cash(symbols, held, plan)

    def resume(self) -> None:
        """Place the buys, once the sales have ended."""
        if self.open_orders or self._cash_expected is None or not self.state.targets:
            return
        symbols, held, plan = self._plan()
        if plan.sales.any() or self.strategy.broker.getcash() >= self._cash_expected:
            self._cash_expected = None
            self._buy_with_free_cash(symbols, held, plan)

    def _buy_with_free_cash(self, symbols: list[str], held: Floats, plan: Plan) -> None:
        cash = self.strategy.broker.getcash() - self._promised_cash(with_sales=False)
        is_selling = plan.sales.any() or min(self._pending().values(), default=0) < 0
        self._buy(symbols, held, plan, cash, all_sold=not is_selling)

    def quoted(self, order: bt.Order) -> float | None:
        return self._quoted.pop(order.ref, None)

    def _send(self, feed: Any, shares: float, price: float) -> bt.Order | None:
        # Stores pass unknown keywords on to the broker's API, and some refuse 10.0 shares.
        place = self.strategy.buy if shares > 0 else self.strategy.sell
        size = abs(shares)
        order = place(feed, size=size if size % 1 else int(size))
        if order is not None:
            self._quoted[order.ref] = price
        return order

    def _write_off(self, symbol: str, idle: int, price: float) -> None:
        self._delisted.add(symbol)
        detail = f"no bar for {idle} sessions; it stays at the broker, and is not traded"
        self._report(symbol, "delisted", detail)

    def _quotes(self, symbols: list[str]) -> Quotes:
        prices = np.array([self.bars.last_close(symbol) for symbol in symbols])
        has_bar = [not self.bars.idle_sessions(symbol) for symbol in symbols]
        broker = self.strategy.broker
        schemes = [broker.getcommissioninfo(self.feeds[symbol]) for symbol in symbols]

        def outlay(shares: Floats) -> Floats:
            fills = prices * np.where(shares > 0, 1 + self.cash_buffer, 1)
            trades = zip(schemes, shares.tolist(), fills.tolist(), strict=True)
            fees = [
                scheme.getcommission(size, price) if size else 0.0 for scheme, size, price in trades
            ]
            return np.asarray(shares * fills + fees)

        return Quotes(prices, np.where(has_bar, np.inf, 0.0), outlay)
